"""method="paper": the optimisation in the supplement of Aguilera, Ito and Kolchinsky."""

from collections.abc import Sequence

import numpy as np

from ..observables.protocol import Array, Block, Observables
from . import diagnostics, memory, tuning
from .ascent import Point, maximise
from .bounds import Bound, Objective, dual_objective, quadratic_objective
from .diagnostics import Concern
from .folds import Folds
from .linear import LinearLearner
from .split import BlockFit, Split


def random_split(counts: tuple[int, int], rng: np.random.Generator) -> Array:
    """For each forward sample and then each reverse one: 0 to train, 1 to validate, 2 to test."""
    parts = (
        np.searchsorted(n * np.array(tuning.PAPER_CUTS), np.arange(n), "right") for n in counts
    )
    return np.concatenate([rng.permutation(part.astype(np.int8)) for part in parts])


def gradient_ascent(
    training: Block, validation: Block, objective: Objective, first_step: float, ceiling: float
) -> tuple[Point, set[Concern]]:
    """Climb from θ = 0 on the training samples, and return the θ that validated best."""
    best = point = Point(training, objective)
    step, best_value, waited = first_step, 0.0, 0
    for _ in range(10_000):  # early stopping comes long before this
        previous = point
        with np.errstate(over="ignore", invalid="ignore"):
            point = Point(training, objective, previous.theta + step * previous.gradient())
            fitted, value = point.value, Point(validation, objective, point.theta).value
        if max(fitted, value) > ceiling:  # n samples cannot establish more than ln n
            return best, {Concern.CUT_OFF}
        waited += 1
        if value > best_value:
            best, best_value, waited = point, value, 0
        if waited == tuning.PAPER_PATIENCE:  # early stopping
            return best, set()
        if not np.isfinite(fitted):
            break
        turn = point.gradient() - previous.gradient()
        if not turn.any():
            return best, set()
        # The short Barzilai–Borwein step. As printed it is negative for a concave objective.
        step = abs(float((point.theta - previous.theta) @ turn)) / float(turn @ turn)
    return best, {Concern.UNCONVERGED}


def newton_step(training: Block, validation: Block) -> tuple[Point, set[Concern]]:
    """Solve K θ̂ = ⟨g⟩_p − ⟨g⟩_p̃ on the training samples, for Eqs. (11) and (12)."""
    origin = Point(training, quadratic_objective)
    tolerance = 1e-7 if origin.is_short() else 2e-4  # digits are dear if K is not factorised
    point = maximise(origin, 1e-9 * training.rows.scale**2, tolerance)  # K may be singular
    scarce = training.size < tuning.SCARCE_SAMPLES_PER_TERM * len(point.theta)
    if scarce and Point(validation, dual_objective, point.theta).value < 0:
        return origin, set()
    return point, set() if point.converged else {Concern.UNCONVERGED}


class PaperSplit(Split):
    """One random split into training, validation and test samples."""

    method = "paper"

    def __init__(self, observables: Observables, bounds: Sequence[Bound], seed: int) -> None:
        super().__init__(observables, bounds, Folds(observables))
        self.gapped = Folds(observables, memory.measure(observables))
        counts = observables.n_samples, observables.n_reverse
        self.part = random_split(counts, np.random.default_rng(seed))
        self.is_judged &= self.part == 2

    def warnings(self) -> tuple[str, ...]:
        leaks = self.observables.overlap > 0 or (
            self.gapped.memory > 0 and not self.observables.blocks_alike
        )
        return super().warnings() + (diagnostics.OVERLAP,) * leaks

    def fit(self, index: int) -> BlockFit:
        learner, block = LinearLearner(self.observables, self.gapped), self.observables.block(index)
        products = learner.stretch_products(self.gapped.without_gaps(block))
        # Gradient ascent depends on the coordinates. Blocks that are alike have only one set.
        if not self.observables.blocks_alike:
            block = self.observables.block(index, conditioned=False)
        block = self.folds.without_gaps(block)
        parts = [block.take(np.flatnonzero(self.part[block.time] == part)) for part in range(3)]
        training, validation, test = parts
        first_step, ceiling = 1 / self.observables.n_variables, np.log(block.size or 1)
        if block.size < tuning.FEWEST_IN_BLOCK or not all(part.size for part in parts):
            best, concerns = Point(training, self.target), {Concern.RARE}
        elif self.target is quadratic_objective:
            best, concerns = newton_step(training, validation)
        else:
            best, concerns = gradient_ascent(training, validation, self.target, first_step, ceiling)
        return self.fit_of(best.theta, (block, training, test), products, concerns)
