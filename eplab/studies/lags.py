"""At which time scale a series is most irreversible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.special import stdtrit

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import REASON
from epcore.observables.protocol import Array

from ..recordings._errors import counted
from . import cutting
from .cutting import TimeSeries
from .fitting import rate_of, tabulate_rates, with_progress
from .study import GREY, LEVEL, Study, plot_bounds
from .surrogates import reversed_at_random
from .time_scale import TimeScale
from .undecided import undecided_rows
from .wording import listed, number, p_clause, with_error

_DEFAULT_LAGS = (1, 2, 3, 4, 8, 16, 32)
_SAMPLES_PER_LAG = 100  # a default lag leaves this many samples for each step that it spans
_LEAST_SHARE = 1 / 4  # and this share of all the samples, which short segments may not allow
_MOST_TICKS = 10  # more labels would overlap


@dataclass(frozen=True, eq=False, repr=False)
class LagScan(Study):
    """What `scan_lags` returns. Its `table` has a row for each lag, with the rate per unit time.

    The table's lower limits allow for the search, and its p-values are each lag's own.

    Attributes:
        best_lag: The lag that establishes the most EP per unit time: the one with the highest
            lower limit.
        best: The `Estimate` at that lag, in nats per transition. Having been picked, its value
            leans high.
        lower_limit: The EP per unit time is at least this, with 97.5% confidence, search included.
            It is 0 unless `p_value` is below 0.05.
        p_value: Against reversibility at every lag: the least p-value times the number of lags.
        rivals: The other lags with a lower limit above zero, and a bound that is not clearly
            below that of the best.
        time_scale: The `duration` of one step, and its `unit`.
        without_rate: Why the bounds are no rates of entropy production, or "" if they are.
    """

    best_lag: int
    best: Estimate
    lower_limit: float
    p_value: float
    rivals: tuple[int, ...]
    time_scale: TimeScale
    without_rate: str = ""

    @property
    def best_row(self) -> pd.Series:
        """The row of `table` for the best lag."""
        return self.table.set_index("lag").loc[self.best_lag]

    @property
    def has_verdict(self) -> bool:
        """Whether some lag rejects reversibility, or every lag could be tested."""
        return self.p_value < LEVEL or not undecided_rows(self.table).any()

    @property
    def sentence(self) -> str:
        if self.without_rate:
            return (
                f"No rate of entropy production is given: {self.without_rate}. "
                "The bounds measure irreversibility, which can exceed the heat."
            )
        if not self.has_verdict:
            return self._without_verdict()
        search = f"a search over {counted(len(self.table), 'lag')}"
        evidence = p_clause(self.p_value)
        if self.p_value >= LEVEL:
            return (
                f"No irreversibility was detected at any lag ({evidence}, allowing for {search}), "
                "so no lag stands out."
            )
        if self.table["value"].max() <= 0:
            return (
                f"Reversibility is rejected ({evidence}, allowing for {search}), but no lag gives "
                "a steady rate above zero."
            )
        lag = self.time_scale.as_lag(self.best_lag)
        bound = with_error(self.best_row["value"], self.best_row["stderr"])
        if self.lower_limit > 0:
            least = number(self.lower_limit)
            limit = f"the entropy production is at least {least} (97.5% confidence)"
        else:
            limit = "the lower limit is still zero"
        said = (
            f"The best lag is {lag}, where the bound is {bound} {self.unit}. "
            f"Allowing for {search}, {limit}, and reversibility is rejected ({evidence})."
        )
        if self.rivals:
            said += f" Other lags may be as good: {listed(self.rivals)}."
        undecided = self.table["lag"][undecided_rows(self.table)]
        if len(undecided):
            said += f" There is no verdict at {_lags(undecided)}, where the record is {REASON}."
        return said

    def _without_verdict(self) -> str:
        lags = self.table["lag"]
        undecided = undecided_rows(self.table)
        if undecided.all():
            return f"No verdict: the record is {REASON}."
        return (
            f"No verdict: at {_lags(lags[undecided])} the record is {REASON}. "
            f"At {_lags(lags[~undecided])} no irreversibility was detected."
        )

    def _draw(self, figure: Figure) -> None:
        ax = figure.subplots()
        lags = self.table["lag"]
        plot_bounds(ax, lags, self.table, self.unit, fmt="o-", label="recording")
        if "control" in self.table:
            rows = self.table[["control", "control_stderr"]].set_axis(["value", "stderr"], axis=1)
            plot_bounds(ax, lags, rows, self.unit, fmt="s:", color=GREY, label="reversible control")
        ax.set(xscale="log", xlabel="lag (steps)")
        ticks = lags[:: math.ceil(len(lags) / _MOST_TICKS)]
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()
        ax.legend()
        if self.time_scale.is_known:
            _add_time_axis(ax, self.time_scale)


def _add_time_axis(ax: Axes, scale: TimeScale) -> None:
    """Give the lags as times too, along the top."""
    conversions = (lambda lag: lag * scale.duration, lambda time: time / scale.duration)
    top = ax.secondary_xaxis("top", functions=conversions)
    top.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    top.xaxis.set_major_formatter("{x:g}")
    top.minorticks_off()
    top.set_xlabel(f"lag ({scale.unit}s)")


def _lags(lags: pd.Series) -> str:
    return f"lag {listed(lags)}" if len(lags) == 1 else f"lags {listed(lags)}"


def scan_lags(
    observables: TimeSeries,
    lags: Sequence[int] | None = None,
    *,
    control: bool | Literal["best"] = True,
    step: float | TimeScale | None = None,
    bound: str = "maxent",
    seed: int = 0,
    progress: bool | None = None,
) -> LagScan:
    """Estimate the bound at several lags, and pick one in a way that allows for the search.

    Each fit's `rate` is divided by its lag, so that all bound the same EP per unit time.

    Args:
        observables: `Correlations` or `Series`. Their own lag is ignored.
        lags: In steps. By default those of 1, 2, 3, 4, 8, 16 and 32 that the segments allow.
        control: Whether to run the reversible control at each lag too. "best" runs it at the best
            lag alone, and leaves its columns empty at the others.
        step: The seconds from one row to the next. Values are then per second, not per step.
        bound: As for `estimate`.
        seed: Fixes the fits and the control.
        progress: Whether to draw a progress bar. By default, only on a terminal.

    Example:
        >>> import numpy as np, epcore as ep, eplab
        >>> x = np.random.default_rng(0).normal(size=(2000, 2))
        >>> x[3:, 1] += x[:-3, 0]  # an echo, three steps later
        >>> eplab.scan_lags(ep.Correlations(x), [1, 3, 5], control=False).best_lag
        3
    """
    cutting.require_series(observables, "scan_lags")
    scale = TimeScale.of(step)
    lags = _default_lags(observables.lengths) if lags is None else _checked(lags)

    def fit_at(lag: int, reverse: bool = False) -> Estimate:
        try:
            data = cutting.at_lag(observables, lag)
            if reverse:
                data = reversed_at_random(data, seed)
            return estimate(data, bound, seed=seed, progress=False)
        except ValueError as error:
            raise ValueError(f"At lag {lag}: {error}") from error

    fits = [fit_at(lag) for lag in with_progress(lags, progress, "lags")]
    table = tabulate_rates(fits, rate_of, lags, scale)
    table.insert(0, "lag", lags)
    if scale.is_known:
        table.insert(1, "duration", table["lag"] * scale.duration)
    table["lower_limit"] = _limits_after_search(table)
    p_value = min(float(table["p_value"].min()) * len(lags), 1.0)
    best = _best_row(table, p_value)

    if control:
        controlled = [best] if control == "best" else list(table.index)
        for row in with_progress(controlled, progress, "controls"):
            copy = fit_at(lags[row], reverse=True)
            table.loc[row, "control"] = scale.rate(copy.rate, lags[row])
            table.loc[row, "control_stderr"] = scale.rate(copy.rate_stderr, lags[row])
    return LagScan(
        table=table,
        unit=scale.rate_unit,
        warnings=fits[best].warnings,
        best_lag=lags[best],
        best=fits[best],
        lower_limit=float(table["lower_limit"][best]),
        p_value=p_value,
        rivals=_rivals(table, best),
        time_scale=scale,
    )


def _reach(table: pd.DataFrame, tests: int) -> pd.Series:
    """For each row, the standard errors from the middle of its interval to an end.

    This is Bonferroni's correction for so many tests, which holds however the lags depend on one
    another.
    """
    return stdtrit(table["freedom"], 1 - LEVEL / 2 / tests)


def _limits_after_search(table: pd.DataFrame) -> pd.Series:
    """The lower limits, lowered so that they all hold at once."""
    further = _reach(table, tests=len(table)) - _reach(table, tests=1)
    limits = table["lower_limit"] - further * table["stderr"]
    return limits.clip(lower=0)


def _best_row(table: pd.DataFrame, p_value: float) -> int:
    """The row that stands for the scan, whose p-value over all lags is given."""
    if table["lower_limit"].max() > 0:
        return int(table["lower_limit"].idxmax())
    undecided = undecided_rows(table)
    if p_value >= LEVEL and undecided.any():
        return int(undecided.idxmax())  # the scan has no verdict, and this fit's warnings say why
    return int(table["p_value"].idxmin())


def _rivals(table: pd.DataFrame, best: int) -> tuple[int, ...]:
    """The other lags that establish some EP, with a bound not clearly below that of row `best`."""
    gaps = table["value"][best] - table["value"]
    gap_errors = np.hypot(table["stderr"], table["stderr"][best])
    is_close = gaps < _reach(table, tests=len(table)) * gap_errors
    is_other = table.index != best
    has_limit = table["lower_limit"] > 0
    return tuple(table["lag"][is_close & is_other & has_limit].tolist())


def _default_lags(lengths: Array) -> list[int]:
    """The default lags that segments of these lengths allow."""

    def n_samples(lag: int) -> int:
        return int(np.maximum(lengths - lag, 0).sum())

    allowed = []
    for lag in _DEFAULT_LAGS:
        needed = max(_LEAST_SHARE * n_samples(1), _SAMPLES_PER_LAG * lag)
        if n_samples(lag) >= needed:
            allowed.append(lag)
    return allowed or [1]


def _checked(lags: Sequence[int]) -> list[int]:
    """The given lags, in order."""
    given = np.unique(lags)
    if not given.size or given.dtype.kind not in "iu" or given[0] < 1:
        raise ValueError(f"lags must be whole numbers of steps from 1; got {lags!r}.")
    return given.tolist()
