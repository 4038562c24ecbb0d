"""Arranging bits as (words, columns), in which a word holds 64 consecutive samples of one column.

Both algorithms are from Warren, Hacker's Delight (2nd edition, sections 7-3 and 7-4).
"""

import numpy as np
from numba import uint64

from ..._compile import kernel
from ..rows import Array
from ..tuning import CHUNK
from .intrinsics import popcount


def transpose(rows: Array, n_columns: int) -> Array:
    """From (samples, bytes) of bits, packed sample by sample in whole words."""
    out, width = np.empty((-(-len(rows) // 64), n_columns), np.uint64), 8 * rows.shape[1]
    for first in range(0, len(out), step := CHUNK // (8 * width) + 1):
        words = rows[64 * first : 64 * (first + step)].view(np.uint64)
        words = np.pad(words, [(0, -len(words) % 64), (0, 0)])
        squares = words.reshape(-1, 64, words.shape[1]).swapaxes(0, 1).copy()
        for half in 32, 16, 8, 4, 2, 1:  # swap the off-diagonal quarters of ever smaller squares
            low, high = squares.reshape(32 // half, 2, -1).swapaxes(0, 1)
            swap = (low >> np.uint64(half) ^ high) & np.uint64(2**64 // (2**half + 1))
            low ^= swap << np.uint64(half)
            high ^= swap
        out[first : first + step] = np.moveaxis(squares, 0, 2).reshape(-1, width)[:, :n_columns]
    return out


@kernel(needs_jit=True)
def compress(bits: Array, wanted: Array, reference: int, moves: Array, out: Array) -> None:
    """Keep some samples of every column, and close the gaps.

    Args:
        bits: (words, columns).
        wanted: (words,), with a bit set for each sample to keep.
        reference: If not negative, a bit of the result is set where it differs from this column's.
        moves: Room for six words.
        out: Room for the result and two rows more.
    """
    filled, one = uint64(0), uint64(1)
    out[0] = 0  # every later row is written before it is added to
    for w in range(len(wanted)):
        mask, gaps = wanted[w], ~wanted[w] << one
        if not mask:
            continue
        # A bit moves down by the number of gaps below it, one binary digit of that at a time.
        for digit in range(6):
            odd = gaps
            for k in range(6):
                odd ^= odd << uint64(1 << k)
            moves[digit], gaps = (odd & mask) >> uint64(1 << digit), gaps & ~odd
            mask = mask & ~odd | moves[digit]
        own, shift = bits[w, reference] * uint64(reference >= 0), filled & uint64(63)
        row, low, high = bits[w], out[filled >> uint64(6)], out[(filled >> uint64(6)) + one]
        landing = moves[0], moves[1], moves[2], moves[3], moves[4], moves[5]
        for j in range(len(row)):
            word = row[j] ^ own
            for digit in range(6):
                word ^= (word ^ word >> uint64(1 << digit)) & landing[digit]
            word &= mask
            low[j] |= word << shift
            high[j] = word >> one >> (uint64(63) - shift)
        filled += popcount(mask)
