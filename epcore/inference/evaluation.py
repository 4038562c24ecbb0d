"""The bound on held-out samples, and its sum over multipartite blocks (the paper's End Matter).

When only one block i of observables is active in any trajectory, with probability P_i,

    Σ_g = D(P‖P̃) + Σ_i P_i Σ_g^(i).

Observables that are not multipartite are one block, with P = 1. D(P‖P̃) is zero in a steady state
with antisymmetric observables; otherwise the observables supply it as one more block.
"""

from collections import Counter

import numpy as np

from ..observables.protocol import Array
from . import diagnostics, interval, tuning
from .averages import Averages
from .bounds import Bound
from .diagnostics import Concern
from .result import Estimate, layout_of
from .split import BlockFit, Split


def add_blocks(split: Split, blocks: list[BlockFit], bound: Bound) -> Estimate:
    """Σ_i P_i Σ_g^(i), with its uncertainty.

    Args:
        split: The plan that gave the fits.
        blocks: Each block's fit for the bound's objective.
        bound: What to evaluate.
    """
    if all(Concern.RARE in block.concerns for block in blocks):
        raise ValueError(
            "Too few samples: no block has enough transitions to fit. Record for longer, or "
            "merge blocks."
        )
    observables, attempts = split.observables, split.attempts_per_stretch()
    judged, steps = Averages.stack([block.judged for block in blocks]), blocks[0].steps

    def by_block(stretches: Array) -> Array:
        """P_i Σ_g^(i), on each of the given sets of stretches: (blocks, sets)."""
        # Scores that span different times are not samples of one distribution.
        parts = ((judged.over(stretches * (steps == span)), span) for span in np.unique(steps))
        total = sum(score.count * _value(bound, score) / span for score, span in parts)
        return total / np.maximum(stretches @ attempts, 1)

    everything = np.ones((1, len(attempts)))
    shares, values = by_block(everything)[:, 0], _value(bound, judged.over(everything))[:, 0]
    probabilities = judged.count @ (np.ones(len(attempts)) / steps) / attempts.sum()
    training = Averages.stack([block.training for block in blocks]).over(everything)
    summaries, value = [block.summary for block in blocks], float(shares.sum())
    coefficients, kept = [summary.coefficients for summary in summaries], summaries[0]
    settings = {name: np.array([s.settings[name] for s in summaries]) for name in kept.settings}
    concerns = [
        block.concerns | diagnostics.concerns(block.tail, found, bound.exponential)
        for block, found in zip(blocks, values, strict=True)
    ]
    p_value, drifts = split.test(np.sum([block.products for block in blocks], axis=0))
    warned = observables.warnings + diagnostics.describe(concerns, shares, observables.overlap > 0)
    in_sample = float(probabilities @ _value(bound, training).mean(axis=(1, 2)))
    set_aside = sum(block.set_aside for block in blocks)

    # Exact probabilities leave no uncertainty.
    stderr, low, high, freedom, limited_by = 0.0, value, value, Estimate.freedom, ""
    if not observables.is_exact:
        is_auto, loss = split.method == "auto", interval.fitting_loss(value, in_sample)
        stderr, freedom = interval.jackknife(lambda sets: by_block(sets).sum(axis=0), len(attempts))
        stderr = interval.with_shared_noise(value, stderr) if is_auto else stderr
        # One reversal is expected beyond the highest seen. Where three are, 5% of runs still see
        # none, but such bad luck averages out over blocks.
        unseen = [interval.exposure(block.tail, 1 + 2 / np.sqrt(len(blocks))) for block in blocks]
        missed = float(probabilities @ unseen) * bound.exponential
        low, high = interval.interval(value, stderr, freedom, loss * is_auto, missed)
        high /= 1 - set_aside / (observables.n_samples + observables.n_reverse + 1)  # scored as 0
        n_transitions = observables.n_samples * observables.attempts
        high = max(high, interval.resolution(sum(map(len, coefficients)), n_transitions))
        warned += split.warnings()
        if split.gapped.needed or drifts:
            limited_by, p_value = "memory", 1.0
            warned += (diagnostics.too_short(split.gapped.memory, split.gapped.needed),)
        elif diagnostics.lacks_reversals(concerns, shares).any():
            limited_by = "reversals"
        elif any(found & {Concern.RARE, Concern.CUT_OFF} for found in concerns) or (
            p_value < tuning.SIGNIFICANCE / 2
            and (low <= 0 or loss > tuning.LIMITING_LOSS[split.method] * stderr)
        ):
            limited_by = "fitting"
        low = low if p_value <= tuning.SIGNIFICANCE else min(low, 0.0)
        warned += (diagnostics.NEGATIVE,) * (value < 0)
    return Estimate(
        value,
        stderr,
        (low, high),
        p_value,
        warned,
        kept.observables.theta(coefficients),
        in_sample,
        bound.name,
        split.method,
        observables.unit,
        observables.n_samples,
        observables.names,
        layout_of(observables),
        coefficients,
        np.array([block.log_partition for block in blocks]),
        *kept.observables.contributions(shares, kept.by_term),
        limited_by_data=bool(limited_by),
        set_aside=set_aside,
        chosen=Counter(block.chosen for block in blocks).most_common(1)[0][0],
        model=kept.model | settings,
        held_out=blocks[0].held_out,
        limited_by=limited_by,
        freedom=freedom,
        memory=split.gapped.memory,
        _checksum=observables.checksum,
    )


def _value(bound: Bound, score: Averages) -> Array:
    """0, the trivial bound, where there are no forward or no reverse samples."""
    return np.where(score.count * score.sums["reverse", "1"] > 0, bound.value(score), 0)
