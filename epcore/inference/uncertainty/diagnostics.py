"""Signs that an estimate should not be taken at face value, each with its remedy."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from ...observables.protocol import Array
from . import tuning
from .tail import Tail


class Concern(Enum):
    """Each value is the start of a warning."""

    ONE_WAY = "the data are nearly one-way, with some step that is never reversed"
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
            "no limit is given. Record at least ten times as long. If a steady advance is the "
            'current, keep it, and give an angle its period or use terms="single". Other slow '
            "changes can go, by a zero-phase high-pass filter."
        )
    return (
        f"The record is too short for its memory of about {memory:,} samples, as filtered signals "
        f"often are, so no limit is given. Record at least {needed:,} samples, or filter less."
    )


def repeats(repeated: Array | None) -> tuple[str, ...]:
    """The warning for samples that are copies of earlier ones, if `repeated` marks any."""
    if repeated is None:
        return ()
    return (
        f"{repeated.sum():,} of {len(repeated):,} samples repeat earlier ones, as overlapping "
        "epochs or a file given twice do. Each was counted once.",
    )


def concerns(tail: Tail | None, value: float, exponential: bool) -> set[Concern]:
    """What a block's held-out scores reveal. The TUR has no `exponential` average to upset."""
    if tail is None:
        return set()
    if not tail.any_score:
        return {Concern.UNFITTED}
    found = set()
    if _is_one_way(tail, value):
        found.add(Concern.ONE_WAY)
    if value > tuning.CEILING_SHARE * np.log(min(tail.n_forward, tail.n_reverse)):
        found.add(Concern.CEILING)
    if exponential and tail.effective < min(tuning.FEWEST_EFFECTIVE, tail.n_reverse / 2):
        found.add(Concern.FEW_EFFECTIVE)
    return found


def _is_one_way(tail: Tail, value: float) -> bool:
    """Whether much of the value comes from scores that next to no reverse sample reaches."""
    if len(tail.unanswered) < tuning.FEWEST_UNANSWERED:
        return False
    unanswered_part = (tail.unanswered - tail.answered).sum() / tail.n_forward
    floor = 0.0 if len(tail.unanswered) >= tuning.MANY_UNANSWERED else tuning.SMALLEST_ONE_WAY_VALUE
    return unanswered_part > tuning.ONE_WAY_SHARE * max(abs(value), floor)


def count_lacking_reversals(per_block: Sequence[set[Concern]], shares: Array) -> int:
    """How many blocks saw few reversals, or 0 if they hold next to nothing of the value."""
    lacking = np.array([not found.isdisjoint(FEW_REVERSALS) for found in per_block])
    sizes = np.abs(shares)
    if sizes[lacking].sum() < tuning.NOTABLE_SHARE * sizes.sum():
        return 0
    return int(lacking.sum())


def describe(per_block: Sequence[set[Concern]], shares: Array, has_lag: bool) -> tuple[str, ...]:
    """The warnings.

    Args:
        per_block: Each block's concerns.
        shares: (blocks,), each block's part of the value.
        has_lag: Whether a sample could span less time.
    """
    n_blocks = len(per_block)

    def where(count: int) -> str:
        return f" in {count} of {n_blocks} blocks" if n_blocks > 1 else ""

    messages = []
    n_lacking = count_lacking_reversals(per_block, shares)
    if n_lacking:
        signs = [concern.value for concern in FEW_REVERSALS if concern in per_block[0]]
        detail = where(n_lacking) or f" ({'; '.join(signs)})"
        remedy = "record for longer or use a shorter lag" if has_lag else "record for longer"
        messages.append(
            f"Few reversals were seen{detail}, so the value may be off either way. "
            f"To see more of them, {remedy}."
        )
    for concern in Concern:
        count = sum(concern in found for found in per_block)
        # Among many blocks, a few are bound to have nothing to say.
        tolerated = n_blocks / 2 if concern is Concern.UNFITTED else 0
        if count > tolerated and concern not in FEW_REVERSALS:
            messages.append(concern.value.format(where=where(count)))
    return tuple(messages)
