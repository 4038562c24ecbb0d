"""What the three methods have in common: `paper`, `exact` and `cross_fit` each subclass `Split`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..observables.protocol import Array, Block, Observables
from . import reversibility
from .averages import Averages
from .bounds import Bound
from .diagnostics import Concern
from .folds import LEFT_OUT, Folds
from .learner import Summary
from .linear import LinearLearner
from .result import HeldOut
from .tail import Tail


@dataclass
class BlockFit:
    """One block's score, and how it did on the samples that judge it.

    Attributes:
        products: Each learner's `stretch_products`.
        summary: The score, as the result keeps it.
        judged: The averages on the judging samples, stretch by stretch.
        training: The averages on the samples that it learned from, by fold and stretch.
        log_partition: ln⟨e^s⟩_p̃, which normalises the trajectory EP of Eq. (8).
        tail: Of the judging samples' scores; None if there is nothing to be uncertain about.
        steps: How many samples' time a score spans, in all stretches or in each.
    """

    products: Sequence[Array]
    summary: Summary
    judged: Averages
    training: Averages
    log_partition: float
    tail: Tail | None
    concerns: set[Concern]
    steps: Array | float = 1.0
    chosen: str = ""
    set_aside: int = 0
    held_out: HeldOut | None = None


class Split(ABC):
    """A plan for fitting each block on some samples and judging it on others.

    Attributes:
        target: The objective, which all the `bounds` share.
        folds: The stretches whose scatter gives the error.
        gapped: The stretches of the test of reversibility, with gaps as long as the memory.
    """

    method: str

    def __init__(self, observables: Observables, bounds: Sequence[Bound], folds: Folds) -> None:
        self.observables, self.folds, self.gapped = observables, folds, folds
        self.target = bounds[0].objective
        self.functions = {name: f for bound in bounds for name, f in bound.functions.items()}
        self.is_judged = folds.stretch != LEFT_OUT

    @abstractmethod
    def fit(self, index: int) -> BlockFit:
        """Fit and judge block number `index`."""

    def test(self, products: Array) -> tuple[float, bool]:
        """See `reversibility.test`."""
        return reversibility.test(list(products), self.gapped.memory)

    def warnings(self) -> tuple[str, ...]:
        """About the samples that the plan leaves out, or should."""
        if (repeated := self.observables.repeated) is None:
            return ()
        return (
            f"{repeated.sum():,} of {len(repeated):,} samples repeat earlier ones, as overlapping "
            "epochs or a file given twice do. Each was counted once.",
        )

    def attempts_per_stretch(self) -> Array:
        """How many transitions the judged forward samples of each stretch stand for."""
        time = np.flatnonzero(self.is_judged[: self.observables.n_samples])
        return np.diff(self.folds.edges(time)[0]) * self.observables.attempts

    def averages(self, block: Block, scores: Array) -> Averages:
        """Of the (rows,) scores of a block without gaps, stretch by stretch."""
        return Averages.measure(block, scores, self.folds.edges(block.time), self.functions)

    def fit_of(
        self, theta: Array, blocks: Sequence[Block], products: Array, concerns: set[Concern]
    ) -> BlockFit:
        """The fit of a single θ, in the coordinates of the (whole, training, judging) blocks."""
        whole, training, judging = blocks
        seen = self.averages(training, training.rows.scores(theta))
        scores = judging.rows.scores(theta)
        judged = self.averages(judging, scores)
        summary = LinearLearner(self.observables, self.folds).summary_of(whole, theta)
        sampled = whole.mass is None and Concern.RARE not in concerns
        tail = Tail.of(*judging.sides(scores)) if sampled else None
        log_partition = seen.over(np.ones((1, self.folds.n_stretches))).log_partition[0]
        fitted = Averages.stack([seen])
        return BlockFit([products], summary, judged, fitted, log_partition, tail, concerns)
