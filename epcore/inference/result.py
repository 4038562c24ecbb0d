"""What `estimate` returns."""

import textwrap
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from ..observables.checks import require_same_names
from ..observables.protocol import Array, Fitted, Observables
from .fitting.fits import HeldOut
from .uncertainty import tuning, verdict
from .uncertainty.rate import Rate

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {"maxent": "MaxEnt bound", "newton": "Newton bound", "tur": "TUR bound", "ko": "KO bound"}
_CAUSES = {
    "fitting": "limit this bound: θ is noisy, and more samples would raise it",
    "reversals": "hold too few reversals: more could move the value either way",
    verdict.UNDECIDED: "are too short for their memory, and decide nothing",
    "": "limit this bound",  # result files before version 3 do not say how
}
_SAME_RATE = 1e-3  # share of the value; a smaller difference is lost in the digits shown
_PLAIN_FIELDS = (
    "value",
    "stderr",
    "p_value",
    "in_sample",
    "bound",
    "method",
    "unit",
    "n_samples",
    "lower_limit",
    "rate",
    "rate_stderr",
    "offset",
    "is_steady",
    "limited_by_data",
    "set_aside",
    "chosen",
    "limited_by",
    "no_verdict",
    "freedom",
    "memory",
)


def layout_of(observables: Observables) -> str:
    """The class and options, which must agree for two sets of observables to share a θ."""
    name = type(observables).__name__
    return getattr(observables, "layout", name) or f"{name} of {len(observables.names)} observables"


