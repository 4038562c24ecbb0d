"""Copies of a series from which one source of irreversibility has been removed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.observables.checks import count
from epcore.observables.protocol import Array

from . import cutting
from .study import LEVEL, Study, held_out_fit, plot_errors, tabulate, with_error, with_progress

_PIECES = 500  # so that the two directions nearly balance in each held-out stretch
_FEWEST_TRIALS = 5  # with fewer, a shuffle leaves many variables beside their own trial
_CLEAR = 2.0  # standard errors by which two values must differ for a sentence to say so
_LABELS = {"reversible": "reversed", "trials": "shuffled"}


def reverse_pieces(
    starts: Array, counts: Array, size: int, shared: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Cut runs of rows into pieces, and reverse each piece with probability one half.

    Args:
        starts: (runs,) the first row of each run.
        counts: (runs,) its number of rows, not counting the last `shared`.
        size: A piece starts every so many rows.
        shared: The further rows that a piece shares with the next, so that no transition is lost.
        rng: Tosses the coins.

    Returns:
        The row numbers of all the pieces, joined; each piece's length; and whether it is reversed.
    """
    n_pieces = -(-counts // size)
    place = size * cutting.ranges(0, n_pieces)
    lengths = np.minimum(np.repeat(counts, n_pieces) - place, size) + shared
    first, backwards = np.repeat(starts, n_pieces) + place, rng.random(len(place)) < 0.5
    # Counting up from minus the last row, and dropping the sign, counts down.
    rows = abs(cutting.ranges(np.where(backwards, 1 - first - lengths, first), lengths))
    return rows, lengths, backwards


def reversed_at_random(observables: Any, seed: int = 0) -> Any:
    """Cut a series into short pieces, and play each backwards with probability one half.

    Every distinct transition is kept, forwards or backwards, so the copy has the same rates and
    equal-time correlations, and no arrow of time. Odd variables change sign where time does.

    Args:
        observables: `Correlations` or `Series`. The copy is of the same class.
        seed: Fixes which pieces are reversed.
    """
    cutting.require_series(observables, "The reversible control")
    first_rows = cutting.locate(observables)[2][cutting.distinct(observables)]
    span = cutting.span(observables)
    size = max(len(first_rows) // _PIECES, span)
    # The extra key keeps these draws apart from those of a simulation with the same seed.
    rng = np.random.default_rng([seed, 1201])
    rows, lengths, backwards = reverse_pieces(*cutting.runs(first_rows), size, span, rng)
    table = observables.table[rows]
    if observables.parity.min() < 0:
        table = cutting.dense(table)
        flipped = cutting.flip_odd(table, observables.parity)
        table = np.where(np.repeat(backwards, lengths)[:, None], flipped, table)
    return cutting.rebuilt(observables, table, lengths)


def shuffled_trials(observables: Any, seed: int = 0, stimuli: Sequence[Any] | None = None) -> Any:
    """Deal each variable's trials out afresh, independently of the other variables.

    Each variable keeps its own dynamics and its mean response to the stimulus. What variables
    share within one trial is lost. The segments are the trials, and are cut to the shortest.

    Args:
        observables: `Correlations` or `Series`.
        seed: Fixes the shuffle.
        stimuli: A label for each trial. Trials are then exchanged only within a label.
    """
    cutting.require_series(observables, "The trial shuffle")
    length, n_trials = cutting.trial_length(observables, _FEWEST_TRIALS), len(observables.lengths)
    groups = _codes(stimuli, n_trials)
    rng, in_order = np.random.default_rng([seed, 1202]), np.argsort(groups, kind="stable")
    destination = np.empty((observables.n_variables, n_trials), int)
    for row in destination:
        row[in_order] = np.lexsort((rng.random(n_trials), groups))
    rows = cutting.offsets(observables.lengths)[:, None] + np.arange(length)
    table = observables.table[rows.ravel()]
    if sparse.issparse(table):
        entries = table.tocoo()
        trial, time = np.divmod(entries.row, length)
        moved = destination[entries.col, trial] * length + time
        table = sparse.csr_matrix((entries.data, (moved, entries.col)), table.shape)
    else:
        trials = table.reshape(n_trials, length, -1)
        table = np.take_along_axis(trials, destination.T[:, None, :], 0).reshape(table.shape)
    return cutting.rebuilt(observables, table, np.full(n_trials, length))


def _codes(stimuli: Sequence[Any] | None, n_trials: int) -> Array:
    """A number for each trial, the same for trials that may be exchanged."""
    if stimuli is None:
        return np.zeros(n_trials, int)
    if len(stimuli) != n_trials:
        raise ValueError(f"There are {len(stimuli)} stimuli for {n_trials} trials. Give one each.")
    codes = np.unique([str(label) for label in stimuli], return_inverse=True)[1]
    if codes.max() + 1 > n_trials / 2:
        raise ValueError("Most stimuli occur once, so few trials could move. Use coarser labels.")
    return codes


@dataclass(frozen=True, eq=False, repr=False)
class Control(Study):
    """What `control` returns. Its `table` has a row for the recording and one for each copy.

    Attributes:
        kind: "reversible" or "trials".
        value: The mean bound of the copies.
        stderr: The standard error of one copy. The copies share their data, so it does not
            shrink with their number.
        excess: The recording's bound minus `value`.
        excess_stderr: Its standard error.
    """

    kind: str
    value: float
    stderr: float
    excess: float
    excess_stderr: float

    @property
    def sentence(self) -> str:
        p_values = self.table["p_value"]
        found = self.value > _CLEAR * self.stderr and p_values[1:].min() < LEVEL
        change, verdict = "playing random pieces backwards", "The control finds no irreversibility"
        if self.kind == "trials":
            exceeds = self.excess > _CLEAR * self.excess_stderr and p_values[0] < LEVEL
            change, part = "shuffling each variable's trials", "that" if found else "no detectable"
            verdict = (
                f"The stimulus and each variable's own dynamics explain {part} part. The excess, "
                f"{with_error(self.excess, self.excess_stderr)}, "
                + ("needs variables from the same trial" if exceeds else "is not clearly above 0")
            )
        elif found:
            verdict = "That should be zero, so do not trust the estimate"
        recording = with_error(*self.table.loc[0, ["value", "stderr"]])
        return (
            f"The recording gives {recording} {self.unit}, and after {change} it gives "
            f"{with_error(self.value, self.stderr)}. {verdict}."
        )

    def _draw(self, figure: Figure) -> None:
        ax, table = figure.subplots(), self.table
        for rows, look in (table[:1], {}), (table[1:], {"fmt": "s", "c": "0.45"}):
            plot_errors(ax, rows.index, rows["value"], rows["stderr"], self.unit, **look)
        ax.set(xticks=table.index, xticklabels=table["data"], xlim=(-0.5, len(table) - 0.5))


def control(
    observables: Any,
    kind: str = "reversible",
    *,
    repeats: int = 3,
    stimuli: Sequence[Any] | None = None,
    fit: Estimate | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Control:
    """Set a recording's bound beside that of copies which lack one source of irreversibility.

    Args:
        observables: `Correlations` or `Series`.
        kind: "reversible" plays random pieces backwards, which must leave nothing. "trials"
            shuffles each variable's trials, which keeps what is locked to the stimulus. The
            segments are the trials, and are cut to the shortest.
        repeats: The number of copies.
        stimuli: For "trials", a label for each. Trials are exchanged only within a label.
        fit: `estimate(observables)`, if you have it already.
        seed: Fixes the copies and the fits.
        progress: Whether to draw a progress bar. By default, only on a terminal.

    Example:
        >>> import epcore as ep, eplab
        >>> from epcore.systems.langevin import Langevin
        >>> series = Langevin([[-1, -1], [1, -1]]).series(3000, dt=0.2)
        >>> result = eplab.control(ep.Correlations(series), repeats=1)
        >>> result.value < 0.01 and result.excess > 0.2
        True
    """
    cutting.require_series(observables, "control")
    if kind not in _LABELS or (stimuli is not None and kind != "trials"):
        raise ValueError('kind must be "reversible" or "trials", and only "trials" takes stimuli.')
    count("repeats", repeats)
    notes: tuple[str, ...] = ()
    if kind == "trials":
        length = cutting.trial_length(observables, _FEWEST_TRIALS)
        if observables.lengths.max() > length:
            inside = cutting.locate(observables)[1] < length - cutting.span(observables)
            observables = cutting.take(observables, np.flatnonzero(inside))
            fit, notes = None, (f"Every trial was cut to the shortest, {length:,} rows.",)
    fit = held_out_fit(observables, fit, seed, progress)

    def copy(number: int) -> Any:
        own_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
        if kind == "trials":
            return shuffled_trials(observables, own_seed, stimuli)
        return reversed_at_random(observables, own_seed)

    numbers = with_progress(range(repeats), progress, "control")
    copies = [estimate(copy(number), seed=seed, progress=False) for number in numbers]
    labels = ["recording", *(f"{_LABELS[kind]} {number + 1}" for number in range(repeats))]
    table = tabulate([fit, *copies])
    table.insert(0, "data", labels)
    value = float(table["value"][1:].mean())
    stderr = float(np.sqrt((table["stderr"][1:] ** 2).mean()))
    excess = fit.value - value, float(np.hypot(fit.stderr, stderr))
    unit = f"nats per {fit.unit}"
    return Control(table, unit, notes + fit.warnings, kind, value, stderr, *excess)
