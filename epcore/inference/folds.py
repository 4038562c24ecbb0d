"""Which samples may train a score and which may judge it.

The record is cut into *stretches* of consecutive samples, with gaps that make them independent
(blocked cross-validation with buffers; Racine 2000). Errors come from the scatter between them.
"""

from collections.abc import Sequence

import numpy as np

from ..observables.protocol import Array, Block, Observables
from . import tuning

LEFT_OUT = -1


class Folds:
    """The stretch of each sample, and the role of each stretch in each fold.

    Args:
        observables: The samples.
        memory: How many samples must lie between two stretches. See `memory.measure`.
        n_stretches: How many stretches. By default, as many as the length and the memory allow.

    Attributes:
        stretch: (samples,), forward samples first. LEFT_OUT marks gaps and repeated samples.
        needed: How many samples this memory calls for, if there are fewer; else 0.
        fold: (stretches,), the fold that each is held out in. `deal` sets it.
        validates: (folds, stretches), whether a stretch validates the choices for a fold.
    """

    def __init__(self, observables: Observables, memory: int = 0, n_stretches: int = 0) -> None:
        n, self.memory = observables.n_samples, memory
        repeated = observables.repeated
        fresh = np.ones(n + observables.n_reverse, bool) if repeated is None else ~repeated
        sides = [side for side in np.split(fresh, [n]) if side.size]
        fewest = min(int(side.sum()) for side in sides)
        self.n_stretches = n_stretches or _count_stretches(fewest, observables.overlap, memory)
        longest_gap = fewest // (2 * tuning.FEWEST_STRETCHES)  # leaves half of each stretch
        self.needed = 2 * tuning.FEWEST_STRETCHES * memory * (memory > longest_gap)
        self.stretch = np.full(len(fresh), LEFT_OUT, np.int8)
        gap = min(2 * memory, longest_gap)  # twice, since a filter rings on faintly
        for side, breaks, offset in zip(sides, (observables.breaks, ()), (0, n), strict=False):
            kept, before = np.flatnonzero(side), np.append(0, side).cumsum()
            self.stretch[offset + kept] = stretch_labels(
                len(kept), self.n_stretches, before.take(breaks), observables.overlap, gap
            )
        numbers = np.arange(self.n_stretches + 1, dtype=np.int8)
        latest = (np.maximum.accumulate(side) for side in np.split(self.stretch, [n]))
        ahead, back = (side.searchsorted(numbers) for side in latest)
        self._cuts = np.array([ahead, n + back if observables.n_reverse else ahead])

    def deal(self, n_folds: int, rng: np.random.Generator) -> None:
        """Give neighbouring stretches to different folds, so that every fold spans the record."""
        rounds = [rng.permutation(n_folds) for _ in range(0, self.n_stretches, n_folds)]
        self.n_folds, self.fold = n_folds, np.concatenate(rounds)[: self.n_stretches]
        self.validates = np.zeros((n_folds, self.n_stretches), bool)
        for held in range(n_folds):
            first, every = rng.integers(tuning.VALIDATE_EVERY), tuning.VALIDATE_EVERY
            self.validates[held, np.flatnonzero(self.fold != held)[first::every]] = True

    def without_gaps(self, block: Block) -> Block:
        """The rows of a block that belong to some stretch."""
        if self.stretch.min() > LEFT_OUT:
            return block
        return block.take(np.flatnonzero(self.stretch[block.time] != LEFT_OUT))

    def rows(self, block: Block, stretches: Array) -> Array:
        """Whether each row of a block without gaps lies in one of the marked stretches: (rows,)."""
        edges = self.edges(block.time)[: 1 + (block.is_reverse is not None)]
        return np.concatenate([stretches.repeat(side[1:] - side[:-1]) for side in edges])

    def edges(self, time: Array) -> Array:
        """The rows at which each stretch starts, and the last ends: (2, stretches + 1).

        The first line is for forward samples, and the second for reverse ones.
        """
        return time.searchsorted(self._cuts.astype(time.dtype))  # or NumPy would convert `time`


def _count_stretches(n_samples: int, overlap: int, memory: int) -> int:
    needed = max(tuning.FEWEST_SAMPLES, tuning.SAMPLES_PER_OVERLAP * overlap)
    if n_samples < needed:
        raise ValueError(
            f"Too few samples: {n_samples}, where at least {needed} are needed to hold some out. "
            f"Record for longer{' or shorten the lag' * (overlap > 0)}, and check that the "
            "data are not transposed: rows are time."
        )
    most = tuning.STRETCHES // (1 if n_samples >= 8 * needed else 2)
    affordable = n_samples // max(tuning.MEMORIES_PER_STRETCH * memory, 1)
    return int(np.clip(affordable, tuning.FEWEST_STRETCHES, most))


def stretch_labels(
    n_samples: int, count: int, breaks: Sequence[int] | Array, overlap: int, memory: int = 0
) -> Array:
    """The stretch of each sample, or LEFT_OUT: (n_samples,).

    Args:
        n_samples: The length of the record.
        count: The number of stretches.
        breaks: Where segments start. A cut moves to one if it is near.
        overlap: Samples left out after a cut inside a segment, since they share time with others.
        memory: Samples left out after any cut. Segments may be pieces of one filtered signal.
    """
    cuts = np.arange(1, count) * n_samples // count
    boundaries = np.concatenate([[0], breaks, [n_samples]]).astype(int)
    after = boundaries.searchsorted(cuts)
    nearest = boundaries[after - (cuts - boundaries[after - 1] < boundaries[after] - cuts)]
    cuts = np.where(np.abs(nearest - cuts) < tuning.CUT_MAY_MOVE * n_samples / count, nearest, cuts)
    labels = np.repeat(np.arange(count, dtype=np.int8), np.diff(cuts, prepend=0, append=n_samples))
    for cut, segment_end in zip(cuts, boundaries[boundaries.searchsorted(cuts)], strict=True):
        labels[cut : max(min(cut + overlap, segment_end), cut + memory)] = LEFT_OUT
    return labels
