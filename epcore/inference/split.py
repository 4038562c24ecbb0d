"""Which samples choose θ and which judge it. Each method is a subclass of `Split`.

A *stretch* is a run of consecutive samples. Errors come from the scatter between stretches.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..observables.protocol import Array, Block, Observables
from ..observables.weighting import Weighting
from . import tuning
from .averages import Averages
from .bounds import Bound, Objective, kim_otsubo_objective
from .uncertainty import reversibility
from .uncertainty.diagnostics import Concern

LEFT_OUT = -1


@dataclass
class BlockFit:
    """One block's θ, and the scores of the rows that judge it."""

    block: Block  # in whose coordinates θ is
    theta: Array
    judged: Array  # row numbers
    scores: Array
    training: Averages
    concerns: set[Concern] = field(default_factory=set)
    log_partition: float | None = None  # ln⟨e^(θ·g)⟩_p̃, where fitting has found it
    folds: Sequence["BlockFit"] = ()
    # Where samples were weighted and scores saturated; see auto/robust.py.
    weighting: Weighting = Weighting.PLAIN
    limit: float = np.inf
    asymmetry: Array | None = None
    set_aside: int = 0


class Split(ABC):
    """A plan for all the samples, forward ones first."""

    method: str

    def __init__(self, observables: Observables, bounds: Sequence[Bound], n_stretches: int) -> None:
        self.observables, self.n_stretches = observables, n_stretches
        self.objectives: list[Objective] = list(dict.fromkeys(bound.objective for bound in bounds))
        self.functions = {name: f for bound in bounds for name, f in bound.functions.items()}
        sides = [(observables.n_samples, observables.breaks), (observables.n_reverse, ())]
        labels = [stretch_labels(n, n_stretches, cuts, observables.overlap) for n, cuts in sides]
        self.stretch, marks = np.concatenate(labels), np.arange(n_stretches + 1, dtype=np.int8)
        ahead, back = (np.maximum.accumulate(side).searchsorted(marks) for side in labels)
        self.cuts = np.array([ahead, observables.n_samples + back if len(labels[1]) else ahead])
        self.is_judged = self.stretch != LEFT_OUT

    def block(self, index: int, conditioned: bool = True) -> Block:
        return self.trimmed(self.observables.block(index, conditioned))

    def trimmed(self, block: Block) -> Block:
        """Without the samples that overlap an earlier stretch."""
        if self.observables.overlap:
            return block.take(np.flatnonzero(self.stretch[block.time] != LEFT_OUT))
        return block

    def edges(self, time: Array) -> Array:
        """For each side, the rows at which each stretch starts, and at which the last ends."""
        return time.searchsorted(self.cuts)

    def attempts_per_stretch(self) -> Array:
        """How many transitions the judged forward samples of each stretch stand for."""
        time = np.flatnonzero(self.is_judged[: self.observables.n_samples])
        return np.diff(self.edges(time)[0]) * self.observables.attempts

    def evidence(self, index: int, block: Block) -> list[reversibility.Evidence]:
        """Against reversibility, from each version of the block that is fitted."""
        return [reversibility.evidence(block, self.edges(block.time))]

    def describe(self, blocks: Sequence[Any]) -> dict[str, Any]:
        """Further fields of the `Estimate`, from the blocks' values."""
        return {}

    def fit(self, index: int, block: Block) -> dict[Objective, BlockFit]:
        """Fit block number `index` for each objective."""
        fits: dict[Objective, BlockFit] = {}
        for as_given in (False, True):
            if group := [o for o in self.objectives if self.fits_as_given(o) == as_given]:
                used = self.block(index, conditioned=False) if as_given else block
                fits |= zip(group, self.fit_block(used, group), strict=True)
        return fits

    def fits_as_given(self, objective: Objective) -> bool:
        """Whether the observables must keep their origin, on which Σ_KO depends."""
        return objective is kim_otsubo_objective and self.observables.n_reverse > 0

    @abstractmethod
    def fit_block(self, block: Block, objectives: list[Objective]) -> list[BlockFit]:
        """One fit for each objective."""

    def averages(self, block: Block, scores: Array, edges: Array | None = None) -> Averages:
        return Averages.measure(block, scores, edges, self.functions)

    def unfitted(self, block: Block, judged: Array) -> BlockFit:
        """θ = 0, for a block with too few samples."""
        scores, theta = np.zeros(block.rows.n, np.float32), np.zeros(len(block.rows.scale))
        nothing = self.averages(block, scores, np.zeros((2, 2), int))
        return BlockFit(block, theta, judged, scores[judged], nothing, {Concern.RARE})


def count_stretches(observables: Observables) -> int:
    """Refuses a record too short to hold some of it out."""
    n = min(observables.n_samples, observables.n_reverse or observables.n_samples)
    needed = max(tuning.FEWEST_SAMPLES, tuning.SAMPLES_PER_OVERLAP * observables.overlap)
    if n < needed:
        raise ValueError(
            f"Too few samples: {n}, where at least {needed} are needed to hold some out. Record "
            f"for longer{' or shorten the lag' * (observables.overlap > 0)}, and check that the "
            "data are not transposed: rows are time."
        )
    return tuning.STRETCHES if n >= tuning.SHORT_RECORD * needed else tuning.STRETCHES // 2


def stretch_labels(
    n_samples: int, count: int, breaks: Sequence[int] | Array, overlap: int
) -> Array:
    """The stretch of each sample. Cuts move to a nearby segment boundary where there is one.

    After any other cut, samples that share time with the stretch before are labelled LEFT_OUT, so
    that no test sample overlaps a training sample.
    """
    cuts = np.arange(1, count) * n_samples // count
    boundaries = np.concatenate([[0], breaks, [n_samples]]).astype(int)
    after = boundaries.searchsorted(cuts)
    nearest = boundaries[after - (cuts - boundaries[after - 1] < boundaries[after] - cuts)]
    cuts = np.where(np.abs(nearest - cuts) < tuning.CUT_MAY_MOVE * n_samples / count, nearest, cuts)
    labels = np.repeat(np.arange(count, dtype=np.int8), np.diff(cuts, prepend=0, append=n_samples))
    for cut in cuts[~np.isin(cuts, boundaries)]:
        labels[cut : min(cut + overlap, boundaries[boundaries.searchsorted(cut)])] = LEFT_OUT
    return labels
