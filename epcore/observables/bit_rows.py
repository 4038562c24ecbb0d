"""The observables of one spin's flips, one bit each."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.linalg import eigh

from .kernels import bit_kernels, bit_layout
from .kernels.bit_layout import WORD
from .rows import Array, Rows

# Weights are rounded to so many binary digits, and a sum takes time in proportion.
_FINE_DIGITS = 16  # 1 part in 65,000 of the largest weight
_ROUGH_DIGITS = 4  # 1 part in 15
_ROUGH_LEVELS = 2**_ROUGH_DIGITS - 1

# A Gram matrix may use rough weights if this many rows still keep some weight after the rounding.
_WEIGHTED_ROWS_PER_COLUMN = 50
_WEIGHTED_ROWS_BESIDES = 500

# The covariance of the states, which preconditions every spin's fit.
_MOST_FACTORISED = 4000  # spins; the factorisation costs the cube of this
_FEWEST_STATES_PER_SPIN = 20  # with fewer, the covariance is too noisy to help
_ENOUGH_STATES_PER_SPIN = 30  # more would barely improve it
_EIGENVALUE_FLOOR = 0.01  # keeps steps finite along directions in which the states never vary


class Bits(NamedTuple):
    """What compiled code sees of `BitRows`.

    Attributes:
        bits: (words, columns). A word holds 64 consecutive rows of one column.
        n: The number of rows.
        scale: (columns,), with 0 for the flipping spin itself.
    """

    bits: Array
    n: int
    scale: Array


class FlipRows(Rows):
    """One spin's flips, however they are stored. Its own column has a `scale` of 0.

    Attributes:
        states: All the states. Every spin's rows have nearly their covariance, so that one
            factorisation can precondition all. None if it would be too noisy or too large.
    """

    states: "BitRows | None" = None

    def precondition(self, gradient: Array, curvature: float, penalty: Array | float) -> Array:
        if self.states is None:
            return super().precondition(gradient, curvature, penalty)
        values, vectors = self.states.eigenmodes
        values = np.maximum(values, 0) + _EIGENVALUE_FLOOR
        inverse = 1 / (curvature * values + float(np.mean(penalty)))
        solved = vectors @ (inverse * (gradient.astype(np.float32) @ vectors))

        # The flipping spin is not a term. Subtracting its column of the inverse takes it out.
        spin = self.scale.argmin()
        own_column = vectors @ (inverse * vectors[spin])
        solved = solved - own_column * (solved[spin] / own_column[spin])
        return np.where(self.scale > 0, solved.astype(float), 0.0)

    def column_sums(self) -> Array:
        """Over all the rows: (columns,)."""
        return self.part_sums(np.array([0, self.n]))[0]


class BitRows(Bits, FlipRows):
    """Rows whose entry j is +scale[j] where bit j is set, and −scale[j] elsewhere.

    The selection of terms compiles `scores`, `rough_sum`, `rough_gram` and `restrict` as plain
    functions. So those four use only the fields of `Bits`, and call no other method.
    """

    def scores(self, theta: Array) -> Array:
        # Start as if no bit were set. Each bit that is set then adds twice its column's amount.
        amounts = theta * self.scale
        sums = np.full((len(self.bits), WORD), -amounts.sum(), np.float32)
        bit_kernels.dot(self.bits, (2 * amounts).astype(np.float32), sums)
        return sums.ravel()[: self.n]

    def weighted_sum(self, weights: Array) -> Array:
        lowest = weights.min(initial=0)
        if lowest < 0:  # the kernels take no negative weights
            return self.weighted_sum(weights - lowest) + lowest * self.column_sums()
        # Single precision, here and in `gram`, so that `digits` is compiled once.
        minus_ones = np.zeros((len(self.bits), 1), np.uint64)
        return -_products(self, minus_ones, weights.astype(np.float32), _FINE_DIGITS)[0]

    def rough_sum(self, weights: Array) -> Array:
        minus_ones = np.zeros((len(self.bits), 1), np.uint64)
        return -_products(self, minus_ones, weights, _ROUGH_DIGITS)[0]

    def gram(self, weights: Array, depth: int = _FINE_DIGITS) -> Array:
        products = _products(self, self.bits, weights.astype(np.float32), depth)
        return products * self.scale[:, None]

    def rough_gram(self, weights: Array) -> Array:
        needed = _WEIGHTED_ROWS_PER_COLUMN * len(self.scale) + _WEIGHTED_ROWS_BESIDES
        enough_keep_weight = _ROUGH_LEVELS * weights.sum() > needed * weights.max()
        depth = _ROUGH_DIGITS if enough_keep_weight else _FINE_DIGITS
        return _products(self, self.bits, weights, depth) * self.scale[:, None]

    def if_worth_factorising(self) -> "BitRows | None":
        """These states, if their `eigenmodes` are known well enough and cheap enough to find."""
        most_spins = min(_MOST_FACTORISED, self.n / _FEWEST_STATES_PER_SPIN)
        return self if len(self.scale) <= most_spins else None

    @cached_property
    def eigenmodes(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of GᵀG / n, from evenly spaced rows."""
        wanted = _ENOUGH_STATES_PER_SPIN * len(self.scale)
        spacing = int(np.ceil(self.n / wanted))
        some = self.take(np.arange(0, self.n, spacing))
        gram = some.gram(np.ones(some.n), depth=_ROUGH_DIGITS)
        return eigh(gram.astype(np.float32) / some.n, driver="evd")

    def part_sums(self, edges: Array) -> Array:
        sums = np.outer(-np.diff(edges), self.scale)  # as if no bit were set
        bit_kernels.add_between(self.bits, 2 * self.scale, edges, sums)
        return sums

    def take(self, rows: Array, spin: int = -1) -> "BitRows":
        """If these are the states and `spin` is given, a set bit means disagreeing with it."""
        wanted = np.zeros(WORD * len(self.bits), bool)
        wanted[rows] = True
        mask = np.packbits(wanted, bitorder="little").view(np.uint64)
        bits = bit_layout.compressed(self.bits, mask, len(rows), reference=spin)

        taken = BitRows(bits, len(rows), self.scale.copy())
        taken.states = self.states
        if spin >= 0:
            taken.scale[spin] = 0
            taken.states = self.if_worth_factorising()
        return taken

    def restrict(self, index: Array) -> "BitRows":
        bits = np.ascontiguousarray(self.bits[:, index])
        return BitRows(bits, self.n, self.scale[index])


@register_jitable
def _products(rows: Bits, others: Array, weights: Array, depth: int) -> Array:
    """The weighted sums of products of other columns with those of `rows`: (others, columns).

    Args:
        rows: The columns on one side.
        others: (words, others), bits that stand for ±1: either one column, or `rows.bits`.
        weights: (n,), none negative.
        depth: The number of binary digits to which the weights are rounded.
    """
    planes, step, total = bit_kernels.digits(weights, depth)
    differing = np.zeros((others.shape[1], len(rows.scale)), np.uint64)
    bit_kernels.count_differing(others, rows.bits, planes, differing)
    if len(differing) > 1:  # a Gram matrix, whose lower triangle was skipped
        differing = np.maximum(differing, differing.T)
    # A product is +1 where two bits agree, and −1 where they differ.
    return (total - 2 * step * differing) * rows.scale
