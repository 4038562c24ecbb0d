"""Signs that an estimate should not be taken at face value, each with its remedy."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from ..observables.protocol import Array
from . import tuning
from .tail import Tail


class Concern(Enum):
    """Each value is the start of a warning."""

    ONE_WAY = "the data are nearly one-way"
    CEILING = "the value nears ln n"
    FEW_EFFECTIVE = "their effective sample size is small"
    RARE = "Too few transitions to fit{where}, which loosens the bound. Record for longer."
    CUT_OFF = 'The ln n cut-off ended the ascent{where}. Use more data, or method="auto".'
    UNCONVERGED = (
        "The fit did not converge{where}, so the bound may be loose. Remove redundant observables."
    )
    UNFITTED = "No θ did better than θ = 0{where}. Check that the observables vary, or try others."


FEW_REVERSALS = (Concern.ONE_WAY, Concern.CEILING, Concern.FEW_EFFECTIVE)
NEGATIVE = (
    "The held-out value is negative, so it shows no EP. There may be none, or it may take more "
    "data or fewer observables."
)
OVERLAP = (
    "Neighbouring samples overlap or are correlated, so the paper's random split leaks training "
    'data into the test set and the value may be too high. Use method="auto".'
)


def too_short(memory: int, needed: int) -> str:
    """The warning for a record that cannot be cut into independent stretches.

    Args:
        memory: In samples.
        needed: The length that this memory calls for, or 0 if the memory has no end in sight.
    """
    if not needed:
        return (
            "The record wanders too slowly for its length: an apparent current could be drift, so "
            "no limit is given. Record at least ten times as long, or remove the slowest changes "
            "with a zero-phase high-pass filter."
        )
    return (
        f"The record is too short for its memory of about {memory:,} samples, as filtered signals "
        f"often are, so no limit is given. Record at least {needed:,} samples, or filter less."
    )


def concerns(tail: Tail | None, value: float, exponential: bool) -> set[Concern]:
    """What a block's held-out scores reveal. The TUR has no `exponential` average to upset."""
    if tail is None:
        return set()
    if not tail.any_score:
        return {Concern.UNFITTED}
    # The part of the mean score that next to no reverse sample is there to answer.
    found, excess = set(), tail.unanswered - tail.answered
    allowed = tuning.ONE_WAY_SHARE * tail.n_forward * max(abs(value), 0.1)  # above noise
    if len(excess) >= tuning.FEWEST_EFFECTIVE / 2 and excess.sum() > allowed:
        found.add(Concern.ONE_WAY)
    if value > tuning.CEILING_SHARE * np.log(min(tail.n_forward, tail.n_reverse)):
        found.add(Concern.CEILING)
    if exponential and tail.effective < min(tuning.FEWEST_EFFECTIVE, tail.n_reverse / 2):
        found.add(Concern.FEW_EFFECTIVE)
    return found


def lacks_reversals(per_block: Sequence[set[Concern]], shares: Array) -> Array:
    """The blocks that do, or none if together they hold next to nothing of the value."""
    lacking = np.array([not found.isdisjoint(FEW_REVERSALS) for found in per_block])
    return lacking & (np.abs(shares) @ lacking >= tuning.NOTABLE_SHARE * np.abs(shares).sum())


def describe(per_block: Sequence[set[Concern]], shares: Array, has_lag: bool) -> tuple[str, ...]:
    """`shares` is each block's value. `has_lag` says whether a sample could span less time."""

    def where(count: int) -> str:
        return f" in {count} of {len(per_block)} blocks" if len(per_block) > 1 else ""

    messages, seen = [], set().union(*per_block)
    if count := lacks_reversals(per_block, shares).sum():
        signs = [concern.value for concern in FEW_REVERSALS if concern in seen]
        detail = f" ({'; '.join(signs)})" if len(per_block) == 1 else ""
        messages.append(
            f"Few reversals were seen{where(count)}{detail}, so the value may be off either way. "
            f"Go by the lower limit, or record for longer{' or use a shorter lag' * has_lag}."
        )
    for concern in Concern:
        count = sum(concern in found for found in per_block)
        # Among many blocks, a few are bound to have nothing to say.
        notable = count > (len(per_block) / 2 if concern is Concern.UNFITTED else 0)
        if notable and concern not in FEW_REVERSALS:
            messages.append(concern.value.format(where=where(count)))
    return tuple(messages)
