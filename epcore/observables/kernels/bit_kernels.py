"""Arithmetic on (columns, words) arrays of bits, in which a word holds 64 consecutive samples.

The loops are plain, and shaped so that the compiler vectorises them for any processor.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from ..._compile import kernel
from ..protocol import Array
from .intrinsics import add_where_set, popcount, prefetch

_QUADS = 128  # groups of 32 samples handled at a time, to stay in the fastest cache


@kernel(inline="always", needs_jit=True)
def _prefetch_words(bits: Array, column: int, first: int, count: int) -> None:
    start = int64(bits.ctypes.data) + column * bits.strides[0] + 8 * first
    for address in range(start & -64, start + 8 * count, 64):
        prefetch(uint64(address))


@kernel(needs_jit=True)
def dot(bits: Array, theta: Array, place: Array) -> Array:
    """Σ_j θ_j (±1) for the samples at `place`, four columns at a time."""
    used, quads = np.flatnonzero(theta), bits.view(np.int32)
    column, amount = np.zeros(len(used) + 7, np.int64), np.zeros(len(used) + 3, np.float32)
    column[: len(used)], amount[: len(used)] = used, 2 * theta[used]
    room = np.full(64 * bits.shape[1] + 16, -theta.sum(), np.float32)
    out = room[-int64(room.ctypes.data) % 64 // 4 :]
    for first in range(0, quads.shape[1], _QUADS):
        last = min(first + _QUADS, quads.shape[1])
        for k in range(0, len(used), 4):
            for j in column[k + 4 : k + 8]:
                _prefetch_words(bits, j, first // 2, (last - first) // 2)
            a, b = quads[column[k]], quads[column[k + 1]]
            c, d = quads[column[k + 2]], quads[column[k + 3]]
            amounts = amount[k], amount[k + 1], amount[k + 2], amount[k + 3]
            for w in range(uint64(first), uint64(last)):
                sums = int64(out.ctypes.data) + 128 * int64(w)
                add_where_set(sums, (a[w], b[w], c[w], d[w]), amounts)
    for row in range(len(place)):
        out[row] = out[place[row]]
    return out[: len(place)]


@kernel
def _largest(weights: Array) -> np.float32:
    """The largest, or 0. Integer comparisons vectorise, and order positive floats correctly."""
    keys, largest = weights.view(np.int32), np.int32(0)
    for row in range(len(keys)):
        largest = max(largest, keys[row])
    return np.array([largest], np.int32).view(np.float32)[0]


@kernel
def _any_negative(weights: Array) -> bool:
    found = False
    for row in range(len(weights)):
        found |= weights[row] < 0
    return found


@kernel(fastmath=True, error_model="numpy")
def _digits(weights: Array, place: Array, n_words: int, depth: int) -> tuple[Array, Array, Any]:
    """Round weights without bias to sums of `depth` bit planes: (planes, their worth, total)."""
    high, low = _largest(weights), np.float32(0)
    if _any_negative(weights):
        low = weights.min()
    elif len(weights) and weights[0] == weights[-1] and (weights == high).all():
        depth = 1
    step = np.float32(max((high - low) / (2**depth - 1), 1e-36))
    rounded, total = np.empty(len(place), np.uint16), 0
    for row in range(len(place)):
        dither = np.float32(np.int32(np.uint16(row * 40503))) * np.float32(0.96 / 65536)
        rounded[row] = np.int32((weights[row] - low) / step + dither + np.float32(0.02))
        total += rounded[row]
    planes = np.empty((depth + (low < 0), 8 * n_words), np.uint8)
    worth = step * 2.0 ** np.arange(len(planes))
    worth[depth:] = low
    levels = np.zeros(64 * n_words, np.uint8)
    eights = levels.view(np.uint64)
    for digit in range(len(planes)):
        if digit == depth:  # one more plane marks the samples, and carries the negative offset
            levels[place] = 1
        elif digit % 8 == 0:
            for row in range(len(place)):
                levels[place[row]] = rounded[row] >> digit
        shift = uint64(digit % 8 if digit < depth else 0)
        for k in range(len(eights)):  # the product gathers one bit of each byte into the top byte
            lane = (eights[k] >> shift) & uint64(0x0101010101010101)
            planes[digit, k] = (lane * uint64(0x0102040810204080)) >> uint64(56)
    return planes.view(np.uint64), worth, step * total + low * len(place)


@kernel(needs_jit=True)
def weighted(bits: Array, weights: Array, place: Array, depth: int) -> Array:
    """Σ weights (±1) for each column, by counting bits. Weights keep `depth` binary digits."""
    planes, worth, total = _digits(weights, place, bits.shape[1], depth)
    sums = np.full(len(bits), -total)
    for j in range(len(bits)):
        for digit in range(len(planes)):
            where_set = uint64(0)
            for w in range(bits.shape[1]):
                where_set += popcount(bits[j, w] & planes[digit, w])
            sums[j] += 2 * worth[digit] * where_set
    return sums


@kernel(needs_jit=True)
def products(bits: Array, weights: Array, place: Array, depth: int) -> Array:
    """Σ weights (±1)(±1) for each pair of columns, likewise."""
    return _products(bits, *_digits(weights, place, bits.shape[1], depth))


@kernel(needs_jit=True)
def _products(bits: Array, planes: Array, worth: Array, total: float) -> Array:
    sums = np.full((len(bits), len(bits)), total)
    for i in range(len(bits)):
        for j in range(i):
            for digit in range(len(planes)):
                differ = uint64(0)
                for w in range(bits.shape[1]):
                    differ += popcount((bits[i, w] ^ bits[j, w]) & planes[digit, w])
                sums[i, j] -= 2 * worth[digit] * differ
            sums[j, i] = sums[i, j]
    return sums


@kernel(fastmath=True, needs_jit=True)
def rough_products(bits: Array, weights: Array, place: Array) -> Array:
    """`products` with as few digits and words as leave many more rows than columns a weight."""
    total, needed = weights.sum(), 50 * len(bits) + 500
    full_rows = total / max(_largest(weights), 1e-36)
    depth = int(min(np.ceil(np.log2(1 + needed / max(full_rows, 1e-3))), 16))
    planes, worth, total = _digits(weights, place, bits.shape[1], depth)
    stride = max(int(full_rows / (2 * needed)), 1)
    some, part = planes[:, ::stride].copy(), 0.0
    for (digit, _), word in np.ndenumerate(some):
        part += worth[digit] * popcount(word)
    if stride > 1 and part > 0:
        worth *= total / part
        sums = _products(bits[:, ::stride].copy(), some, worth, total)
        # A direction that only skipped rows vary in would look flat, so it gets one row's weight.
        return sums + worth[0] * np.eye(len(bits))
    return _products(bits, planes, worth, total)


@kernel(needs_jit=True)
def compacted(bits: Array, place: Array) -> tuple[Array, Array]:
    """Only the words that hold the samples at `place`, and their places there."""
    runs, moved = word_runs(place, bits.shape[1])
    return copy_runs(bits, runs, np.empty((len(bits), runs[-1, 1]), np.uint64)), moved


@kernel(needs_jit=True)
def word_runs(place: Array, n_words: int) -> tuple[Array, Array]:
    """Where each run of words starts before and after compacting, and the samples' new places."""
    runs, moved = np.zeros((n_words + 1, 2), np.int64), np.empty_like(place)
    previous, count, n_runs = -2, 0, 0
    for row, p in enumerate(place):
        if p >> 6 != previous:
            if p >> 6 != previous + 1:
                runs[n_runs, 0], runs[n_runs, 1] = p >> 6, count
                n_runs += 1
            previous = p >> 6
            count += 1
        moved[row] = 64 * (count - 1) + (p & 63)
    runs[n_runs, 1] = count
    return runs[: n_runs + 1], moved


