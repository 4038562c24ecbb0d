"""Pairs of states (y₀, y₁), seen through their change Δ = y₁ − y₀ and midpoint m = (y₀ + y₁)/2.

Every antisymmetric term of first or second order is a combination of Δ_i and Δ_i m_j, so two
operations serve them all: the form Δᵀ(M m + b) for each pair, and the weighted sums of Δ mᵀ and Δ.
"""

from itertools import starmap
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._threads import parallel_map
from .device import Device, OnDevice
from .kernels import spike_kernels
from .pieces import Pieces, piece_length
from .rows import Array

_PAIRS_AT_ONCE = 16384  # their lists stay in cache, and single precision can add up as many
_BAND = 60_000  # matrix entries that stay in the second-level cache beside those lists
_FEWEST_BANDS = 3  # a matrix with no more than this is quicker to visit whole
_SLIGHT_WEIGHT = 0.1  # pairs that weigh less are far larger than the rest


class PairAverages(NamedTuple):
    """For each variable: (N,)."""

    squared_change: Array  # ⟨Δ²⟩
    midpoint: Array  # ⟨m⟩
    squared_midpoint: Array  # ⟨m²⟩


class Pairs(Protocol):
    """What the terms need of n pairs of states of N variables."""

    n: int
    n_variables: int
    device: Device = Device()

    def form(self, matrix: Array, linear: Array) -> Array:
        """Δᵀ(M m + b) for each pair: (n,), for M of shape (N, N) and b of shape (N,)."""

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """The weighted sums of Δ mᵀ and of Δ: (N, N) and (N,)."""

    def take(self, rows: Array) -> "Pairs":
        """The pairs with these numbers, which are in ascending order."""

    def variables(self, index: Array) -> tuple[OnDevice, OnDevice]:
        """Δ and m of these variables, on `device`: each (len(index), n)."""

    def averages(self) -> PairAverages:
        """Over all the pairs."""


class DensePairs(Pairs):
    """Real-valued pairs, as pieces of shape (2, variables, samples) that hold Δ and m."""

    def __init__(self, pieces: Pieces) -> None:
        self.pieces = pieces
        self.device = pieces.device
        self.n = pieces.n
        self.n_variables = pieces.kept[0].shape[1]

    @classmethod
    def of(
        cls,
        table: Array,
        start: Array,
        lag: int,
        *,
        centre: Array,
        unit: Array,
        parity: Array,
        device: Device,
    ) -> "DensePairs":
        """From rows `start` and `start + lag` of a (time, N) table.

        Each variable is measured from its `centre` in its `unit`. The earlier state is multiplied
        by `parity`, so that time reversal just swaps the two. All three are (N,).
        """
        length = piece_length(device, table.shape[1])

        def centred(times: Array) -> Array:
            """In double precision, so that a large offset costs no accuracy: (N, times)."""
            return np.subtract(table.take(times, axis=0).T, centre[:, None], order="C")

        def piece(first: int) -> OnDevice:
            times = start[first : first + length]
            before = centred(times)
            before *= parity[:, None]
            after = centred(times + lag)
            both = np.empty((2, *before.shape), np.float32)
            np.multiply(after - before, 1 / unit[:, None], out=both[0])
            np.multiply(after + before, 0.5 / unit[:, None], out=both[1])
            return device.keep(both)

        kept = parallel_map(piece, range(0, len(start), length), progress=False)
        return cls(Pieces(kept, device))

    def form(self, matrix: Array, linear: Array) -> Array:
        matrix = self.device.put(matrix.astype(np.float32))
        linear = self.device.put(linear.astype(np.float32))
        scores = []
        for change, midpoint in self.pieces:
            products = matrix @ midpoint
            products *= change
            scores.append(products.sum(0) + linear @ change)
        return self.device.get(self.device.join(scores))

    def moments(self, weights: Array) -> tuple[Array, Array]:
        def summed(piece: OnDevice, weight: OnDevice) -> OnDevice:
            change, midpoint = piece
            products = (change * weight) @ midpoint.T
            return self.device.join([products, (change @ weight)[:, None]])

        weights = self.device.put(weights.astype(np.float32))
        sums = self.device.total(starmap(summed, self.pieces.beside(weights)))
        return sums[:, :-1], sums[:, -1]

    def take(self, rows: Array) -> "DensePairs":
        return DensePairs(self.pieces.take(rows))

    def variables(self, index: Array) -> tuple[OnDevice, OnDevice]:
        parts = [self.device.take(piece, index, axis=1) for piece in self.pieces]
        change, midpoint = self.device.join(parts)
        return change, midpoint

    def averages(self) -> PairAverages:
        def summed(kept: OnDevice) -> OnDevice:
            piece = self.device.put(kept)
            squared_change, squared_midpoint = (piece * piece).sum(2)
            return self.device.join([squared_change, piece[1].sum(1), squared_midpoint])

        by_piece = parallel_map(summed, self.pieces.kept, progress=False)
        totals = self.device.total(by_piece).reshape(3, -1)
        return PairAverages(*(totals / self.n))


