"""Rows stored as two interleaved halves, so that each of two folds gets its own without a copy."""

from collections.abc import Callable, Sequence

import numpy as np

from .._compile import kernel
from .protocol import Array, Rows


@kernel
def divided(fold: Array, time: Array, held: int) -> tuple[Array, Array]:
    """The rows whose samples lie outside a fold, and those inside it."""
    n_inside = 0
    for sample in time:
        n_inside += int(fold[sample] == held)
    outside, inside = np.empty(len(time) - n_inside, np.int64), np.empty(n_inside, np.int64)
    n_inside = 0
    for row in range(len(time)):
        if fold[time[row]] == held:
            inside[n_inside] = row
            n_inside += 1
        else:
            outside[row - n_inside] = row
    return outside, inside


class Halves(Rows):
    """`members` holds each half's row numbers. `make` gives the rows of any such array."""

    def __init__(self, members: Sequence[Array], make: Callable[[Array], Rows]) -> None:
        self.members, self.make = members, make
        self.parts = [(at, make(at)) for at in members]
        self.n, self.scale = sum(map(len, members)), self.parts[0][1].scale

    def scores(self, theta: Array) -> Array:
        scores = np.empty(self.n, np.float32)
        for at, half in self.parts:
            scores[at] = half.scores(theta)
        return scores

    def weighted_sum(self, weights: Array) -> Array:
        return np.add(*(half.weighted_sum(weights[at]) for at, half in self.parts))

    def rough_gram(self, weights: Array) -> Array:
        return np.add(*(half.rough_gram(weights[at]) for at, half in self.parts))

    def part_sums(self, edges: Array) -> Array:
        return np.add(*(half.part_sums(at.searchsorted(edges)) for at, half in self.parts))

    def take(self, rows: Array) -> Rows:
        for at, half in self.parts:
            if rows is at:
                return half
        return self.make(rows)
