"""The two methods that fit a single θ to each block: the paper's recipe, and the exact solution."""

from functools import partial

import numpy as np

from ...observables.protocol import Array, Block, Observables
from ..paper import recipe
from ..paper.averages import Averages, Functions
from ..paper.exact import solve_exactly
from ..paper.objectives import kim_otsubo_objective, quadratic_objective
from ..paper.recipe import Stop
from ..solvers.point import Objective
from ..uncertainty import diagnostics, reversibility
from ..uncertainty.diagnostics import Concern
from ..uncertainty.evidence import BlockEvidence, Evidence
from ..uncertainty.tail import Tail
from . import memory, tuning
from .fits import BlockFit, Fits
from .folds import LEFT_OUT, cut_into_stretches
from .linear import LinearLearner

_CONCERNS = {
    Stop.DONE: set[Concern](),
    Stop.CUT_OFF: {Concern.CUT_OFF},
    Stop.UNCONVERGED: {Concern.UNCONVERGED},
}
_ROUNDING = 1e-11  # exact means that differ by a smaller share of their size are equal


def fit_as_in_the_paper(
    observables: Observables,
    target: Objective,
    functions: Functions,
    *,
    seed: int,
    progress: bool | None,
) -> Fits:
    """One random split into training, validation and test samples.

    Args:
        observables: The samples.
        target: The objective of the bounds.
        functions: Those of the score that the bounds average.
        seed: Fixes the split.
        progress: Whether to draw a progress bar.
    """
    # The split ignores the data's memory, but the test of reversibility does not.
    stretches = cut_into_stretches(observables)
    gapped = cut_into_stretches(observables, memory=memory.measure(observables))
    learner = LinearLearner(observables, stretches, target)
    rng = np.random.default_rng(seed)
    counts = observables.n_samples, observables.n_reverse
    role = np.concatenate([recipe.random_split(count, rng) for count in counts])

    def fit_block(index: int) -> BlockFit:
        block = observables.block(index)
        tested = gapped.without_gaps(block)
        sums = reversibility.stretch_sums(tested, gapped.edges(tested.time))
        products = reversibility.whitened_products(tested, sums)
        # Gradient ascent depends on the coordinates. Blocks that are alike have only one set.
        if not observables.blocks_alike:
            block = observables.block(index, conditioned=False)
        return _follow_the_recipe(learner, stretches.without_gaps(block), role, functions, products)

    blocks = observables.map_blocks(fit_block, progress)
    is_tested = (role == recipe.TEST) & (stretches.label != LEFT_OUT)
    tested = np.flatnonzero(is_tested[: observables.n_samples])
    products = np.sum([block.products for block in blocks], axis=0)
    warnings = diagnostics.repeats(observables.repeated)
    if observables.overlap or (gapped.memory and not observables.blocks_alike):
        warnings += (diagnostics.OVERLAP,)
    evidence = Evidence(
        "paper",
        [block.evidence for block in blocks],
        transitions=np.diff(stretches.edges(tested)[0]) * observables.attempts,
        steps=np.ones(stretches.count),
        test=reversibility.test(list(products), gapped.memory),
        memory=gapped.memory,
        needed=gapped.needed,
        warnings=warnings,
    )
    return Fits(blocks, evidence)


def _follow_the_recipe(
    learner: LinearLearner, block: Block, role: Array, functions: Functions, products: Array
) -> BlockFit:
    """Fit and test one block. `role` is that of each sample in the random split."""
    role = role[block.time]
    training = block.take(np.flatnonzero(role == recipe.TRAINING))
    validation = block.take(np.flatnonzero(role == recipe.VALIDATION))
    test = block.take(np.flatnonzero(role == recipe.TEST))
    if block.size < tuning.FEWEST_IN_BLOCK or not min(training.size, validation.size, test.size):
        theta = np.zeros(len(block.rows.scale))
        concerns = {Concern.RARE}
    else:
        if learner.target is quadratic_objective:
            theta, stop = recipe.newton_step(training, validation, cut_off=np.log(block.size))
        else:
            theta, stop = recipe.gradient_ascent(
                training,
                validation,
                learner.target,
                first_step=1 / learner.observables.n_variables,
                cut_off=np.log(block.size),
            )
        concerns = _CONCERNS[stop]

    edges = learner.stretches.edges
    seen = Averages.measure(training, training.rows.scores(theta), edges(training.time), functions)
    scores = test.rows.scores(theta)
    evidence = BlockEvidence(
        held_out=Averages.measure(test, scores, edges(test.time), functions),
        training=Averages.stack([seen]),
        tail=None if Concern.RARE in concerns else Tail.of(*test.sides(scores)),
        concerns=concerns,
        n_terms=len(block.to_user(theta)),
    )
    log_partition = float(seen.overall().log_partition[0])
    return BlockFit(learner.summary_of(block, theta), log_partition, evidence, [products])


def fit_exactly(
    observables: Observables, target: Objective, functions: Functions, *, progress: bool | None
) -> Fits:
    """All the rows choose θ, and all of them judge it. See `fit_as_in_the_paper`."""
    learner = LinearLearner(observables, cut_into_stretches(observables, count=1), target)
    solved = observables.map_blocks(partial(_solve_block, learner, functions), progress)
    blocks = [block for block, _ in solved]
    # The process is reversible, as far as g can tell, if the means differ only by rounding.
    asymmetry = sum(asymmetry for _, asymmetry in solved)
    evidence = Evidence(
        "exact",
        [block.evidence for block in blocks],
        transitions=np.ones(1),
        steps=np.ones(1),
        test=reversibility.Outcome(p_value=1.0 if asymmetry < _ROUNDING else 0.0),
    )
    return Fits(blocks, evidence)


def _solve_block(
    learner: LinearLearner, functions: Functions, index: int
) -> tuple[BlockFit, float]:
    """The fit, and the largest relative difference between a forward and a reverse mean."""
    # Σ_KO depends on the origin of the observables, so they may not be centred.
    conditioned = learner.target is not kim_otsubo_objective
    block = learner.observables.block(index, conditioned)
    ascent = solve_exactly(block, learner.target)
    coefficients = block.to_user(ascent.point.theta)
    theta = block.from_user(coefficients)  # without an arbitrary intercept
    edges = learner.stretches.edges(block.time)
    averages = Averages.measure(block, block.rows.scores(theta), edges, functions)
    evidence = BlockEvidence(
        held_out=averages,
        training=Averages.stack([averages]),
        tail=None,
        concerns=set() if ascent.converged else {Concern.UNCONVERGED},
        n_terms=len(coefficients),
    )
    differences = block.rows.weighted_sum(np.add(*block.weights))
    asymmetry = np.abs(differences / (block.rows.scale + 1e-300)).max() / 2
    log_partition = float(averages.overall().log_partition[0])
    fit = BlockFit(learner.summary_of(block, theta), log_partition, evidence, products=[])
    return fit, float(asymmetry)
