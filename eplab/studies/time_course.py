"""When a series is irreversible: through a recording, or against time in the trial."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import fdtrc

from epcore.inference.estimator import estimate
from epcore.inference.fitting.fits import HeldOut
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import REASON, UNDECIDED
from epcore.observables.checks import count
from epcore.observables.protocol import Observables
from epcore.observables.samples import Samples

from ..recordings._errors import counted
from . import cutting
from .cutting import TimeSeries
from .fitting import InNats, held_out_fit, held_out_scores, tabulate_rates, with_progress
from .study import LEVEL, Study, plot_bounds
from .time_scale import TimeScale
from .undecided import undecided_rows
from .windows import Timeline
from .wording import with_error

_DEFAULT_WINDOWS = 20  # enough for a curve
_DEFAULT_SAMPLES = 400  # a default window holds at least so many samples
_DEFAULT_MEMORIES = 80  # and lasts so many times the lag, and the data's memory
_FEWEST_MEMORIES = 30  # no window is shorter, whatever `points=` asks for
_SAMPLES_PER_OVERLAP = 80  # leaves room for the gaps that a fit puts between overlapping scores
_LEARNING_SAMPLES = 2000  # in a shorter window, a `Series` is refitted with pair terms alone
_DOUBTS = {
    UNDECIDED: "are too short for the data's memory, and give no verdict. Lower `points=`",
    "reversals": "hold too few reversals, so their values may be off either way",
}


@dataclass(frozen=True, eq=False, repr=False)
class TimeCourse(Study):
    """What `when` returns. Its `table` has a row for each window, with the bound per unit time.

    Attributes:
        trials: Whether time is counted from the start of each trial.
        refitted: Whether each window has multipliers of its own. If not, it has those of the
            whole recording, times a factor of its own.
        time_unit: "step", "second" or the unit of a `TimeScale`.
        limited_by: That of the whole recording's `Estimate`.
        is_steady: The same.
    """

    trials: bool
    refitted: bool
    time_unit: str
    limited_by: str
    is_steady: bool = True

    @property
    def has_verdict(self) -> bool:
        """Whether some window has a limit, or the whole and some window could be tested."""
        if (self.table["lower_limit"] > 0).any():
            return True
        return self.limited_by != UNDECIDED and not undecided_rows(self.table).all()

    @property
    def sentence(self) -> str:
        if not self.has_verdict:
            subject = "the record" if self.limited_by == UNDECIDED else "every window"
            return f"No verdict: {subject} is {REASON}."
        tested = self.table[~undecided_rows(self.table)]
        detected = tested[tested["lower_limit"] > 0]
        if len(self.table) == 1:
            said = self._about_only_window()
        elif detected.empty:
            said = self._about_no_limit(tested)
        else:
            said = f"{self._about_detected(detected)} {self._about_change(tested)}".strip()
        if not self.is_steady and not detected.empty:
            said += " The record has no steady state, so this irreversibility can exceed the heat."
        n_undecided = len(self.table) - len(tested)
        if n_undecided:
            said += f" There is no verdict on {counted(n_undecided, 'window')}, each {REASON}."
        if self.limited_by == UNDECIDED:
            said += f" There is no verdict on the record as a whole, which is {REASON}."
        return said

    @property
    def _scope(self) -> str:
        return "of time in the trial" if self.trials else "of the recording"

    def _about_only_window(self) -> str:
        window = self.table.iloc[0]
        said = "There is only one window, so no change in time can be seen."
        if window["p_value"] >= LEVEL:
            return f"No irreversibility was detected. {said}"
        return f"{said} Its bound is {with_error(window['value'], window['stderr'])} {self.unit}."

    def _about_no_limit(self, tested: pd.DataFrame) -> str:
        windows = f"{counted(len(tested), 'window')} {self._scope}"
        if (tested["p_value"] * len(self.table) < LEVEL).any():
            return (
                f"The lower limit is zero in each of {windows}, although the test rejects "
                "reversibility in some. Longer windows may give a limit."
            )
        return f"No irreversibility was detected in any of {windows}."

    def _about_detected(self, detected: pd.DataFrame) -> str:
        top = detected.loc[detected["value"].idxmax()]
        return (
            f"The lower limit is above zero in {len(detected)} of {len(self.table)} windows "
            f"{self._scope}, allowing for their number. Among these the bound is highest "
            f"{self._interval(top)}, at {with_error(top['value'], top['stderr'])} {self.unit}."
        )

    def _about_change(self, tested: pd.DataFrame) -> str:
        if len(tested) == 1:
            return ""
        if _p_of_one_level(tested) >= LEVEL:
            return "The windows do not differ clearly."
        bottom = tested.loc[tested["value"].idxmin()]
        return (
            f"In the lowest window, {self._interval(bottom)}, it falls to "
            f"{with_error(bottom['value'], bottom['stderr'])}."
        )

    def _interval(self, window: pd.Series) -> str:
        return f"from {self.time_unit} {window['start']:,.7g} to {window['stop']:,.7g}"

    def _draw(self, figure: Figure) -> None:
        ax = figure.subplots()
        plot_bounds(ax, self.table["time"], self.table, self.unit)
        quantity = "time in the trial" if self.trials else "time"
        ax.set(xlabel=f"{quantity} ({self.time_unit}s)")


def _p_of_one_level(windows: pd.DataFrame) -> float:
    """The p-value of an F test that all windows have the same value.

    A value that is low by chance also gets too small an error. So each window's variance is
    raised to the mean variance, if it is below that.
    """
    values = windows["value"]
    variances = windows["stderr"] ** 2
    weights = 1 / np.maximum(variances, variances.mean())
    level = np.average(values, weights=weights)
    scatter = weights @ (values - level) ** 2
    between = len(values) - 1  # degrees of freedom
    within = windows["freedom"].sum()
    return float(fdtrc(between, within, scatter / between))


def when(
    observables: TimeSeries,
    *,
    trials: bool = False,
    points: int | None = None,
    step: float | TimeScale | None = None,
    starts: Sequence[float] | None = None,
    fit: Estimate | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> TimeCourse:
    """Held-out irreversibility in consecutive windows of time.

    Each value is a lower bound on I = D(p(x, x′) ‖ p(x′, x)) for the window's pairs of states,
    divided by the lag. In a steady state I bounds the EP from below. In a driven Markov process
    I = Σ + D(p′ ‖ p), where Σ is the step's EP and p and p′ are the distributions before and after
    it. So I exceeds Σ by a term that vanishes as the square of the step. The share of I that
    is an offset of blur or inertia (`Estimate.offset`) is left out.

    Each window is fitted on its own. If the whole recording is irreversible, each is also scored
    by the whole recording's held-out score times a factor, which needs less data. The way with
    the higher mean is returned.

    Args:
        observables: `Correlations` or `Series`.
        trials: Take the segments as repeated trials, aligned at their starts and cut to the
            shortest. A window then pools the same steps of every trial.
        points: The number of windows. By default 20, or fewer if the data are scarce. Where the
            data's memory is too long for so many, there are fewer, with a warning.
        step: The seconds from one row to the next. Times and values are then in seconds.
        starts: When each segment begins, as in `Recording.starts`. By default, end to end.
        fit: `estimate(observables)`, if you have it already.
        seed: Fixes the fits.
        progress: Whether to draw a progress bar. By default, only on a terminal.

    Example:
        >>> import numpy as np, epcore as ep, eplab
        >>> x = np.random.default_rng(0).normal(size=(4000, 2))
        >>> x[2001:, 1] += x[2000:-1, 0]  # an echo, in the second half
        >>> course = eplab.when(ep.Correlations(x), points=2)
        >>> (course.table["value"] > 0.1).tolist()
        [False, True]
    """
    cutting.require_series(observables, "when")
    scale = TimeScale.of(step)
    span = cutting.span(observables)
    if trials:
        timeline = Timeline.in_trial(observables, scale)
    else:
        timeline = Timeline.of_recording(observables, scale, starts)
    fit = held_out_fit(observables, fit, seed, progress)
    notes = list(fit.warnings)

    points = _wanted_windows(points, observables, timeline, fit.memory)
    most = _most_windows(observables, fit.memory)
    if points > most and not trials:
        notes.append(f"The data's memory allows only {most} of the {points} windows asked for.")
        points = most
    windows = timeline.windows(points)

    can_borrow = fit.p_value < LEVEL and points > 1
    refittable = observables
    if can_borrow and observables.n_samples < _LEARNING_SAMPLES * points:
        # Short windows give a `Series` little to learn from, and the borrowed score has the rest.
        refittable = cutting.pair_terms(observables)
    parts = _own_samples(refittable, timeline, with_progress(windows, progress, "windows"))
    try:
        rows = _fit_each(parts, fit, span, scale, seed)
    except ValueError as error:
        raise ValueError(f"In one of {points} windows: {error} Or lower points=.") from error

    refitted = True
    held_out = held_out_scores(fit)
    score_steps = _score_steps(held_out, span)
    if can_borrow:
        with suppress(ValueError):  # a window may have too few scores, as copied samples have none
            scores = _borrowed_scores(observables, held_out, timeline, windows)
            borrowed = _fit_each(scores, fit, score_steps, scale, seed)
            if borrowed["value"].sum() > rows["value"].sum():
                rows = borrowed
                refitted = False

    if points > 1:  # a single window is the whole recording, whose warnings are there already
        notes += _doubts(rows)
    if trials and timeline.position.max() >= len(timeline.clock):
        notes.append(f"Every trial was cut to the shortest, {len(timeline.clock) + span:,} rows.")
    if trials and score_steps > span and not refitted:
        notes.append(f"The score spans about {score_steps:.0f} steps, which blurs the curve.")
    return TimeCourse(
        table=timeline.times(windows).join(rows),
        unit=scale.rate_unit,
        warnings=tuple(notes),
        trials=trials,
        refitted=refitted,
        time_unit=scale.unit,
        limited_by=fit.limited_by,
        is_steady=fit.is_steady,
    )


def _wanted_windows(
    points: int | None, observables: TimeSeries, timeline: Timeline, memory: int
) -> int:
    """The number of windows that was asked for, or the default for so much data."""
    n_positions = len(timeline.clock)
    if points is not None:
        if count("points", points) > n_positions:
            raise ValueError(f"points must be at most the {n_positions} steps; got {points}.")
        return points
    slowest = max(cutting.span(observables), memory)
    needed = max(_DEFAULT_SAMPLES, _DEFAULT_MEMORIES * slowest)
    affordable = len(cutting.distinct(observables)) // needed
    return max(min(affordable, n_positions, _DEFAULT_WINDOWS), 1)


def _most_windows(observables: TimeSeries, memory: int) -> int:
    """How many windows the whole record's memory allows. A short one cannot measure it itself."""
    shortest = max(_FEWEST_MEMORIES * memory, 1)
    return max(len(cutting.distinct(observables)) // shortest, 1)


def _score_steps(held_out: HeldOut, span: int) -> float:
    """How many steps a held-out score spans. That of a `Series` may span more than the lag."""
    return span / float(np.mean(1 / held_out.steps))


def _own_samples(
    observables: TimeSeries, timeline: Timeline, windows: Iterable[range]
) -> Iterator[TimeSeries]:
    """For each window, the observables of its samples."""
    for window in windows:
        samples = np.flatnonzero(timeline.is_inside(window))
        yield cutting.take(observables, samples)


def _borrowed_scores(
    observables: TimeSeries, held_out: HeldOut, timeline: Timeline, windows: list[range]
) -> Iterator[Samples]:
    """For each window, the whole recording's held-out scores there, as its one observable."""
    order = np.argsort(held_out.time)
    samples = held_out.time[order]
    scores = held_out.scores[order]
    segments = cutting.locate(observables).segment[samples]
    steps = round(_score_steps(held_out, cutting.span(observables)))
    for window in windows:
        here = timeline.is_inside(window)[samples]
        overlap = min(steps - 1, len(window) - 1, here.sum() // _SAMPLES_PER_OVERLAP)
        yield Samples(scores[here], segments=segments[here], overlap=overlap)


def _fit_each(
    parts: Iterable[Observables], whole: Estimate, steps: float, scale: TimeScale, seed: int
) -> pd.DataFrame:
    """A row of rates for each part, whose samples span so many steps."""

    def less_offset(fit: Estimate) -> InNats:
        """A window need not be steady. Its offset is best measured on the whole, if that has EP."""
        kept = 1 - (whole.offset if whole.interval[0] > 0 else fit.offset)
        limit = max(fit.interval[0], 0.0)
        return InNats(kept * fit.value, kept * fit.stderr, kept * limit)

    fits = [estimate(part, seed=seed, progress=False) for part in parts]
    rows = tabulate_rates(fits, less_offset, [steps] * len(fits), scale)
    return rows.assign(samples=[fit.n_samples for fit in fits])


def _doubts(rows: pd.DataFrame) -> list[str]:
    """A warning for each cause that limits some of the windows."""
    found = []
    for cause, doubt in _DOUBTS.items():
        n_limited = (rows["limited_by"] == cause).sum()
        if n_limited:
            found.append(f"{n_limited} of {len(rows)} windows {doubt}.")
    return found
