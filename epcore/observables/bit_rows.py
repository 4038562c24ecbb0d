"""The observables of one spin's flips, one bit each."""

from collections import namedtuple
from functools import cached_property, wraps
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload_method
from scipy.linalg import eigh

from .kernels import bit_kernels, bit_layout
from .rows import Array, Rows

_DIGITS = 16  # binary digits of a weight; it is then rounded to 1 part in 65,000 of the largest


class BitRows(namedtuple("Bits", "bits n scale"), Rows):
    """Rows whose entry j is +scale[j] where bit j is set, and −scale[j] elsewhere.

    It is a named tuple so that compiled code can take it, and call its methods.

    Attributes:
        bits: (words, columns). A word holds 64 consecutive rows of one column.
        n: The number of rows.
        scale: (columns,), with 0 for the flipping spin itself.
        states: All the states. Every spin's rows have nearly their covariance, so that one
            factorisation can precondition all. None if it would be too noisy or too large.
    """

    states: "BitRows | None" = None

    def scores(self, theta: Array) -> Array:
        amounts = theta * self.scale
        sums = np.full((len(self.bits), 64), -amounts.sum(), np.float32)
        bit_kernels.dot(self.bits, (2 * amounts).astype(np.float32), sums)
        return sums.ravel()[: self.n]

    def weighted_sum(self, weights: Array) -> Array:
        if self.n and (low := weights.min()) < 0:
            return self.weighted_sum(weights - low) + low * self.part_sums(np.array([0, self.n]))[0]
        # Single precision, here and in `gram`, so that `digits` is compiled once.
        return self.rough_sum(weights.astype(np.float32), _DIGITS)

    def rough_sum(self, weights: Array, depth: int = 4) -> Array:
        return -self._products(np.zeros((len(self.bits), 1), np.uint64), weights, depth)[0]

    def gram(self, weights: Array, depth: int = _DIGITS) -> Array:
        return self._products(self.bits, weights.astype(np.float32), depth) * self.scale[:, None]

    def rough_gram(self, weights: Array) -> Array:
        """Rounds the weights coarsely, but not so far that few rows per column keep any weight."""
        is_spread = 15 * weights.sum() > (50 * len(self.scale) + 500) * weights.max()
        # Not through `gram`, since each layer of calls adds to the time of compiling.
        return self._products(self.bits, weights, 4 if is_spread else _DIGITS) * self.scale[:, None]

    def _products(self, others: Array, weights: Array, depth: int) -> Array:
        """Σ weights (±1 of `others`) (±scale), with weights rounded to `depth` binary digits."""
        planes, step, total = bit_kernels.digits(weights, depth)
        counts = np.zeros((others.shape[1], len(self.scale)), np.uint64)
        bit_kernels.count_differing(others, self.bits, planes, counts)
        counts = np.maximum(counts, counts.T) if len(counts) > 1 else counts
        return (total - 2 * step * counts) * self.scale

    @cached_property
    def eigenmodes(self) -> tuple[Array, Array]:
        """Of GᵀG / n, from about 30 rows for each column."""
        some = self.take(np.arange(0, self.n, -(-self.n // (30 * len(self.scale)))))
        return eigh(some.gram(np.ones(some.n), depth=4).astype(np.float32) / some.n, driver="evd")

    def precondition(self, gradient: Array, curvature: float, penalty: Array | float) -> Array:
        if self.states is None:
            return super().precondition(gradient, curvature, penalty)
        (values, vectors), spin = self.states.eigenmodes, self.scale.argmin()
        inverse = 1 / (curvature * (np.maximum(values, 0) + 0.01) + float(np.mean(penalty)))
        solved = vectors @ (inverse * (gradient.astype(np.float32) @ vectors))
        own = vectors @ (inverse * vectors[spin])  # takes the spin itself out of the inverse
        return (solved - own * (solved[spin] / own[spin])).astype(float) * (self.scale > 0)

    def part_sums(self, edges: Array) -> Array:
        sums = np.outer(edges[:-1] - edges[1:], self.scale)
        bit_kernels.add_between(self.bits, 2 * self.scale, edges, sums)
        return sums

    def take(self, rows: Array, spin: int = -1) -> "BitRows":
        """If these are the states and `spin` is given, a set bit means disagreeing with it."""
        wanted = np.zeros(64 * len(self.bits), bool)
        wanted[rows] = True
        mask = np.packbits(wanted, bitorder="little").view(np.uint64)
        out = np.empty((len(rows) // 64 + 2, len(self.scale)), np.uint64)
        bit_layout.compress(self.bits, mask, spin, np.empty(6, np.uint64), out)
        scale = self.scale * (np.arange(len(self.scale)) != spin)
        taken = BitRows(out[: -(-len(rows) // 64)], len(rows), scale)
        taken.states = self if spin >= 0 and len(scale) <= min(4000, self.n / 20) else self.states
        return taken

    def restrict(self, index: Array) -> "BitRows":
        return BitRows(np.ascontiguousarray(self.bits[:, index]), self.n, self.scale[index])


# Lets compiled code call these methods, which Numba compiles from the source above. They are
# registered on the base type so that the fields of a user's own named tuples take precedence.
for name in "scores", "rough_sum", "rough_gram", "_products", "restrict":
    method: Any = getattr(BitRows, name)
    overload_method(types.BaseTuple, name)(wraps(method)(lambda *_, compiled=method: compiled))
