"""Pairs of states (y₀, y₁), seen through their change Δ = y₁ − y₀ and midpoint m = (y₀ + y₁)/2.

Every antisymmetric term of first or second order is a combination of Δ_i and Δ_i m_j, so two
operations serve them all: the form Δᵀ(M m + b) for each pair, and the weighted sums of Δ mᵀ and Δ.

The three classes here have the same methods, for n pairs of N variables:

    form(M, b)         Δᵀ(M m + b): (n,)
    moments(weights)   the weighted sums of Δ mᵀ and of Δ: (N, N) and (N,)
    take(rows)         the pairs with these numbers, which are in ascending order
    variables(index)   Δ and m of these variables: each (len(index), n)
    averages()         ⟨Δ²⟩, ⟨m⟩ and ⟨m²⟩ of each variable: (3, N)
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._threads import parallel_map
from .device import Device
from .kernels import spike_kernels
from .rows import Array
from .tuning import CHUNK

_PAIRS_AT_ONCE = 16384  # their lists stay in cache, and single precision can add up as many
_BAND = 60_000  # matrix entries that stay in the second-level cache beside those lists


class DensePairs:
    """Real-valued pairs, as pieces of shape (2, variables, samples) that hold Δ and m.

    Pieces keep temporaries in cache, and let a run of consecutive samples be taken without a copy.
    """

    def __init__(self, pieces: list[Any], device: Device) -> None:
        self.pieces, self.device = pieces, device
        self.edges = np.cumsum([0] + [piece.shape[2] for piece in pieces])
        self.n, self.n_variables = int(self.edges[-1]), pieces[0].shape[1]

    @classmethod
    def of(
        cls, table: Array, start: Array, lag: int, coordinates: Array, device: Device
    ) -> "DensePairs":
        """From rows `start` and `start + lag` of a (time, N) table.

        `coordinates` is (3, N): each variable's centre, unit and parity.
        """
        centre, unit, parity = coordinates[:, :, None]

        def piece(first: int) -> Any:
            # Centring in double precision lets a large offset cost no accuracy.
            times = start[first : first + length]
            before, after = (table.take(times + step, axis=0).T for step in (0, lag))
            before, after = (np.subtract(side, centre, order="C") for side in (before, after))
            before *= parity
            both = np.empty((2, *before.shape), np.float32)
            np.multiply(after - before, 1 / unit, out=both[0])
            np.multiply(after + before, 0.5 / unit, out=both[1])
            return device.put(both)

        numbers = CHUNK // 2 if device.name in (None, "cpu") else 2**24
        length = max(1000, numbers // table.shape[1])
        return cls(parallel_map(piece, range(0, len(start), length), progress=False), device)

    def form(self, matrix: Array, linear: Array) -> Array:
        put, scores = self.device.put, []
        matrix, linear = put(matrix.astype(np.float32)), put(linear.astype(np.float32))
        for change, midpoint in self.pieces:
            force = matrix @ midpoint
            force *= change
            scores.append(self.device.get(force.sum(0) + linear @ change))
        return np.concatenate(scores)

    def moments(self, weights: Array) -> tuple[Array, Array]:
        weights = self.device.put(np.asarray(weights, np.float32))
        products, changes = np.zeros((self.n_variables,) * 2), np.zeros(self.n_variables)
        for (change, midpoint), ends in zip(self.pieces, pairwise(self.edges), strict=True):
            here = weights[slice(*ends)]
            products += self.device.get((change * here) @ midpoint.T)
            changes += self.device.get(change @ here)
        return products, changes

    def take(self, rows: Array) -> "DensePairs":
        cuts, pieces = rows.searchsorted(self.edges), [self.pieces[0][..., :0]]
        for k in np.flatnonzero(np.diff(cuts)):
            here, piece, offset = rows[cuts[k] : cuts[k + 1]], self.pieces[k], self.edges[k]
            if here[-1] - here[0] == len(here) - 1:
                pieces.append(piece[..., here[0] - offset : here[-1] + 1 - offset])
            else:
                pieces.append(self.device.take(piece, here - offset))
        return DensePairs(pieces[1:] or pieces, self.device)

    def variables(self, index: Array) -> tuple[Array, Array]:
        both = np.concatenate([self.device.get(p).take(index, 1) for p in self.pieces], axis=2)
        return both[0], both[1]

    def averages(self) -> Array:
        def summed(piece: Any) -> list[Array]:
            both = self.device.get(piece)
            squares = np.einsum("kij,kij->ki", both, both)
            return [squares[0], both[1].sum(axis=1), squares[1]]

        return np.sum(parallel_map(summed, self.pieces, progress=False), 0, float) / self.n


class SparsePairs:
    """0/1 pairs: rows `start` and `start + lag` of a CSR matrix. M must be antisymmetric.

    Then Δᵀ M m = y₁ᵀ M y₀, which touches only the variables that are on.
    """

    def __init__(self, states: sparse.csr_matrix, start: Array, lag: int) -> None:
        self.states, self.start, self.lag = states, start, lag
        self.n, self.n_variables = len(start), states.shape[1]

    def _lists(self, rows: slice) -> spike_kernels.Lists:
        """Unsigned indices spare the kernels a test for negative ones."""
        offsets, on = (a.view(f"u{a.itemsize}") for a in (self.states.indptr, self.states.indices))
        return offsets, on, self.start[rows], self.lag

    def _apply(self, first: int, matrix: Array, linear: Array, by_pair: Array, back: bool) -> None:
        """`spike_kernels.multiply`, for the `_PAIRS_AT_ONCE` pairs from number `first`."""
        rows, width = slice(first, first + _PAIRS_AT_ONCE), self.n_variables
        done = np.zeros(_PAIRS_AT_ONCE, np.uint32)
        height = width if width**2 <= 3 * _BAND else max(_BAND // width, 1)
        spike_kernels.multiply(self._lists(rows), height, done, matrix, linear, by_pair[rows], back)

    def form(self, matrix: Array, linear: Array) -> Array:
        matrix, scores = matrix.astype(np.float32), np.zeros(self.n, np.float32)
        for first in range(0, self.n, _PAIRS_AT_ONCE):
            self._apply(first, matrix, linear, scores, back=False)
        return scores

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """In place of Δ mᵀ this sums y₁ y₀ᵀ, which has the same antisymmetric part."""
        weights, changes = weights.astype(np.float32), np.zeros(self.n_variables)
        total = np.zeros((self.n_variables,) * 2)
        for first in range(0, self.n, _PAIRS_AT_ONCE):
            products = np.zeros(total.shape, np.float32)
            self._apply(first, products, changes, weights, back=True)
            total += products
        return total, changes

    def take(self, rows: Array) -> "SparsePairs":
        return SparsePairs(self.states, self.start[rows], self.lag)

    def variables(self, index: Array) -> tuple[Array, Array]:
        times = self.start, self.start + self.lag
        before, after = (self.states[rows][:, index].T.toarray().view(np.int8) for rows in times)
        return np.subtract(after, before, dtype=np.float32), (before + after) * np.float32(0.5)

    def averages(self) -> Array:
        on, stays_on = totals = np.zeros((2, self.n_variables), int)
        spike_kernels.count(self._lists(slice(None)), np.full(self.n_variables, -1), totals)
        return np.array([on - 2 * stays_on, on / 2, on / 4 + stays_on / 2]) / self.n


class WeightedPairs:
    """Other pairs, each times a weight, without a copy. Terms are linear in Δ, which carries it."""

    def __init__(self, pairs: Any, weights: Array) -> None:
        self.pairs, self.weights, self.n = pairs, weights, pairs.n

    def form(self, matrix: Array, linear: Array) -> Array:
        return self.pairs.form(matrix, linear) * self.weights

    def moments(self, weights: Array) -> tuple[Array, Array]:
        return self.pairs.moments(weights * self.weights)

    def take(self, rows: Array) -> "WeightedPairs":
        return WeightedPairs(self.pairs.take(rows), self.weights[rows])

    def variables(self, index: Array) -> tuple[Array, Array]:
        change, midpoint = self.pairs.variables(index)
        return change * self.weights, midpoint

    def averages(self) -> Array:
        """Over the pairs of nearly full weight, since the weights scale the others down to them."""
        kept = np.flatnonzero(self.weights > min(0.1, self.weights.max() / 2))
        return (self.pairs.take(kept) if kept.size else self.pairs).averages()
