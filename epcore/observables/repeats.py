"""Finding samples that are copies of earlier ones, as in overlapping epochs.

A copy in a training fold leaks its original in the test fold. But discrete data also repeat by
nature. To tell the two apart, each sample becomes a symbol, and consecutive symbols form words. A
natural repeat soon ends, so longer words are more often distinct. A copy goes on, so they are not.

Overlaps of discrete segments that are out of order show only if they hold a few dozen changes.
"""

import numpy as np
from scipy.ndimage import binary_dilation

from . import tuning
from .rows import Array

_MIX = np.uint64(0x9E3779B97F4A7C15)  # an odd multiplier, for polynomial hashing modulo 2⁶⁴


def quantised(values: Array) -> Array:
    """Whole numbers that are equal where the values differ only by rounding."""
    some = np.unique(values[:: len(values) // 1000 + 1])
    unit = float(np.median(np.abs(some - np.median(some)))) or abs(some[0]) or 1.0
    return np.rint((values * (1e4 / unit)).clip(-1e18, 1e18)).astype(np.int64).view(np.uint64)


def hashed(words: Array) -> Array:
    """One number for each row of a (samples, words) array of unsigned 64-bit integers."""
    return words @ np.cumprod(np.full(words.shape[1], _MIX))


def find(symbols: Array, breaks: Array) -> Array | None:
    """Whether each sample is a copy, or None if none is.

    Args:
        symbols: An unsigned 64-bit number for each sample, equal for equal samples.
        breaks: The first sample of each segment after the first.
    """
    copies = _sliding_windows(symbols, breaks)
    return _copied_words(symbols, breaks) if copies is None else copies


def _sliding_windows(symbols: Array, breaks: Array) -> Array | None:
    """Equal segments that each begin with the end of the one before, however short or plain."""
    lengths = np.diff(breaks, prepend=0, append=len(symbols))
    if len(lengths) < 2 or lengths[0] < 2 or np.ptp(lengths):
        return None
    windows = symbols.reshape(len(lengths), -1)
    earlier, later = windows[:-1], windows[1:]
    busiest = np.count_nonzero(np.diff(earlier), axis=1).argsort()[-tuning.FEWEST_ROWS :]
    for hop in _overlaps(earlier[busiest], later[busiest])[: tuning.FEWEST_ROWS]:
        # Being one step out shows how many symbols differ by chance. Rounding spoils a few too.
        differ, misaligned = (
            np.count_nonzero(shared != later[:, :-hop], axis=1)
            for shared in (earlier[:, hop:], earlier[:, hop - 1 : -1])
        )
        follows = differ <= tuning.NEW_WORDS * misaligned
        _, kind, seen = np.unique(hashed(earlier[:, hop:]), return_inverse=True, return_counts=True)
        # Each kind of overlap counts once, since silence matches anyway. So does a steady cycle,
        # in which the kinds come round in turn.
        share, turn = 1 / seen[kind], len(seen)
        in_turn = share[turn:] @ ((kind[turn:] == kind[:-turn]) - (1 - tuning.NEW_WORDS)) > 0
        telling = misaligned.sum() > tuning.FEWEST_COPIES and not in_turn
        # A few windows may fail to follow, as at the joins of several recordings.
        if telling and share @ ~follows <= tuning.NEW_WORDS * share @ (misaligned > 0):
            copies = np.zeros(windows.shape, bool)
            copies[1:, :-hop] = follows[:, None]
            return copies.ravel()
    return None


def _overlaps(first: Array, second: Array) -> Array:
    """The hops for which some rows have `first[hop:] == second[:-hop]`, the commonest first.

    Rabin–Karp hashing compares all hops at once.
    """
    powers = np.cumprod(np.full(first.shape[1], _MIX))
    ends, starts = np.cumsum((first * powers)[:, ::-1], axis=1), np.cumsum(second * powers, axis=1)
    votes = np.sum(ends[:, -2::-1] == starts[:, -2::-1] * powers[:-1], axis=0)
    return 1 + np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)]


def _copied_words(symbols: Array, breaks: Array) -> Array | None:
    """Copies anywhere. A word is so many runs of equal symbols, so a long pause is not one."""
    starts = np.flatnonzero(np.append(True, symbols[1:] != symbols[:-1]))
    runs = np.diff(starts, append=len(symbols))
    words, length = symbols[starts] * _MIX + runs.view(np.uint64), 1
    # If there are pauses, a segment's ends may cut a run short, and words must not touch them.
    margin = int(len(starts) < (1 - tuning.NEW_WORDS) * len(symbols))
    while length < min(tuning.LONGEST_WORD, len(words) - 1):
        shorter, words = words, (words[:-length] ^ (words[:-length] >> 29)) * _MIX + words[length:]
        length *= 2
        if length == 2:  # too short to tell, and the dearest to count
            continue
        if len(words) - _count_distinct(words) < tuning.FEWEST_COPIES:
            return None
        opens, closes = breaks.searchsorted([starts - margin, starts + runs - 1 + margin], "right")
        at = np.flatnonzero(opens[: len(words)] == closes[length - 1 :])
        if len(at) < tuning.NEW_WORDS * len(words):  # as for pairs of states: read straight through
            at = np.arange(len(words))
        _, first, counts = np.unique(words[at], return_index=True, return_counts=True)
        new, copied = len(first) - _count_distinct(shorter[at]), np.count_nonzero(counts > 1)
        if copied >= tuning.FEWEST_COPIES and new <= tuning.NEW_WORDS * copied:
            begins = np.bincount(np.delete(at, first), minlength=len(starts))
            inside = np.convolve(begins, np.ones(length, int))[: len(starts)] > 0
            return np.repeat(binary_dilation(inside, mask=opens != closes), runs)
    return None


def _count_distinct(words: Array) -> int:
    ordered = np.sort(words)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
