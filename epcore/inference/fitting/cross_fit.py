"""method="auto": the one pipeline that every learner goes through.

    stretches → folds → a contest of calibrated candidates → refit → held-out scores

Every step for a fold uses the other folds alone (cross-fitting; Chernozhukov et al. 2018).
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np

from ..._threads import parallel_map
from ...observables.protocol import Array, Block, Observables
from ..paper.averages import Averages, Functions
from ..solvers.point import Objective, average
from ..uncertainty import diagnostics, reversibility
from ..uncertainty.diagnostics import Concern
from ..uncertainty.evidence import BlockEvidence, Evidence
from ..uncertainty.tail import Tail
from . import tuning
from .calibration import Calibration, calibrate_for_new_data
from .contest import Choice
from .fits import BlockFit, Fits, HeldOut
from .folds import LEFT_OUT
from .learner import Model, Portion, Summary
from .plan import Plan, make_plan
from .recipes import LinearScore, Solution


def _zero_score(training: Portion) -> LinearScore:
    theta = np.zeros(len(training.block.rows.scale))
    return LinearScore(Solution(theta), training.block)


_UNFITTED = Choice(learner=0, refit=_zero_score, calibration=Calibration())


class FoldFit(NamedTuple):
    """A choice, refitted to all the samples outside its fold.

    Attributes:
        choice: What the contest chose.
        model: Its refitted score, with its calibration.
        rows: Whether each of the block's rows is in the fold.
        scores: The calibrated scores of those rows.
        unclipped: The same without the limit.
        training: The averages of the score on the other rows.
    """

    choice: Choice
    model: Model
    rows: Array
    scores: Array
    unclipped: Array
    training: Averages


def cross_fit(
    observables: Observables,
    target: Objective,
    functions: Functions,
    *,
    seed: int,
    progress: bool | None,
) -> Fits:
    """Score each fold of stretches by a fit to the other folds. See `Plan` for the arguments."""
    plan = make_plan(observables, target, functions, seed=seed, progress=progress)
    blocks = observables.map_blocks(partial(_fit_block, plan), progress)

    stretches = plan.stretches
    labels = stretches.label[: observables.n_samples]
    counts = np.bincount(labels[labels != LEFT_OUT], minlength=stretches.count)
    products = np.sum([block.products for block in blocks], axis=0)
    steps = np.ones(stretches.count)
    held_out = blocks[0].held_out
    if held_out is not None:
        steps[held_out.stretch] = held_out.steps
    evidence = Evidence(
        "auto",
        [block.evidence for block in blocks],
        transitions=counts * observables.attempts,
        steps=steps,
        test=reversibility.test(list(products), stretches.memory),
        memory=stretches.memory,
        needed=stretches.needed,
        warnings=diagnostics.repeats(observables.repeated),
    )
    return Fits(blocks, evidence)


def _fit_block(plan: Plan, index: int) -> BlockFit:
    wholes = [learner.prepare(index) for learner in plan.learners]
    fit_fold = partial(_fit_fold, plan, wholes)
    numbers = range(len(plan.folds))
    if plan.observables.n_blocks > 1:  # the blocks already share the cores
        fits = [fit_fold(number) for number in numbers]
    else:
        fits = parallel_map(fit_fold, numbers, plan.progress, "folds")
    return _pool(plan, wholes, fits)


def _fit_fold(plan: Plan, wholes: Sequence[Portion], number: int) -> FoldFit:
    """Choose and refit without fold `number`, then score it. `wholes` has each learner's block."""
    fold = plan.folds[number]
    in_fold = plan.stretches.rows(wholes[0].block, fold.held_out)
    choice = None
    is_large_enough = wholes[0].block.size >= tuning.FEWEST_IN_BLOCK
    if is_large_enough and np.count_nonzero(~in_fold) >= tuning.FEWEST_IN_PART:
        choice = plan.choose(wholes, number)
    choice = choice or _UNFITTED

    whole = wholes[choice.learner]
    training = whole.within(~fold.held_out)
    score = choice.refit(training)
    raw = score(whole.block)
    scores = choice.calibration(raw)
    return FoldFit(
        choice,
        Model(score, choice.calibration),
        rows=in_fold,
        scores=scores[in_fold],
        unclipped=choice.calibration.factor * raw[in_fold],
        training=plan.averages(training.block, scores[~in_fold]),
    )


