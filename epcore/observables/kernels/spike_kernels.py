"""Loops over pairs of 0/1 states (y₀, y₁), which touch only the variables that are on.

The variables that are on at time t are `on[offsets[t] : offsets[t + 1]]`, in ascending order, as in
a CSR matrix. Pair number k is the states at `start[k]` and `start[k] + lag`.

A large matrix is visited in bands of `height` rows, so that its entries are in cache. `done` holds,
for each pair, how many of the variables of y₁ the earlier bands have dealt with.
"""

import numpy as np

from ..._compile import kernel
from ..rows import Array

Lists = tuple[Array, Array, Array, int]  # offsets, on, start, lag


@kernel
def multiply(
    lists: Lists, height: int, done: Array, matrix: Array, linear: Array, by_pair: Array, back: bool
) -> None:
    """The linear map from (M, b) to each pair's y₁ᵀ M y₀ + b·(y₁ − y₀), or its transpose.

    Args:
        lists, height, done: See above.
        matrix, linear: M of shape (N, N), and b of shape (N,).
        by_pair: (pairs,). The map's results are added to it.
        back: Whether to go the other way: to add y₁ y₀ᵀ to M and y₁ − y₀ to b, with the weights
            in `by_pair`.
    """
    offsets, on, start, lag = lists

    def visit(array: Array, at: int | tuple[int, int], weight: np.float32) -> np.float32:
        """Add to an entry if going back, and else read it."""
        if back:
            array[at] += weight
        return np.float32(0 if back else array[at])

    for end in range(height, len(linear) + height, height):
        for row, t in enumerate(start):
            before, weight, total = on[offsets[t] : offsets[t + 1]], by_pair[row], np.float32(0)
            after, k = on[offsets[t + lag] : offsets[t + lag + 1]], np.int64(done[row])
            while k + 4 <= len(after) and after[k] < end:  # four rows share each index load
                a, b, c, d = after[k], after[k + 1], after[k + 2], after[k + 3]
                for j in before:
                    two = visit(matrix, (a, j), weight) + visit(matrix, (b, j), weight)
                    total += two + visit(matrix, (c, j), weight) + visit(matrix, (d, j), weight)
                k += 4
            if end >= len(linear):
                for i in after[k:]:
                    for j in before:
                        total += visit(matrix, (i, j), weight)
                for i in after:
                    total += visit(linear, i, weight)
                for j in before:
                    total -= visit(linear, j, -weight)
            done[row] = k
            by_pair[row] += total


@kernel
def count(lists: Lists, latest: Array, totals: Array) -> None:
    """Add each variable's sums of y₀ + y₁ and of y₀ y₁ to the (2, N) `totals`.

    `latest` is (N,) of −1. It keeps the last pair in whose y₀ each variable was on.
    """
    offsets, on, start, lag = lists
    for row, t in enumerate(start):
        for i in on[offsets[t] : offsets[t + 1]]:
            totals[0, i] += 1
            latest[i] = row
        for i in on[offsets[t + lag] : offsets[t + lag + 1]]:
            totals[0, i] += 1
            totals[1, i] += latest[i] == row
