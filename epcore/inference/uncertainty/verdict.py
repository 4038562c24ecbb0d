"""From the evidence to what can be claimed: the error, the interval, and what limits them."""

from dataclasses import dataclass

import numpy as np

from ...observables.protocol import Array, Observables
from ..paper.blocks import block_values
from ..paper.bounds import Bound
from . import diagnostics, interval, tuning
from .diagnostics import Concern
from .evidence import Evidence

UNDECIDED = "memory"  # the `limited_by` of a record that can decide nothing
REASON = "too short for its memory to be tested"


@dataclass(frozen=True)
class Verdict:
    """A bound with its uncertainty. `Estimate` has the same fields, and explains them."""

    value: float
    in_sample: float
    stderr: float
    freedom: int
    interval: tuple[float, float]
    p_value: float
    limited_by: str
    warnings: tuple[str, ...]
    no_verdict: str = ""


def lower_limit(low: float, p_value: float) -> float:
    """The lower end of an interval, if that is positive and the test rejects reversibility."""
    return max(low, 0.0) if p_value <= tuning.SIGNIFICANCE else 0.0


def reach_verdict(observables: Observables, evidence: Evidence, bound: Bound) -> Verdict:
    """Evaluate a bound on the held-out scores, and say how far it can be trusted."""
    if all(Concern.RARE in block.concerns for block in evidence.blocks):
        raise ValueError(
            "Too few samples: no block has enough transitions to fit. Record for longer, or "
            "merge blocks."
        )
    shares = evidence.shares(bound)
    value = float(shares.sum())
    in_sample = evidence.in_sample(bound)
    concerns = _concerns(evidence, bound)
    p_value = evidence.test.p_value
    warnings = observables.warnings
    warnings += diagnostics.describe(concerns, shares, has_lag=observables.overlap > 0)
    if observables.is_exact:
        return Verdict(
            value,
            in_sample,
            stderr=0.0,
            freedom=tuning.UNSTATED_FREEDOM,
            interval=(value, value),
            p_value=p_value,
            limited_by="",
            warnings=warnings,
        )

    stderr, freedom = _standard_error(evidence, bound, value)
    loss = interval.fitting_loss(value, in_sample)
    low, high = interval.interval(
        value,
        stderr,
        freedom,
        loss=loss if evidence.method == "auto" else 0.0,
        unseen=_unseen_reversals(evidence) if bound.exponential else 0.0,
    )
    high = _raised_for_what_was_missed(high, observables, evidence)

    warnings += evidence.warnings
    shows_a_signal = p_value < tuning.SIGNIFICANCE / 2
    cost = loss
    if evidence.clipped_away > tuning.LIMITING_CLIPPING * value:
        cost = max(loss, evidence.clipped_away)
    fit_is_noisy = low <= 0 or cost > tuning.LIMITING_LOSS[evidence.method] * stderr
    was_cut_short = any(found & {Concern.RARE, Concern.CUT_OFF} for found in concerns)
    no_verdict = ""
    if evidence.needed or evidence.test.wanders:
        limited_by = UNDECIDED
        p_value = 1.0
        no_verdict = diagnostics.too_short(evidence.memory, evidence.needed)
        warnings += (no_verdict,)
    elif diagnostics.count_lacking_reversals(concerns, shares):
        limited_by = "reversals"
    elif was_cut_short or (shows_a_signal and fit_is_noisy):
        limited_by = "fitting"
    else:
        limited_by = ""
    if p_value > tuning.SIGNIFICANCE:
        low = min(low, 0.0)
    if value < 0:
        warnings += (diagnostics.NEGATIVE,)
    return Verdict(
        value,
        in_sample,
        stderr=stderr,
        freedom=freedom,
        interval=(low, high),
        p_value=p_value,
        limited_by=limited_by,
        warnings=warnings,
        no_verdict=no_verdict,
    )


def _concerns(evidence: Evidence, bound: Bound) -> list[set[Concern]]:
    """For each block, what went wrong in fitting and what its held-out scores reveal."""
    values = block_values(bound, evidence.held_out.overall())[:, 0]
    return [
        block.concerns | diagnostics.concerns(block.tail, value, bound.exponential)
        for block, value in zip(evidence.blocks, values, strict=True)
    ]


def _standard_error(evidence: Evidence, bound: Bound, value: float) -> tuple[float, int]:
    """With its degrees of freedom."""

    def value_within(included: Array) -> Array:
        return evidence.shares_within(bound, included).sum(axis=0)

    stderr, freedom = interval.jackknife(value_within, len(evidence.transitions))
    if evidence.method == "auto":
        stderr = interval.with_shared_noise(value, stderr)
    return stderr, freedom


def _unseen_reversals(evidence: Evidence) -> float:
    """How far the value could fall for reversals that the record happens to lack.

    One is expected beyond the highest that was seen. With bad luck a few are missing, but such
    luck averages out over blocks.
    """
    missed = 1 + (tuning.MISSED_REVERSALS - 1) / np.sqrt(len(evidence.blocks))
    falls = [interval.exposure(block.tail, missed) for block in evidence.blocks]
    return float(evidence.probabilities @ falls)


def _raised_for_what_was_missed(high: float, observables: Observables, evidence: Evidence) -> float:
    """The upper end, allowing for what was clipped or set aside, or is too weak to show."""
    high += evidence.clipped_away
    set_aside = sum(block.set_aside for block in evidence.blocks)
    share_scored = 1 - set_aside / (observables.n_samples + observables.n_reverse + 1)
    n_terms = sum(block.n_terms for block in evidence.blocks)
    n_transitions = observables.n_samples * observables.attempts
    return max(high / share_scored, interval.resolution(n_terms, n_transitions))
