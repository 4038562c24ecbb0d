"""From a recording to an estimate, a report and a figure, in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from epcore._version import __version__
from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import REASON, UNDECIDED
from epcore.observables.correlations import Correlations
from epcore.observables.protocol import counted

from .jumps import Jumps
from .recordings import Recording, read
from .series import Series, pairs_may_be_blind

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

REPORT_VERSION = 1
_TERMS = ("pairs", "auto")
_LEVEL = 0.05  # with a larger p-value, nothing was detected
_SMALLEST_P = 1e-16  # tails beyond this are not computed reliably
_MOST_NAMES = 30  # in a message
_POINTS = 150  # in the figure of EP over time
_STEPS = {"spikes": "bin", "jumps": "jump"}  # what a step is called, by the kind of recording
_LIMITS = {
    "fitting": "More data would raise the bound.",
    "reversals": "Too few reversed transitions were seen, so the bound may be off either way.",
    UNDECIDED: "This is no evidence for entropy production, and none against it.",
}
INSTRUMENT = (
    "One condition cannot be checked from the data, by any method: the instrument must not make "
    "the signal itself irreversible, as a causal filter on jumps or a skew between channels does."
)
_TRY_AUTO = 'Try `terms="auto"`, which also weighs nonlinear terms and memory'

Lag = int | Sequence[int]
Periods = float | Sequence[float | None] | Mapping[str, float | None]


class Rate(TypedDict):
    """An estimate's `rate`, divided by a duration."""

    value: float
    stderr: float
    interval: list[float]
    lower_limit: float


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """What `estimate_file` returns. Print it for a report.

    Attributes:
        recording: What was read, with notes on what was kept and dropped.
        observables: The recording's `Correlations` or, with ``terms="auto"``, its `Series`.
            A table of jumps has `Jumps`, and its steps are jumps.
        estimate: The `Estimate`, in nats per transition of `lag` steps (per window, with several
            lags).
        lag: The lag or lags, in steps.
    """

    recording: Recording
    observables: Correlations | Series | Jumps
    estimate: Estimate
    lag: Lag

    @property
    def per_step(self) -> Rate | None:
        """The rate's ``value``, ``stderr``, ``interval`` and ``lower_limit``, per row or bin.

        This and the other rates are None for a driven recording, which has no steady state.
        """
        return None if self.without_rate else self._divided(self._span)

    @property
    def per_second(self) -> Rate | None:
        """The same in nats per second, or None if the recording has no time scale."""
        step = self.recording.step
        return None if step is None else self._rate(step)

    @property
    def per_time_unit(self) -> Rate | None:
        """The same per `recording.time_unit`, which suits the data, such as per day."""
        step = self.recording.step
        unit = self.recording.time_unit
        if step is None or unit is None:
            return None
        return self._rate(step / unit.seconds)

    @property
    def without_rate(self) -> str | None:
        """Why no rate is given, or None if one is."""
        if not self.recording.driven_by:
            return None
        names = ", ".join(map(repr, self.recording.driven_by))
        return f"the record is driven by the ramp in {names}, so it has no steady state"

    @property
    def hint(self) -> str | None:
        """What else to try, if the source may be misread or pair terms may be blind; else None."""
        if self.recording.hint:
            return self.recording.hint
        if self.without_rate:
            return None
        if not isinstance(self.observables, Correlations) or self.recording.kind != "series":
            return None
        reason = pairs_may_be_blind(self.recording.segments)
        if reason is None and self.estimate.p_value >= _LEVEL and not self.estimate.no_verdict:
            reason = "they detect nothing"
        if reason is None:
            return None
        advice = f"{_TRY_AUTO}, and give `periods=` for angles."
        return f"Pair terms may be blind here: {reason}. {advice}"

    @property
    def _span(self) -> int:
        """The steps from the start of a transition or window to its end."""
        return int(np.max(self.lag))

    def _rate(self, step: float) -> Rate | None:
        """The estimate per unit of time, if one step lasts so many of those units."""
        if isinstance(self.observables, Jumps):
            rate = self.observables.per_time(self.estimate)
            seconds = (self.recording.step or 1.0) / step
            return {
                "value": rate.value * seconds,
                "stderr": rate.stderr * seconds,
                "interval": [end * seconds for end in rate.interval],
                "lower_limit": rate.lower_limit * seconds,
            }
        return None if self.without_rate else self._divided(self._span * step)

    def _divided(self, duration: float) -> Rate:
        fit = self.estimate
        return {
            "value": fit.rate / duration,
            "stderr": fit.rate_stderr / duration,
            "interval": [end / duration for end in fit.rate_interval],
            "lower_limit": fit.lower_limit / duration,
        }

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values for JSON, with the estimate's fields at the top level."""
        recording = self.recording
        unit = recording.time_unit
        about_fit = self.estimate.to_dict()
        if self.without_rate:
            about_fit["lower_limit"] = None
        return plain(
            {
                **about_fit,
                "per_step": self.per_step,
                "per_second": self.per_second,
                "per_time_unit": self.per_time_unit,
                "time_unit": unit.name if unit else None,
                "driven_by": recording.driven_by,
                "odd": self._odd_names(),
                "lag": self.lag,
                "step": recording.step,
                "kind": recording.kind,
                "time_axis": recording.time_axis,
                "units": len(recording.names),
                "transitions": self.observables.n_samples,
                "steps": recording.n_steps,
                "segments": len(recording.segments),
                "terms": "pairs" if isinstance(self.observables, Correlations) else "auto",
                "path": getattr(self.observables, "path", None),
                "hint": self.hint,
                "names": recording.names,
                "areas": recording.areas,
                "top": self.estimate.top().to_dict("records"),
                "counts": recording.counts,
                "notes": recording.notes,
                "report_version": REPORT_VERSION,
                "epcore_version": __version__,
            }
        )

    def _odd_names(self) -> list[str]:
        if isinstance(self.observables, Jumps):
            return []
        parity = self.observables.parity
        return [name for name, sign in zip(self.recording.names, parity, strict=True) if sign < 0]

    def __repr__(self) -> str:
        return f"{self.summary()}\n\n{self.recording!r}"

    def summary(self) -> str:
        """The lower limit, the estimate and its warnings as text, without the notes on reading."""
        fit = self.estimate
        rates = self._rates()
        if self.without_rate:
            headline = (
                f"No rate of entropy production is given: {self.without_rate}. "
                "The irreversibility below can exceed the heat."
            )
        elif fit.no_verdict:
            headline = f"No verdict: the record is {REASON}."
        else:
            unit, rate = self.headline_rate
            limit = rate["lower_limit"]
            headline = (
                f"Entropy production is at least {limit:.4g} nats per {unit} (97.5% confidence)."
            )
        at_lag = "" if self.recording.kind == "jumps" else f" at lag {self.lag}"
        lines = [
            headline,
            f"Lower bound ({fit.bound}, method {fit.method}), "
            f"from {self._amount_of_data()}{at_lag}:",
        ]
        for unit, rate in rates.items():
            low, high = rate["interval"]
            trust = "unreliable" if fit.no_verdict else f"95% interval {low:.4g} to {high:.4g}"
            lines.append(f"  {rate['value']:.4g} ± {rate['stderr']:.2g} nats per {unit}, {trust}")
        if fit.rate_differs and not self.without_rate:
            lines.append(
                f"  One {fit.unit} alone gives {fit.value:.4g} ± {fit.stderr:.2g} nats, "
                "not all of which is a steady rate."
            )
        test = "none, since it could not be tested" if fit.no_verdict else spell_p(fit.p_value)
        lines.append(f"  p-value against reversibility: {test}")
        lines += self.remarks()
        if fit.lower_limit > 0 and not self.without_rate:
            lines.append(INSTRUMENT)
        lines += [f"Warning: {warning}" for warning in fit.warnings]
        hint = self.hint
        if hint:
            lines.append(hint)
        return "\n".join(lines)

    @property
    def headline_rate(self) -> tuple[str, Rate]:
        """The name of the unit that suits the recording, and the estimate in that unit."""
        return list(self._rates().items())[-1]

    def _rates(self) -> dict[str, Rate]:
        """The estimate by the name of each unit that it is shown in. The last is the headline's."""
        step = _STEPS.get(self.recording.kind, "step")
        per_step = self.per_step
        if per_step is None:
            fit = self.estimate
            bound = Rate(
                value=fit.value, stderr=fit.stderr, interval=list(fit.interval), lower_limit=0.0
            )
            return {fit.unit: bound}
        rates = {}
        if self._span > 1:
            rates[f"{self._span} {step}s"] = self._divided(1)
        rates[step] = per_step
        unit = self.recording.time_unit
        if unit and self.per_time_unit:
            rates[unit.name] = self.per_time_unit
        return rates

    def _amount_of_data(self) -> str:
        n_samples = self.observables.n_samples
        repeated = self.observables.repeated
        if repeated is None or not repeated.any():
            return f"{n_samples:,} {self.estimate.unit}s"
        return f"{n_samples - repeated.sum():,} distinct {self.estimate.unit}s"

    def remarks(self) -> list[str]:
        """Sentences on what the estimator chose, what it set aside, and whether data are short."""
        fit = self.estimate
        said = []
        if fit.chosen:
            said.append(f"Chosen by validation: {fit.chosen.rstrip('.')}.")
        if fit.set_aside:
            share = fit.set_aside / fit.n_samples
            said.append(
                f"Set aside as artefacts: {counted(fit.set_aside, fit.unit)} ({share:.2%})."
            )
        if fit.limited_by and (fit.is_steady or fit.lower_limit > 0):
            said.append(_LIMITS[fit.limited_by])
        return said

    def figure(self) -> "Figure":
        """Draw θ, grouped by area, beside the trajectory EP over time. Save it with `savefig`."""
        import matplotlib as mpl
        from matplotlib.figure import Figure

        from . import plotting

        recording = self.recording
        with mpl.rc_context(plotting.STYLE):
            figure = Figure(figsize=(9, 3.7))
            left, right = figure.subplots(1, 2, width_ratios=[1, 1.25])
            if isinstance(self.observables, Correlations):
                theta = np.asarray(self.estimate.theta)
                at_first_lag = theta[0] if theta.ndim == 3 else theta
                plotting.plot_theta(left, at_first_lag, recording.areas, recording.names)
                left.set_title(f"Multipliers at lag {np.min(self.lag)}")
            else:  # the chosen observables need not be pairs of variables
                plotting.plot_traces(left, recording)
                left.set_title("The start of the recording")
            self._plot_time_course(right)
        return figure

    def _plot_time_course(self, ax: "Axes") -> None:
        """Draw the mean trajectory EP of equal runs of consecutive transitions, and the bound."""
        unit = self.recording.time_unit
        sigma = self.estimate.trajectory_ep(self.observables)
        run_length = max(len(sigma) // _POINTS, 1)
        n_shown = len(sigma) // run_length * run_length
        middles = self._transition_times()[run_length // 2 : n_shown : run_length]
        means = sigma[:n_shown].reshape(-1, run_length).mean(axis=1)
        label = f"in-sample trajectory EP, means of {run_length:,}"
        denominator, rate = self.headline_rate
        seconds = unit.seconds if unit else 1.0
        duration = self._span * (self.recording.step or 1.0) / seconds
        if self.without_rate:
            duration = 1.0
        elif self.estimate.value > 0:
            means *= self.estimate.rate / self.estimate.value
        ax.plot(middles / seconds, means / duration, ".", label=label)

        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.axhline(rate["value"], color="C1", label="held-out bound, 95% interval")
        bottom, top = ax.get_ylim()
        low, high = np.clip(rate["interval"], bottom, top)
        ax.axhspan(low, high, color="C1", alpha=0.25)
        ax.set(
            title=f"{'Irreversibility' if self.without_rate else 'Entropy production'} over time",
            xlabel=f"time ({unit.symbol if unit else 'steps'})",
            ylabel=f"nats per {denominator}",
        )
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.25 * (top - bottom))  # room for the legend
        ax.legend(loc="upper right", fontsize="small")

    def _transition_times(self) -> np.ndarray:
        """When each transition starts. Runs whose times restart come one after another."""
        recording = self.recording
        if isinstance(self.observables, Jumps):
            return self.observables.visits.elapsed.cumsum()
        step = recording.step or 1.0
        previous_end = -np.inf
        times = []
        for start, segment in zip(recording.starts, recording.segments, strict=True):
            start = max(start, previous_end)
            n_rows = segment.shape[0]
            times.append(start + step * np.arange(n_rows - self._span))
            previous_end = start + step * n_rows
        return np.concatenate(times)


def estimate_file(
    source: object,
    *,
    lag: Lag = 1,
    terms: str | None = None,
    periods: Periods | None = None,
    odd: Sequence[str] | None = None,
    centre_segments: bool = False,
    bound: str = "maxent",
    method: str = "auto",
    seed: int = 0,
    progress: bool | None = None,
    device: str | None = None,
    **options: Any,
) -> Analysis:
    """Read a recording and bound its entropy production.

    Args:
        source: Anything that `read` takes.
        lag: Steps between the two states of a transition. Several lags make windows.
        terms: "pairs" for `Correlations`, or "auto" for `Series`, which chooses the observables.
            By default "pairs", unless there are `periods`.
        periods: For angles: one period for all variables, a list with a period or None for each,
            or a dictionary by name.
        odd: The names of variables that change sign under time reversal, beside those that
            `read` recognises as velocities.
        centre_segments: Subtract each segment's mean, as for scans with offsets of their own.
        bound: As for `estimate`.
        method: As for `estimate`.
        seed: As for `estimate`.
        progress: As for `estimate`.
        device: As for `Correlations`. `Series` takes none.
        **options: As for `read`.

    Example:
        >>> import numpy as np, epcore as ep, eplab
        >>> x = np.random.default_rng(0).normal(size=(2000, 2))
        >>> x[1:, 1] += 0.5 * x[:-1, 0]
        >>> eplab.estimate_file(x, sample_rate=100).per_second["lower_limit"] > 5
        True
    """
    recording = read(source, **options)
    observables = observables_of(
        recording,
        lag,
        terms=terms,
        periods=periods,
        odd=odd,
        centre_segments=centre_segments,
        device=device,
    )
    fit = estimate(observables, bound=bound, method=method, seed=seed, progress=progress)
    is_lone = isinstance(observables, Correlations) and len(recording.names) == 1
    is_lone = is_lone and not odd and not recording.odd
    # A lone position that drifts does give a positive limit, and needs no warning.
    if is_lone and fit.interval[0] <= 0:
        blind = "Pair correlations of a single variable cannot show steady irreversibility."
        fit = replace(fit, warnings=(*fit.warnings, blind))
    if recording.driven_by:
        driven = "A ramp drives this record, so its lower limit is no limit on entropy production."
        fit = replace(fit, warnings=(*fit.warnings, driven))
    return Analysis(recording, observables, fit, lag)


def observables_of(
    recording: Recording,
    lag: Lag,
    terms: str | None = None,
    periods: Periods | None = None,
    odd: Sequence[str] | None = None,
    centre_segments: bool = False,
    device: str | None = None,
) -> Correlations | Series | Jumps:
    """The observables that `estimate_file`'s options of these names ask for."""
    if terms not in (None, *_TERMS):
        raise ValueError(f"`terms=` must be one of {', '.join(_TERMS)}, not {terms!r}.")
    if device is not None and (recording.kind == "jumps" or terms == "auto" or periods is not None):
        raise ValueError("Only pair terms can use `device=`. Leave it out.")
    if recording.kind == "jumps":
        if np.any(np.not_equal(lag, 1)) or terms == "pairs" or periods or odd or centre_segments:
            raise ValueError(
                "Jumps have no time steps, and choose their own observables. Leave out `lag=`, "
                "`terms=`, `periods=`, `odd=` and centre_segments=True."
            )
        return Jumps(recording.states(), recording.times)
    if terms == "pairs" and periods is not None:
        raise ValueError('Pair terms cannot use `periods=`. Give `terms="auto"` with it.')
    parity = _parity(recording, odd)
    if terms != "auto" and periods is None:
        return Correlations(
            recording.segments,
            lag,
            parity=parity,
            names=recording.names,
            centre_segments=centre_segments,
            device=device,
        )
    return Series(
        recording.segments,
        lag,
        periods=_periods(recording, periods),
        parity=parity,
        names=recording.names,
        centre_segments=centre_segments,
    )


def _parity(recording: Recording, odd: Sequence[str] | None) -> list[int] | None:
    """-1 for each variable that time reversal negates and 1 for the rest, or None if none is."""
    if not odd:
        return recording.parity
    names = [odd] if isinstance(odd, str) else odd
    parity = recording.parity or [1] * len(recording.names)
    for name in names:
        parity[_column(recording, name, "odd")] = -1
    return parity


def _periods(recording: Recording, periods: Periods | None) -> list[float | None] | None:
    """A period or None for each variable, from any of the forms that users give."""
    n_variables = len(recording.names)
    if periods is None:
        return recording.periods
    if isinstance(periods, Mapping):
        by_column = {_column(recording, name, "periods"): periods[name] for name in periods}
        return [by_column.get(column) for column in range(n_variables)]
    given = np.asarray(periods, dtype=object)
    if given.ndim == 0:
        return [given.item()] * n_variables
    if len(given) != n_variables:
        names = ", ".join(recording.names[:_MOST_NAMES])
        raise ValueError(
            f"`periods=` has {len(given)} entries for {n_variables} variables. Give one for each, "
            f"one for all, or periods by name: {names}."
        )
    return list(given)


def _column(recording: Recording, wanted: object, option: str) -> int:
    """The column with this name. An exact match wins; otherwise letter case is ignored."""
    name = str(wanted)
    names = recording.names if recording.kind == "series" else []
    found = [k for k, other in enumerate(names) if other == name]
    if not found:
        found = [k for k, other in enumerate(names) if other.casefold() == name.casefold()]
    if len(found) != 1:
        choices = ", ".join(names[:_MOST_NAMES]) or "none"
        raise ValueError(
            f"`{option}=` takes the names of numeric variables: {choices}. "
            f"{name!r} matches {len(found) or 'none'} of them."
        )
    return found[0]


def spell_p(p_value: float) -> str:
    if p_value < _SMALLEST_P:
        return f"below {_SMALLEST_P:g}"
    return f"{p_value:.2g}"


def plain(value: object) -> Any:
    """The value in built-in types only. JSON has no infinity or NaN, so those become None."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value
