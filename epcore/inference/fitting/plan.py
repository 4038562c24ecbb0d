"""What is settled before any block is fitted: the stretches, the learners and the folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import golden

from ..._threads import parallel_map
from ...observables.protocol import Array, Block, Observables
from ..paper.averages import Averages, Functions
from ..solvers.point import Objective
from ..uncertainty import reversibility
from ..uncertainty.tuning import SIGNIFICANCE
from . import linear, memory, tuning
from .contest import Choice, Entrant, choose
from .folds import Fold, Stretches, count_folds, cut_into_stretches, deal
from .learner import Learned, Learner, Portion


@dataclass(frozen=True)
class Plan:
    """What all the blocks share.

    Attributes:
        observables: The samples.
        target: The objective of the bounds.
        functions: Those of the score that the bounds average.
        stretches: Those of the samples.
        learners: The rivals, simplest first.
        folds: The roles of the stretches.
        progress: Whether to draw progress bars.
        choices: For each fold, what a few pilot blocks chose for all; or None.
    """

    observables: Observables
    target: Objective
    functions: Functions
    stretches: Stretches
    learners: Sequence[Learner]
    folds: Sequence[Fold]
    progress: bool | None
    choices: Sequence[Choice | None] | None = None

    @property
    def owner(self) -> Array:
        """(stretches,), the fold in which each is held out."""
        return np.argmax([fold.held_out for fold in self.folds], axis=0)

    def choose(self, wholes: Sequence[Portion], number: int) -> Choice | None:
        """The winner for fold `number`, given each learner's samples of one block."""
        if self.choices is not None:
            return self.choices[number]
        rivals = zip(self.learners, wholes, strict=True)
        entrants = [Entrant(learner, [whole]) for learner, whole in rivals]
        products = [whole.all_products for whole in wholes]
        return self.contest(entrants, self.folds[number], products, wholes[0].block.size)

    def contest(
        self, entrants: Sequence[Entrant], fold: Fold, products: Sequence[Array], n_rows: float
    ) -> Choice | None:
        """The winner, which will score `n_rows` rows. See `highest_limit` for the `products`."""
        # One reversal in a correlated record counts many times, so n is that of independent ones.
        n_independent = max(n_rows / (1 + self.stretches.memory), np.e)
        limit = min(self.highest_limit(fold, products), float(np.log(n_independent)))
        return choose(entrants, fold, self.target, record_size=n_rows, highest_limit=limit)

    def highest_limit(self, fold: Fold, products: Sequence[Array]) -> float:
        """Scores are kept small, unless the stretches outside the fold reject reversibility.

        A score of pure noise lowers the value in proportion to its square, but adds to the error
        only in proportion to its size. Over many blocks, those losses add up.

        Args:
            fold: The stretches' roles.
            products: Each learner's `Portion.all_products`.
        """
        outside = np.ix_(~fold.held_out, ~fold.held_out)
        outcome = reversibility.test([each[outside] for each in products], self.stretches.memory)
        if outcome.p_value < SIGNIFICANCE / 2 and not self.stretches.needed:
            return np.inf
        return tuning.UNPROVEN_LIMIT / self.observables.n_blocks

    def averages(self, block: Block, scores: Array) -> Averages:
        """Of the (rows,) scores of a block without gaps, stretch by stretch."""
        return Averages.measure(block, scores, self.stretches.edges(block.time), self.functions)


def make_plan(
    observables: Observables,
    target: Objective,
    functions: Functions,
    *,
    seed: int,
    progress: bool | None,
) -> Plan:
    """Cut the stretches and deal the folds. If the blocks are alike, let a few choose for all."""
    stretches = cut_into_stretches(observables, memory=memory.measure(observables))
    learners: Sequence[Learner]
    if isinstance(observables, Learned):
        learners = observables.learners(stretches, target, seed)
    else:
        learners = linear.learners(observables, stretches, target)
    rng = np.random.default_rng(seed)
    folds = deal(stretches.count, count_folds(observables), rng)
    plan = Plan(observables, target, functions, stretches, learners, folds, progress=progress)
    if not observables.blocks_alike:
        return plan

    pilots = _pilots(learners[0], observables.n_blocks)
    if len(folds) > tuning.FOLDS_IF_AMPLE and observables.n_samples >= tuning.AMPLE_FOR_SPARSE:
        # Fewer folds save time, and suffice if the fit turns out to be sparse.
        quick = replace(plan, folds=deal(stretches.count, tuning.FOLDS_IF_AMPLE, rng))
        choices = _choose_for_all(quick, pilots)
        if any(choice and choice.sparse for choice in choices):
            return replace(quick, choices=choices)
    return replace(plan, choices=_choose_for_all(plan, pilots))


def _pilots(learner: Learner, n_blocks: int) -> list[Portion]:
    """A few blocks, which the golden ratio spreads evenly over all."""
    wanted = min(tuning.FEWEST_PILOTS + n_blocks // tuning.BLOCKS_PER_PILOT, tuning.MOST_PILOTS)
    pilots: list[Portion] = []
    for index in np.argsort(np.arange(n_blocks) * golden % 1):
        whole = learner.prepare(index)
        if whole.block.size >= tuning.FEWEST_IN_BLOCK:
            pilots.append(whole)
        n_samples = sum(pilot.block.size for pilot in pilots)
        is_ample = len(pilots) >= tuning.FEWEST_PILOTS and n_samples > tuning.ENOUGH_PILOT_SAMPLES
        if is_ample or len(pilots) == wanted:
            break
    return pilots


def _choose_for_all(plan: Plan, pilots: Sequence[Portion]) -> list[Choice | None]:
    """For each fold, the winner on the pilots."""
    if not pilots:
        return [None] * len(plan.folds)
    learner = plan.learners[0]
    n_blocks = plan.observables.n_blocks
    products = np.sum([pilot.all_products for pilot in pilots], axis=0)
    if any(plan.highest_limit(fold, [products]) < np.inf for fold in plan.folds):
        # A signal that is too faint for the pilots may still show in all the blocks together.
        by_block = plan.observables.map_blocks(lambda k: learner.prepare(k).all_products, False)
        products = np.sum(by_block, axis=0)

    n_rows = n_blocks * float(np.mean([pilot.block.size for pilot in pilots]))

    def contest(fold: Fold) -> Choice | None:
        return plan.contest([Entrant(learner, pilots)], fold, [products], n_rows)

    return parallel_map(contest, plan.folds, plan.progress, "choosing")