@kernel(needs_jit=True)
def copy_runs(bits: Array, runs: Array, out: Array) -> Array:
    for j in range(len(bits)):
        source, target = bits[j], out[j]
        for run in range(len(runs) - 1):
            start, end = uint64(runs[run, 0]), uint64(runs[run, 1])
            count = runs[run + 1, 1] - runs[run, 1]
            _prefetch_words(bits, min(j + 1, len(bits) - 1), runs[run, 0], count)
            for k in range(uint64(count)):
                target[end + k] = source[start + k]
    return out


@kernel(needs_jit=True)
def between(bits: Array, edges: Array, scale: Array) -> Array:
    """Σ ±scale for each column between consecutive edges, given as bit positions."""
    sums, filled = np.zeros((len(edges) - 1, len(bits))), np.flatnonzero(edges[1:] > edges[:-1])
    for group in range(0, len(bits), 16):  # columns that stay in the cache while `sums` is written
        for k in filled:
            first, last, count = uint64(edges[k]), uint64(edges[k + 1] - 1), edges[k + 1] - edges[k]
            start, end = first >> uint64(6), last >> uint64(6)
            early, late = (uint64(1) << (first & uint64(63))) - uint64(1), ~last & uint64(63)
            for j in range(uint64(group), uint64(min(group + 16, len(bits)))):
                ones = popcount(bits[j, end] << late) - popcount(bits[j, start] & early)
                for w in range(start, end):
                    ones += popcount(bits[j, w])
                sums[k, j] = (2 * int64(ones) - count) * scale[j]
    return sums


@kernel(needs_jit=True)
def set_bits(words: Array) -> Array:
    """Their positions, in order."""
    count = 0
    for word in words:
        count += int64(popcount(word))
    positions, count = np.empty(count, np.int64), 0
    for w in range(len(words)):
        left = words[w]
        while left:
            below = left - uint64(1)
            positions[count] = 64 * w + int64(popcount(below & ~left))
            left, count = left & below, count + 1
    return positions


@kernel(needs_jit=True)
def disagreements(states: Array, flips: Array, spins: Array) -> Array:
    """For each of a few spins, how often each column differed from it when it flipped."""
    counts = np.zeros((len(spins), len(states)), np.int64)
    for first in range(0, states.shape[1], 512):
        for j in range(len(states)):
            other = states[j, first : first + 512]
            for k, i in enumerate(spins):
                own, flipped = states[i, first : first + 512], flips[i, first : first + 512]
                count = uint64(0)
                for w in range(len(other)):
                    count += popcount((own[w] ^ other[w]) & flipped[w])
                counts[k, j] += np.int64(count)
    return counts
