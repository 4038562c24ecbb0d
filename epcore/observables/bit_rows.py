"""The observables of one spin's flips, one bit each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from .kernels import bit_kernels, bit_layout
from .rows import Array, Rows

_DIGITS = 16  # binary digits of a weight; it is then rounded to 1 part in 65,000 of the largest


@dataclass
class BitRows(Rows):
    """Rows whose entry j is +scale[j] where bit j is set, and −scale[j] elsewhere.

    Attributes:
        bits: (words, columns). A word holds 64 consecutive rows of one column.
        scale: (columns,), with 0 for the flipping spin itself.
        states: All the states. Every spin's rows have nearly their covariance, so that one
            factorisation can precondition all. None if it would be too noisy or too large.
    """

    bits: Array
    n: int
    scale: Array
    states: "BitRows | None" = None

    def scores(self, theta: Array) -> Array:
        amounts = theta * self.scale
        sums = np.full((len(self.bits), 64), -amounts.sum(), np.float32)
        bit_kernels.dot(self.bits, (2 * amounts).astype(np.float32), sums)
        return sums.ravel()[: self.n]

    def weighted_sum(self, weights: Array, depth: int = _DIGITS) -> Array:
        if self.n and (low := weights.min()) < 0:
            return self.weighted_sum(weights - low) + low * self.part_sums(np.array([0, self.n]))[0]
        return -self._products(np.zeros((len(self.bits), 1), np.uint64), weights, depth)[0]

    def rough_sum(self, weights: Array) -> Array:
        return self.weighted_sum(weights, depth=4)

    def gram(self, weights: Array, depth: int = _DIGITS) -> Array:
        return self._products(self.bits, weights, depth) * self.scale[:, None]

    def rough_gram(self, weights: Array) -> Array:
        """Rounds the weights coarsely, but not so far that few rows per column keep any weight."""
        is_spread = 15 * weights.sum() > (50 * len(self.scale) + 500) * weights.max()
        return self.gram(weights, 4 if is_spread else _DIGITS)

    def _products(self, others: Array, weights: Array, depth: int) -> Array:
        """Σ weights (±1 of `others`) (±scale), with weights rounded to `depth` binary digits."""
        planes = np.empty((depth, len(self.bits)), np.uint64)
        levels, weights = np.zeros(64 * len(self.bits), np.uint8), weights.astype(np.float32)
        step, total = bit_kernels.digits(weights, levels, planes.view(np.uint8))
        counts = np.zeros((others.shape[1], len(self.scale)), np.uint64)
        bit_kernels.count_differing(others, self.bits, planes, counts)
        counts = np.maximum(counts, counts.T) if others is self.bits else counts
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
        counts = np.zeros((len(edges) - 1, len(self.scale)), np.uint64)
        bit_kernels.count_between(self.bits, edges, counts)
        return (2.0 * counts - np.diff(edges)[:, None]) * self.scale

    def take(self, rows: Array, spin: int = -1) -> "BitRows":
        """If these are the states and `spin` is given, a set bit means disagreeing with it."""
        wanted = np.zeros(64 * len(self.bits), bool)
        wanted[rows] = True
        mask = np.packbits(wanted, bitorder="little").view(np.uint64)
        out = np.zeros((len(rows) // 64 + 2, len(self.scale)), np.uint64)
        bit_layout.compress(self.bits, mask, spin, np.empty(6, np.uint64), out)
        scale = self.scale * (np.arange(len(self.scale)) != spin)
        states = self if spin >= 0 and len(scale) <= min(4000, self.n / 20) else self.states
        return BitRows(out[: -(-len(rows) // 64)], len(rows), scale, states)

    def restrict(self, index: Array) -> "BitRows":
        return BitRows(self.bits.take(index, axis=1), self.n, self.scale[index])
