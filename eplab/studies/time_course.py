"""When a series is irreversible: through a recording, or against time in the trial."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import fdtrc

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.observables.checks import count
from epcore.observables.protocol import Array
from epcore.observables.samples import Samples

from . import cutting, study
from .study import LEVEL, Study, with_error

_POINTS = 20
_WINDOW_SAMPLES = 400  # by default a window has at least this many
_WINDOW_MEMORIES = 80  # and lasts this many times the lag and the data's memory
_FEWEST_MEMORIES = 30  # the least that `points=` may ask for
_LEARNING_SAMPLES = 2000  # in a shorter window, a `Series` is refitted with pair terms alone
FEWEST_TRIALS = 10
_DOUBTS = {
    "memory": "are too short for the data's memory, and decide nothing. Lower `points=`",
    "reversals": "hold too few reversals, so their values may be off either way",
}


@dataclass(frozen=True, eq=False, repr=False)
class TimeCourse(Study):
    """What `when` returns. Its `table` has a row for each window, with the bound per unit time.

    Attributes:
        trials: Whether time is counted from the start of each trial.
        refitted: Whether each window has multipliers of its own. If not, it has those of the
            whole recording, times a factor of its own.
        time_unit: "step" or "second".
    """

    trials: bool
    refitted: bool
    time_unit: str

    @property
    def sentence(self) -> str:
        table, n = self.table, len(self.table)
        scope = "of time in the trial" if self.trials else "of the recording"
        detected = int((table["p_value"] * n < LEVEL).sum())
        if not detected:
            return f"No irreversibility was detected in any of {n} windows {scope}."
        top, bottom = (table.loc[pick(table["value"])] for pick in (np.argmax, np.argmin))
        said = (
            f"Irreversibility was detected in {detected} of {n} windows {scope}, allowing for "
            f"their number. It is highest from {self.time_unit} {top['start']:,.7g} to "
            f"{top['stop']:,.7g}, at {with_error(top['value'], top['stderr'])} {self.unit}."
        )
        if n > 1 and self._p_of_one_level() < LEVEL:
            return f"{said} It falls to {with_error(bottom['value'], bottom['stderr'])} elsewhere."
        return said + " The windows do not differ clearly." * (n > 1)

    def _p_of_one_level(self) -> float:
        """An F test of equal values in all windows.

        A value that is low by chance has too low an error, so no error counts as below the mean.
        """
        values, variances = self.table["value"], self.table["stderr"] ** 2
        weights, n = 1 / np.maximum(variances, variances.mean()), len(values)
        scatter = weights @ (values - np.average(values, weights=weights)) ** 2
        return float(fdtrc(n - 1, self.table["freedom"].sum(), scatter / (n - 1)))

    def _draw(self, figure: Figure) -> None:
        ax, table = figure.subplots(), self.table
        study.plot_errors(ax, table["time"], table["value"], table["stderr"], self.unit)
        ax.set(xlabel=f"time{' in the trial' * self.trials} ({self.time_unit}s)")


def when(
    observables: Any,
    *,
    trials: bool = False,
    points: int | None = None,
    step: float | None = None,
    starts: Sequence[float] | None = None,
    fit: Estimate | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> TimeCourse:
    """Held-out irreversibility in consecutive windows of time.

    Each value is a lower bound on I = D(p(x, x′) ‖ p(x′, x)) for the window's pairs of states,
    divided by the lag. In a steady state I bounds the EP from below. In a driven Markov process
    I = Σ + D(p′ ‖ p), where Σ is the step's EP and p and p′ are the distributions before and after
    it. So I exceeds Σ by a term that vanishes as the square of the step.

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
    duration, time_unit = study.time_scale(step)
    span, (segment, place, _) = cutting.span(observables), cutting.locate(observables)
    if trials:
        n_positions = cutting.trial_length(observables, FEWEST_TRIALS) - span
        position, clock = place, duration * np.arange(n_positions)
    else:
        samples = cutting.distinct(observables)
        position, n_positions = np.full(len(place), -1), len(samples)
        position[samples] = np.arange(n_positions)
        beginnings = _beginnings(observables.lengths * duration, starts)
        clock = (beginnings[segment] + duration * place)[samples]
    fit = study.held_out_fit(observables, fit, seed, progress)
    held_out = fit.held_out
    assert held_out is not None
    n_distinct, notes = len(cutting.distinct(observables)), list(fit.warnings)
    if points is None:
        needed = max(_WINDOW_SAMPLES, _WINDOW_MEMORIES * max(span, fit.memory))
        points = max(min(n_distinct // needed, n_positions, _POINTS), 1)
    elif count("points", points) > n_positions:
        raise ValueError(f"points must be at most the {n_positions} steps; got {points}.")
    # A short window cannot measure a long memory, so the whole record's decides.
    most = max(n_distinct // (_FEWEST_MEMORIES * fit.memory or 1), 1)
    if points > most and not trials:
        notes.append(f"The data's memory allows only {most} of the {points} windows asked for.")
        points = most
    edges = np.arange(points + 1) * n_positions // points
    # The score of a `Series` may span more steps than the lag.
    score_steps = span / float(np.mean(1 / held_out.steps))
    order = np.argsort(held_out.time)
    scored, scores = held_out.time[order], held_out.scores[order]

    windows = list(pairwise(edges))

    def borrowed(first: int, last: int) -> Samples:
        here = (position[scored] >= first) & (position[scored] < last)
        overlap = min(round(score_steps) - 1, last - first - 1, here.sum() // _WINDOW_MEMORIES)
        return Samples(scores[here], segments=segment[scored[here]], overlap=overlap)

    def fitted(parts: Iterable[Any], steps: float) -> pd.DataFrame:
        fits = [estimate(part, seed=seed, progress=False) for part in parts]
        rows = study.tabulate(fits, steps * duration, tests=len(fits))
        return rows.assign(samples=[each.n_samples for each in fits])

    # Short windows give a `Series` little to learn from, and the borrowed score has the rest.
    borrows = fit.p_value < LEVEL and len(windows) > 1
    are_short = observables.n_samples < _LEARNING_SAMPLES * len(windows)
    whole = cutting.pair_terms(observables) if borrows and are_short else observables
    counted = study.with_progress(windows, progress, "windows")
    inside = (np.flatnonzero((position >= first) & (position < last)) for first, last in counted)
    try:
        own = shared = fitted((cutting.take(whole, each) for each in inside), span)
    except ValueError as error:
        raise ValueError(f"In one of {len(windows)} windows: {error} Or lower points=.") from error
    if borrows:
        with suppress(ValueError):  # some samples have no score, such as repeated ones
            shared = fitted(starmap(borrowed, windows), score_steps)
    refitted = bool(own["value"].sum() >= shared["value"].sum())
    times = {
        "time": clock[(edges[:-1] + edges[1:] - 1) // 2] + span * duration / 2,
        "start": clock[edges[:-1]],
        "stop": clock[edges[1:] - 1] + span * duration,
    }
    table = pd.DataFrame(times).join(own if refitted else shared)
    for cause, doubt in _DOUBTS.items():
        if n := (table["limited_by"] == cause).sum():
            notes.append(f"{n} of {len(table)} windows {doubt}.")
    if trials and place.max() >= n_positions:
        notes.append(f"Every trial was cut to the shortest, {n_positions + span:,} rows.")
    if trials and score_steps > span and not refitted:
        notes.append(f"The score spans about {score_steps:.0f} steps, which blurs the curve.")
    return TimeCourse(table, f"nats per {time_unit}", tuple(notes), trials, refitted, time_unit)


def _beginnings(durations: Array, starts: Sequence[float] | None) -> Array:
    """When each segment begins. Segments whose clocks restart are laid one after another."""
    earliest = cutting.offsets(durations)
    if starts is None:
        return earliest
    if np.shape(starts) != durations.shape:
        raise ValueError(f"starts needs one time for each of the {len(durations)} segments.")
    return earliest + np.maximum.accumulate(np.asarray(starts) - earliest)
