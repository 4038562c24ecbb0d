"""The bound on held-out samples, and its sum over multipartite blocks (the paper's End Matter).

When only one block i of observables is active in any trajectory, with probability P_i,

    Σ_g = D(P‖P̃) + Σ_i P_i Σ_g^(i).

Observables that are not multipartite are one block, with P = 1. D(P‖P̃) is zero in a steady state
with antisymmetric observables; otherwise the observables supply it as one more block.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..observables.protocol import Array, Block
from .averages import Averages
from .bounds import Bound, Objective
from .result import Estimate, HeldOut, layout_of
from .split import BlockFit, Split
from .uncertainty import diagnostics, interval
from .uncertainty.assessment import assess
from .uncertainty.diagnostics import Concern
from .uncertainty.tail import Tail


@dataclass(frozen=True)
class BlockValue:
    """What is kept of a block once its rows are let go."""

    held_out: Averages  # over each stretch
    training: Averages
    coefficients: Array  # θ for the observables as the user gave them
    log_partition: float  # normalises the trajectory EP, Eq. (8)
    by_term: Array
    concerns: set[Concern]
    unseen: float  # see `interval.unseen_reversals`
    samples: HeldOut | None
    treatment: tuple[int, float, float]  # see `Treatment`
    set_aside: int
    steps: float = 1.0  # units of time that a sample spans, if the score looks further than one


def evaluate(
    split: Split,
    block: Block,
    fits: dict[Objective, BlockFit],
    bounds: Sequence[Bound],
    asymmetry: Array,
) -> dict[str, BlockValue]:
    """Each bound on one block's held-out samples. `asymmetry` is (⟨g⟩_p − ⟨g⟩_p̃)/2."""
    values, n_blocks = {}, split.observables.n_blocks
    for objective, fit in fits.items():
        edges = split.edges(block.time[fit.judged])
        held_out = split.averages(block, fit.scores, edges)
        coefficients = fit.block.to_user(fit.theta)
        theta, log_partition = block.from_user(coefficients), fit.log_partition
        if log_partition is None:
            scores = (block.rows.scores if n_blocks > 1 else block.rows.threaded_scores)(theta)
            log_partition = Averages.measure(block, scores).log_partition[0]
            log_partition += block.offset(coefficients)
        by_term = theta * asymmetry if fit.asymmetry is None else fit.theta * fit.asymmetry
        kept = held_out, fit.training, coefficients, log_partition, by_term
        treatment = fit.weighting, fit.limit, fit.block.offset(coefficients)
        samples = _held_out_samples(split, block, fit) if fit.folds and n_blocks == 1 else None
        found, tail = set(fit.concerns), None
        if block.mass is None and Concern.RARE not in found:
            forward, reverse = fit.scores[: edges[0, -1]], -fit.scores[edges[1, 0] :]
            if forward.size and reverse.size:
                tail = Tail.of(forward, reverse)
            else:
                found.add(Concern.RARE)
        for bound in (bound for bound in bounds if bound.objective is objective):
            concerns, unseen = set(found), 0.0
            if tail is not None:
                value = _value(bound, held_out.over(np.ones((1, split.n_stretches))))[0]
                concerns |= diagnostics.concerns(tail, value, bound.exponential)
                unseen = interval.unseen_reversals(tail, n_blocks) if bound.exponential else 0.0
            values[bound.name] = BlockValue(
                *kept, concerns, unseen, samples, treatment, fit.set_aside
            )
    return values


def add_blocks(split: Split, blocks: list[BlockValue], bound: Bound, p_value: float) -> Estimate:
    """Σ_i P_i Σ_g^(i), with its uncertainty."""
    if all(Concern.RARE in block.concerns for block in blocks):
        raise ValueError(
            "Too few samples: no block has enough transitions to fit. Record for longer, or "
            "merge blocks."
        )
    observables, attempts = split.observables, split.attempts_per_stretch()
    held_out = Averages.stack([block.held_out for block in blocks])
    per_step = np.array([[1 / block.steps] for block in blocks])

    def by_block(stretches: Array) -> Array:
        """P_i Σ_g^(i), on each of the given sets of stretches."""
        score = held_out.over(stretches)
        return score.count / np.maximum(stretches @ attempts, 1) * _value(bound, score) * per_step

    shares = by_block(np.ones((1, split.n_stretches)))[:, 0]
    probabilities = held_out.count.sum(axis=1) / attempts.sum() * per_step[:, 0]
    training = Averages.stack([block.training for block in blocks])
    in_sample = float(probabilities @ _value(bound, training)[:, 0])
    unseen = float(probabilities @ [block.unseen for block in blocks])
    value = float(shares.sum())
    caution = assess(
        split,
        lambda stretches: by_block(stretches).sum(axis=0),
        shares,
        [block.concerns for block in blocks],
        in_sample=in_sample,
        unseen=unseen,
        n_terms=sum(len(block.coefficients) for block in blocks),
        p_value=p_value,
    )
    coefficients = [block.coefficients for block in blocks]
    return Estimate(
        value,
        caution.stderr,
        caution.interval,
        p_value,
        caution.warnings,
        observables.theta(coefficients),
        in_sample,
        bound.name,
        split.method,
        observables.unit,
        observables.n_samples,
        observables.names,
        layout_of(observables),
        coefficients,
        np.array([block.log_partition for block in blocks]),
        *observables.contributions(shares, blocks[0].by_term),
        limited_by_data=caution.limited_by_data,
        held_out=blocks[0].samples,
        **split.describe(blocks),
    )


def _value(bound: Bound, score: Averages) -> Array:
    """0, the trivial bound, where there are no forward or no reverse samples."""
    return np.where(score.has_both_sides, bound.value(score), 0)


def _held_out_samples(split: Split, block: Block, fit: BlockFit) -> HeldOut:
    time, fold = fit.block.time, np.empty(len(fit.judged), np.int8)
    for number, part in enumerate(fit.folds):
        fold[part.judged] = number
    thetas = np.array(
        [
            part.theta if part.block is block else block.from_user(part.block.to_user(part.theta))
            for part in fit.folds
        ],
        np.float32,
    )
    return HeldOut(time, fit.scores, split.stretch[time], fold, thetas)