class NoVerdictWarning(UserWarning):
    """An estimate could decide nothing, so its limit of 0 is no evidence of reversibility.

    Example:
        To stop a loop at the first such record:

        >>> import warnings, numpy as np, epcore as ep
        >>> slow = np.sin(np.arange(200) / 20)
        >>> with warnings.catch_warnings(action="error", category=ep.NoVerdictWarning):
        ...     ep.estimate(ep.Samples(slow))
        Traceback (most recent call last):
        epcore.inference.result.NoVerdictWarning: The record is too short for its memory ...
    """


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A lower bound on entropy production, with its uncertainty.

    Attributes:
        value: The bound, in nats per `unit`, evaluated on data that did not choose θ. For a
            series this is the bound for one sample, which can exceed the EP; see `rate`.
        stderr: Its standard error.
        interval: A 95% interval (low, high) for the bound. It does not limit Σ from above.
        limited_by_data: Whether the record, and not the observables, limits the result. The
            interval may then miss the bound that these observables give with unlimited data.
        limited_by: The cause, or "". With "fitting", θ is noisy and more samples would raise the
            value. With "reversals", too few were seen, and the value may be off either way. With
            "memory", the record has too few independent stretches to decide anything.
        no_verdict: Why the record can decide nothing, with a remedy; or "" if it can.
        freedom: The degrees of freedom of `stderr`.
        memory: For how many samples the observables stay correlated; this sets the gaps.
        set_aside: How many samples were taken for artefacts, and scored as 0.
        chosen: What validation chose, in words, where there was more to choose than θ.
        p_value: Against the hypothesis that the observables' means are the same in reverse.
        warnings: Reasons for caution, each with a remedy.
        theta: The multipliers. For `SpinFlips` and cross terms an (N, N) array in which
            `theta[i, j]` multiplies x_i(1) x_j(0); with a list of lags, one such array for each.
        in_sample: The same bound on the data that chose θ. It is biased upwards.
        bound: "maxent", "newton", "tur" or "ko".
        method: "auto", "paper", or "exact" if the observables came with probabilities.
        unit: "transition", "window" or "attempted update".
        n_samples: The number of forward samples.
        names: The names of the variables or observables.
        metadata: Whatever was stored with a saved estimate.

    Example:
        >>> import numpy as np, epcore as ep
        >>> current = np.random.default_rng(0).normal(0.5, 1, 100_000)  # Σ = 0.5
        >>> fit = ep.estimate(ep.Samples(current))
        >>> 0.45 < fit.lower_limit < fit.value, fit.limited_by_data
        (True, False)
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    p_value: float
    warnings: tuple[str, ...]
    theta: Array
    in_sample: float
    bound: str
    method: str
    unit: str
    n_samples: int
    names: tuple[str, ...]
    _layout: str
    _coefficients: list[Array]  # every term's multiplier, block by block
    _log_partitions: Array
    _labels: list[str]
    _shares: Array
    metadata: dict[str, Any] = field(default_factory=dict)
    limited_by_data: bool = False
    set_aside: int = 0
    chosen: str = ""
    model: dict[str, Array] = field(default_factory=dict)
    held_out: HeldOut | None = None  # for one cross-fitted block; not saved
    limited_by: str = ""
    no_verdict: str = ""
    freedom: int = tuning.UNSTATED_FREEDOM
    memory: int = 0
    _checksum: int = 0
    _rate: Rate | None = None  # None where it is the bound itself

    @property
    def _steady(self) -> Rate:
        return self._rate or Rate(self.value, self.stderr, *self.interval)

    @property
    def rate(self) -> float:
        """The best lower bound on the steady-state EP, in nats per `unit`.

        For a series, it is `value` less what blur, inertia or the lack of a steady state add.
        Divide this by the lag's duration for nats per second. For other samples it is `value`.
        """
        return self._steady.value

    @property
    def rate_stderr(self) -> float:
        """The standard error of `rate`."""
        return self._steady.stderr

    @property
    def rate_interval(self) -> tuple[float, float]:
        """A 95% interval (low, high) for `rate`. It does not limit the EP from above."""
        return self._steady.low, self._steady.high

    @property
    def rate_differs(self) -> bool:
        """Whether `rate` is so far below `value` that a display should give both."""
        return self.value - self.rate > _SAME_RATE * abs(self.value)

    @property
    def offset(self) -> float:
        """The share of `value` that does not grow with time, as under blur or inertia."""
        return self._steady.offset

    @property
    def is_steady(self) -> bool:
        """False if a ramp, a strict period or a transient gives a notable part of `value`."""
        return self._steady.is_steady

    @property
    def lower_limit(self) -> float:
        """The steady-state EP per `unit` is at least this, with 97.5% confidence; 0 if p > 0.05.

        The instrument must not make the signal itself irreversible, as a causal filter on jumps or
        a skew between channels does.
        """
        return verdict.lower_limit(self.rate_interval[0], self.p_value)

    def trajectory_ep(self, observables: Observables) -> Array:
        """σ_θ = θ·g − ln⟨e^(θ·g)⟩_p̃ for each forward sample, in nats.

        For `SpinFlips` the shape is (samples, spins), with 0 where the spin did not flip. On the
        data that chose θ its mean is near `in_sample`; on new data, near `value`. Variables that
        have names must have the same ones, in the same order.
        """
        layout = layout_of(observables)
        if layout != self._layout:
            raise ValueError(
                f"This estimate is for {self._layout}, but was given {layout}. "
                "Build the observables with the same class and options."
            )
        require_same_names(self.names, observables.names)
        fitted = Fitted(self._coefficients, self._log_partitions, self.model)
        return observables.trajectory_ep(fitted)

    def top(self, k: int = 10) -> "pd.DataFrame":
        """The k pairs, observables or blocks that contribute most, in nats.

        A block's contribution is its part of `value`. Any other is θ_j (⟨g_j⟩_p − ⟨g_j⟩_p̃)/2 on
        all the data: a ranking, in which correlated terms can trade credit.
        """
        import pandas as pd

        order = np.argsort(-self._shares, kind="stable")[:k]
        names = [self._labels[index] for index in order]
        return pd.DataFrame({"name": names, "contribution": self._shares[order]})

    def to_dict(self) -> dict[str, Any]:
        """Everything but the arrays and names, as JSON values."""
        values = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        values["interval"] = list(self.interval)
        values["rate_interval"] = list(self.rate_interval)
        values["warnings"] = list(self.warnings)
        return values

    def _lines(self) -> list[tuple[str, str]]:
        """The label and the text of each line of the display."""
        title = _TITLES.get(self.bound, self.bound)
        unit = f"nats per {self.unit}"
        if self.method == "exact":
            return [(title, f"{self.value:.7g} {unit}"), ("method", "exact probabilities")]

        if self.no_verdict:
            claim = "no verdict"
            test = "none: reversibility could not be tested"
        else:
            claim = f"at least {self.lower_limit:.4g} {unit}, with 97.5% confidence"
            test = f"{self.p_value:.2g} (against reversibility)"
        lines = [("EP", claim)]
        bound = f"{self.value:.4g} ± {self.stderr:.2g}"
        if self.rate_differs:
            lines.append(("rate", f"{self.rate:.4g} ± {self.rate_stderr:.2g}"))
            bound += f", for one {self.unit} alone"
        lines.append((title, bound))
        if self.limited_by_data:
            lines.append(("data", _CAUSES[self.limited_by]))
        else:
            low, high = self.interval
            lines.append(("95% interval", f"{low:.4g} to {high:.4g}, for the bound"))
        lines.append(("p-value", test))
        lines.append(("method", f"{self.method}, on {self.n_samples:,} samples"))
        if self.chosen:
            lines.append(("chosen", self.chosen))
        if self.memory:
            lines.append(("memory", f"about {self.memory:,} samples"))
        if self.set_aside:
            lines.append(("set aside", f"{self.set_aside:,} samples"))
        return lines + [("warning", warning) for warning in self.warnings]

    def __repr__(self) -> str:
        paragraphs = []
        for label, text in self._lines():
            heading = f"{label:<14}"
            indent = " " * 14
            paragraphs.append(
                textwrap.fill(text, width=80, initial_indent=heading, subsequent_indent=indent)
            )
        return "\n".join(paragraphs)

    def _repr_html_(self) -> str:
        left = 'style="text-align:left;vertical-align:top"'
        rows = [
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in self._lines()
        ]
        return f"<table>{''.join(rows)}</table>"
