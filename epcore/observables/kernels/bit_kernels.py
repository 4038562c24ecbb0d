"""Arithmetic on (words, columns) arrays of bits, in which a word holds 64 consecutive samples.

A bit stands for ±1. The loops are plain, so that they compile quickly and vectorise on any
processor.
"""

import numpy as np
from numba import uint64

from ..._compile import kernel
from ..rows import Array
from .intrinsics import add_where_set, popcount


@kernel(needs_jit=True)
def dot(bits: Array, amounts: Array, sums: Array) -> None:
    """Add to each sample of the (words, 64) `sums` the amounts of the columns that are set."""
    for w in range(len(bits)):
        add_where_set(bits[w], amounts, sums[w])


@kernel(fastmath=True, error_model="numpy", needs_jit=True)
def digits(weights: Array, depth: int) -> tuple[Array, float, float]:
    """Round weights, without bias, to whole multiples of a step.

    Args:
        weights: (samples,), none negative.
        depth: The number of binary digits of the multiples.

    Returns:
        Those digits as (depth, words) bits, the step, and the sum of the rounded weights.
    """
    levels = np.zeros(64 * -(-len(weights) // 64), np.uint8)
    planes, eights = np.empty((depth, len(levels) // 8), np.uint8), levels.view(np.uint64)
    largest, top, total = np.int32(0), np.float32((1 << depth) - 1), 0
    for row in range(len(weights)):  # compared as integers, which vectorises
        largest = max(largest, np.float32(weights[row]).view(np.int32))
    step = max(np.int32(largest).view(np.float32) / top, np.float32(1e-36))
    for digit in range(depth):
        if digit % 8 == 0:
            total = 0
            for row in range(len(weights)):  # multiples of the golden ratio spread evenly
                dither = np.float32(np.int32(np.uint16(row * 40503))) * np.float32(1 / 65536)
                rounded = np.int32(min(np.float32(weights[row]) / step + dither, top))
                levels[row], total = rounded >> digit, total + int(rounded)
        for k in range(len(eights)):  # the product gathers one bit of each byte into the top byte
            lane = (eights[k] >> uint64(digit % 8)) & uint64(0x0101010101010101)
            planes[digit, k] = (lane * uint64(0x0102040810204080)) >> uint64(56)
    return planes.view(np.uint64), float(step), float(step) * total


@kernel(needs_jit=True)
def count_differing(others: Array, bits: Array, planes: Array, counts: Array) -> None:
    """The weighted number of samples in which each of `others` differs from each column of `bits`.

    The weights come from `digits`. `counts` is (other columns, columns), and starts at zero.
    A Gram matrix is symmetric, so most entries below the diagonal are skipped.
    """
    for w in range(len(bits)):
        for first in range(0, len(planes), 4):  # four digits share each load
            some = planes[first : first + 4, w]
            four = some[0], some[1], some[2], some[3]  # a tuple stays in registers
            for i in range(others.shape[1]):
                other = others[w, i]
                for j in range(np.uint64(i & ~7), np.uint64(bits.shape[1])):
                    count, differ = uint64(0), bits[w, j] ^ other
                    for digit in range(4):
                        count += popcount(differ & four[digit]) << uint64(digit)
                    counts[i, j] += count << uint64(first)


@kernel(needs_jit=True)
def add_between(bits: Array, amounts: Array, edges: Array, sums: Array) -> None:
    """Add to the (parts, columns) `sums` a column's amount for each set bit between two edges."""
    for k in range(len(sums)):
        for w in range(edges[k] // 64, (edges[k + 1] + 63) // 64):
            early, late = max(edges[k] - 64 * w, 0), max(64 * w + 64 - edges[k + 1], 0)
            inside = (~uint64(0) << uint64(early)) & (~uint64(0) >> uint64(late))
            for j in range(bits.shape[1]):
                sums[k, j] += amounts[j] * np.int32(popcount(bits[w, j] & inside))