class SparsePairs(Pairs):
    """0/1 pairs: rows `start` and `start + lag` of a CSR matrix. M must be antisymmetric.

    Then Δᵀ M m = y₁ᵀ M y₀, which touches only the variables that are on.
    """

    def __init__(self, states: sparse.csr_matrix, start: Array, lag: int) -> None:
        self.states = states
        self.start = start
        self.lag = lag
        self.n = len(start)
        self.n_variables = states.shape[1]

    def _lists(self, rows: slice) -> spike_kernels.Lists:
        offsets = _unsigned(self.states.indptr)
        on = _unsigned(self.states.indices)
        return offsets, on, self.start[rows], self.lag

    def _multiply(
        self, first: int, matrix: Array, linear: Array, by_pair: Array, transposed: bool
    ) -> None:
        """`spike_kernels.multiply`, for the `_PAIRS_AT_ONCE` pairs from number `first`."""
        rows = slice(first, first + _PAIRS_AT_ONCE)
        height = self.n_variables
        if matrix.size > _FEWEST_BANDS * _BAND:
            height = max(_BAND // self.n_variables, 1)
        spike_kernels.multiply(
            self._lists(rows),
            height=height,
            done=np.zeros(_PAIRS_AT_ONCE, np.uint32),
            matrix=matrix,
            linear=linear,
            by_pair=by_pair[rows],
            transposed=transposed,
        )

    def form(self, matrix: Array, linear: Array) -> Array:
        matrix = matrix.astype(np.float32)
        scores = np.zeros(self.n, np.float32)
        for first in range(0, self.n, _PAIRS_AT_ONCE):
            self._multiply(first, matrix, linear, by_pair=scores, transposed=False)
        return scores

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """In place of Δ mᵀ this sums y₁ y₀ᵀ, which has the same antisymmetric part."""
        weights = weights.astype(np.float32)
        products = np.zeros((self.n_variables, self.n_variables))
        changes = np.zeros(self.n_variables)
        for first in range(0, self.n, _PAIRS_AT_ONCE):
            some_products = np.zeros(products.shape, np.float32)
            self._multiply(first, some_products, changes, by_pair=weights, transposed=True)
            products += some_products
        return products, changes

    def take(self, rows: Array) -> "SparsePairs":
        return SparsePairs(self.states, self.start[rows], self.lag)

    def variables(self, index: Array) -> tuple[Array, Array]:
        before = self._written_out(self.start, index)
        after = self._written_out(self.start + self.lag, index)
        change = np.subtract(after, before, dtype=np.float32)
        midpoint = (before + after) * np.float32(0.5)
        return change, midpoint

    def _written_out(self, times: Array, index: Array) -> Array:
        """These variables at these times, as 0 or 1: (len(index), len(times))."""
        return self.states[times][:, index].T.toarray().view(np.int8)

    def averages(self) -> PairAverages:
        totals = np.zeros((2, self.n_variables), int)
        latest = np.full(self.n_variables, -1)
        spike_kernels.count(self._lists(slice(None)), latest, totals)
        n_on, n_staying_on = totals
        # For 0/1 variables, y² = y. So Δ² = y₀ + y₁ − 2 y₀ y₁ and m² = (y₀ + y₁)/4 + y₀ y₁/2.
        return PairAverages(
            squared_change=(n_on - 2 * n_staying_on) / self.n,
            midpoint=n_on / 2 / self.n,
            squared_midpoint=(n_on / 4 + n_staying_on / 2) / self.n,
        )


def _unsigned(indices: Array) -> Array:
    """Unsigned indices spare the kernels a test for negative ones."""
    return indices.view(f"u{indices.itemsize}")


class WeightedPairs(Pairs):
    """Other pairs, each times a weight, without a copy. Terms are linear in Δ, which carries it."""

    def __init__(self, pairs: Pairs, weights: Array) -> None:
        self.pairs = pairs
        self.weights = weights
        self.n = pairs.n
        self.n_variables = pairs.n_variables
        self.device = pairs.device

    def form(self, matrix: Array, linear: Array) -> Array:
        return self.pairs.form(matrix, linear) * self.weights

    def moments(self, weights: Array) -> tuple[Array, Array]:
        return self.pairs.moments(weights * self.weights)

    def take(self, rows: Array) -> "WeightedPairs":
        return WeightedPairs(self.pairs.take(rows), self.weights[rows])

    def variables(self, index: Array) -> tuple[OnDevice, OnDevice]:
        change, midpoint = self.pairs.variables(index)
        return change * self.device.put(self.weights), midpoint

    def averages(self) -> PairAverages:
        """Leaves out the pairs of slight weight, which the weights shrink to the others' size."""
        least_weight = min(_SLIGHT_WEIGHT, self.weights.max() / 2)
        kept = np.flatnonzero(self.weights > least_weight)
        pairs = self.pairs.take(kept) if kept.size else self.pairs
        return pairs.averages()
