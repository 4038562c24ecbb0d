"""A recording's bound, beside those of copies that lack one source of irreversibility."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import REASON
from epcore.observables.checks import count

from . import cutting
from .cutting import TimeSeries
from .fitting import held_out_fit, tabulate, with_progress
from .study import GREY, LEVEL, Study, plot_bounds
from .surrogates import FEWEST_SHUFFLED, reversed_at_random, shuffled_trials
from .undecided import undecided_rows
from .wording import with_error

_CLEAR = 2.0  # standard errors by which two values must differ for a sentence to say so
_LABELS = {"reversible": "reversed", "trials": "shuffled"}
_CHANGES = {
    "reversible": "playing random pieces backwards",
    "trials": "shuffling each variable's trials",
}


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
    def has_verdict(self) -> bool:
        """Whether the recording and all its copies could be tested."""
        return not undecided_rows(self.table).any()

    @property
    def sentence(self) -> str:
        recording = self.table.iloc[0]
        before = with_error(recording["value"], recording["stderr"])
        after = with_error(self.value, self.stderr)
        return (
            f"The recording gives {before} {self.unit}, and after {_CHANGES[self.kind]} it gives "
            f"{after}. {self._verdict()}"
        )

    def _copies_are_irreversible(self) -> bool:
        least_p = self.table["p_value"][1:].min()
        return self.value > _CLEAR * self.stderr and least_p < LEVEL

    def _verdict(self) -> str:
        if self.kind == "reversible" and self._copies_are_irreversible():
            return "That should be zero, so do not trust the estimate."
        if not self.has_verdict:
            subject = "the record" if undecided_rows(self.table)[0] else "a copy"
            return f"No verdict: {subject} is {REASON}."
        if self.kind == "trials":
            return self._shuffle_verdict()
        return "The control finds no irreversibility."

    def _shuffle_verdict(self) -> str:
        part = "that" if self._copies_are_irreversible() else "no detectable"
        is_irreversible = self.table["p_value"][0] < LEVEL
        if is_irreversible and self.excess > _CLEAR * self.excess_stderr:
            meaning = "needs variables from the same trial"
        else:
            meaning = "is not clearly above 0"
        excess = with_error(self.excess, self.excess_stderr)
        return (
            f"The stimulus and each variable's own dynamics explain {part} part. "
            f"The excess, {excess}, {meaning}."
        )

    def _draw(self, figure: Figure) -> None:
        ax = figure.subplots()
        table = self.table
        recording = table[:1]
        copies = table[1:]
        plot_bounds(ax, recording.index, recording, self.unit)
        plot_bounds(ax, copies.index, copies, self.unit, fmt="s", color=GREY)
        ax.set(xticks=table.index, xticklabels=table["data"], xlim=(-0.5, len(table) - 0.5))


def control(
    observables: TimeSeries,
    kind: str = "reversible",
    *,
    repeats: int = 3,
    stimuli: Sequence[object] | None = None,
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
    notes = []
    if kind == "trials":
        length = cutting.trial_length(observables, FEWEST_SHUFFLED)
        if observables.lengths.max() > length:
            observables = _cut_to(observables, length)
            fit = None  # it was made from the uncut trials
            notes.append(f"Every trial was cut to the shortest, {length:,} rows.")
    fit = held_out_fit(observables, fit, seed, progress)

    fits = {"recording": fit}
    for number in with_progress(range(repeats), progress, "control"):
        own_seed = int(np.random.SeedSequence([seed, number]).generate_state(1)[0])
        if kind == "trials":
            copy = shuffled_trials(observables, own_seed, stimuli)
        else:
            copy = reversed_at_random(observables, own_seed)
        fits[f"{_LABELS[kind]} {number + 1}"] = estimate(copy, seed=seed, progress=False)
    table = tabulate(fits.values())
    table.insert(0, "data", list(fits))

    copies = table[1:]
    value = float(copies["value"].mean())
    stderr = float(np.sqrt(np.mean(copies["stderr"] ** 2)))
    return Control(
        table=table,
        unit=f"nats per {fit.unit}",
        warnings=(*notes, *fit.warnings),
        kind=kind,
        value=value,
        stderr=stderr,
        excess=fit.value - value,
        excess_stderr=float(np.hypot(fit.stderr, stderr)),
    )


def _cut_to(observables: TimeSeries, length: int) -> TimeSeries:
    """The observables of the first so many rows of each segment."""
    last_place = cutting.locate(observables).place + cutting.span(observables)
    return cutting.take(observables, np.flatnonzero(last_place < length))
