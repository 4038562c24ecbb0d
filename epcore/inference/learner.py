"""What the pipeline in `cross_fit` asks of anything that learns a score."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..observables.protocol import Array, Block, Observables
from . import tuning
from .bounds import Objective
from .calibration import Calibration
from .folds import Folds


class Score(ABC):
    """A fitted function s of a sample, which is high if the sample looks like a forward one.

    Attributes:
        name: What it is, in words, for `Estimate.chosen`.
        converged: Whether its fit did.
    """

    name = ""
    converged = True

    @abstractmethod
    def __call__(self, block: Block) -> Array:
        """The score of each of a block's rows: (rows,)."""


@dataclass(frozen=True)
class Trial:
    """One way of fitting, as it did on validation samples after learning from others.

    Attributes:
        scores: For each validation block, (rows,). Any scale will do.
        refit: Fits a training block in the same way.
        steps: How many samples' time one score spans. Its window must stay inside one stretch.
        margin: The standard errors by which it must beat the best trial before it.
        linear: Whether the score is an optimum's θ·g, which calibration leaves as it is.
        expected: Whether the training samples alone showed a signal.
        sparse: Whether it has so few terms that a larger training set would barely help.
    """

    scores: Sequence[Array]
    refit: Callable[[Block], Score]
    steps: float = 1.0
    margin: float = tuning.MARGIN
    linear: bool = False
    expected: bool = False
    sparse: bool = False


@dataclass(frozen=True)
class Summary:
    """What an `Estimate` keeps of one block's score.

    Attributes:
        observables: Those that know how to arrange and label `coefficients`.
        coefficients: θ for the observables as the user gave them: (terms,).
        by_term: Each term's contribution: (terms,).
        model: Arrays that are the same for all blocks.
        settings: Numbers that differ between blocks. `Estimate.model` gets an array of each.
    """

    observables: Observables
    coefficients: Array
    by_term: Array = field(default_factory=lambda: np.zeros(1))
    model: dict[str, Array] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)


class Learner(ABC):
    """Turns training samples into scores.

    It may learn from all the samples only what time reversal leaves alone, such as scales.

    Attributes:
        observables: The samples.
        folds: Their stretches.
        set_aside: For each sample, whether it is scored 0 as an artefact; or None.
    """

    observables: Observables
    folds: Folds
    set_aside: Array | None = None

    def block(self, index: int, conditioned: bool = True) -> Block:
        """Block number `index`, without the samples in gaps. See `Observables.block`."""
        return self.folds.without_gaps(self.observables.block(index, conditioned))

    @abstractmethod
    def stretch_products(self, block: Block) -> Array:
        """Inner products of the stretches' sums of antisymmetric features: (stretches, stretches).

        The p-value comes from these. The features should be whitened, and must not be fitted to
        the direction of time.
        """

    @abstractmethod
    def trials(self, splits: Sequence[tuple[Block, Block]], target: Objective) -> Iterable[Trial]:
        """The ways to fit, simplest first.

        Args:
            splits: (training, validation), each made of whole stretches. There is one pair, unless
                the observables have many blocks that are alike.
            target: The objective of the bound.
        """

    @abstractmethod
    def summary(self, block: Block, trial: Trial, fits: list[tuple[Any, Calibration]]) -> Summary:
        """One score for new data.

        Args:
            block: All the samples.
            trial: What most folds chose.
            fits: The `Score` of each of those folds, with its calibration.
        """


class Learned(Observables):
    """Observables that are not fixed in advance, but learned in each fold from the other folds.

    Their `block` holds some fixed terms, from which the data's memory is measured.
    """

    @abstractmethod
    def learners(self, folds: Folds, seed: int) -> list[Learner]:
        """The rivals, simplest first. `linear.learners` gives those of fixed observables."""