def _pool(plan: Plan, wholes: Sequence[Portion], fits: Sequence[FoldFit]) -> BlockFit:
    """The value comes from every fold, and the kept score from those that agree with most."""
    kinds = [(fit.choice.learner, fit.model.score.name) for fit in fits]
    commonest, n_agreeing = Counter(kinds).most_common(1)[0]
    learner, name = commonest
    if name and n_agreeing < len(fits):
        name += f" (in {n_agreeing} of {len(fits)} folds)"
    agreeing = [fit for fit, kind in zip(fits, kinds, strict=True) if kind == commonest]
    summary, log_partition = _keep(plan, wholes[learner], agreeing)

    block = wholes[learner].block
    scores = np.empty(block.rows.n, np.float32)
    unclipped = np.empty_like(scores)
    for fit in fits:
        scores[fit.rows] = fit.scores
        unclipped[fit.rows] = fit.unclipped
    concerns = _concerns(fits)
    evidence = BlockEvidence(
        held_out=plan.averages(block, scores),
        training=Averages.stack([fit.training for fit in fits]),
        tail=None if Concern.RARE in concerns else Tail.of(*block.sides(scores)),
        concerns=concerns,
        n_terms=len(summary.coefficients),
        set_aside=sum(_count_set_aside(plan, block, fit) for fit in fits),
        clipped_away=max(average(block.weights[0], unclipped - scores), 0.0),
    )
    held_out = None
    if plan.observables.n_blocks == 1:
        held_out = _held_out(plan, block, fits, scores, unclipped)
    return BlockFit(
        summary,
        log_partition=log_partition,
        evidence=evidence,
        products=[each.all_products for each in wholes],
        chosen=name,
        held_out=held_out,
    )


def _keep(plan: Plan, whole: Portion, fits: Sequence[FoldFit]) -> tuple[Summary, float]:
    """One score for new data, from the folds that chose alike, and its ln⟨e^s⟩_p̃."""
    choice = fits[0].choice
    limit = median(fit.model.calibration.limit for fit in fits)
    is_reverse = whole.block.is_reverse
    scores = np.concatenate([fit.unclipped for fit in fits])
    if is_reverse is not None:
        is_reverse = np.concatenate([is_reverse[fit.rows] for fit in fits])
    last, log_partition = calibrate_for_new_data(scores, is_reverse, limit, plan.target)
    models = [fit.model for fit in fits]
    summary = plan.learners[choice.learner].summary(whole, choice.refit, models, last)
    return summary, log_partition


def _concerns(fits: Sequence[FoldFit]) -> set[Concern]:
    if all(fit.choice is _UNFITTED for fit in fits):
        return {Concern.RARE}
    if not all(fit.model.score.converged for fit in fits):
        return {Concern.UNCONVERGED}
    return set()


def _count_set_aside(plan: Plan, block: Block, fit: FoldFit) -> int:
    set_aside = plan.learners[fit.choice.learner].set_aside
    return 0 if set_aside is None else int(set_aside[block.time[fit.rows]].sum())


def _held_out(
    plan: Plan, block: Block, fits: Sequence[FoldFit], scores: Array, unclipped: Array
) -> HeldOut:
    stretch = plan.stretches.label[block.time]
    fold = plan.owner.astype(np.int8)[stretch]
    steps = np.array([fit.choice.steps for fit in fits], np.float32)[fold]
    models = [fit.model for fit in fits]
    return HeldOut(
        block.time,
        scores,
        stretch=stretch,
        fold=fold,
        steps=steps,
        unclipped=unclipped,
        models=models,
    )
