"""Pair observables as rows, without ever forming samples × N² numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .pairs import SparsePairs
from .rows import WRITTEN_OUT, Array, Rows, SomeColumns
from .tuning import ENOUGH_ROWS

TERMS = ("cross", "same", "square", "single")
_WHITENING_ROWS = 100  # for each variable; they then add about 1% to the noise in θ


class Terms:
    """Which observables there are, and how their θ fills the matrix F in θ·g = Δᵀ F (m, 1).

        cross (i < j):   x_i(1) x_j(0) − x_i(0) x_j(1) = Δ_i m_j − Δ_j m_i
        same (i < j):    x_i(1) x_j(1) − x_i(0) x_j(0) = Δ_i m_j + Δ_j m_i
        square (i = j):  the same formula
        single:          x_i(1) − x_i(0)               = Δ_i

    Attributes:
        i, j: (terms,), the variables of each term. The kinds come in the order of `kinds`.
        sign: (terms,), that of Δ_j m_i: −1, +1, or 0 for a single term.
    """

    def __init__(self, kinds: tuple[str, ...], n_variables: int) -> None:
        self.kinds, self.n_variables, n = kinds, n_variables, n_variables
        upper, every = np.triu_indices(n, 1), np.arange(n)
        pairs = [upper if kind in ("cross", "same") else (every, every) for kind in kinds]
        self.i, self.j = i, j = np.concatenate(pairs, axis=1)
        signs = [{"cross": -1, "single": 0}.get(kind, 1) for kind in kinds]
        self.sign = sign = np.repeat(np.array(signs, np.int8), [len(pair[0]) for pair in pairs])
        self.fill_matrix = np.count_nonzero(sign) == n**2
        # Each term has two places in the flattened F, with the factors 1 and its sign.
        places = np.column_stack([i * (n + 1) + np.where(sign, j, n), j * (n + 1) + i]).ravel()
        factors = np.column_stack([np.ones(len(i)), sign]).ravel()
        starts, shape = np.arange(0, len(places) + 1, 2), (len(i), n * (n + 1))
        self._gather = sparse.csr_matrix((factors, places, starts), shape)
        self._scatter = self._gather.T

    def unpack(self, theta: Array) -> Array:
        """F: (N, N + 1)."""
        return (self._scatter @ theta).reshape(self.n_variables, -1)

    def gather(self, sums: Array) -> Array:
        """The transpose of `unpack`: from the (N, N + 1) sums of Δ (m, 1)ᵀ to the terms' sums."""
        return self._gather @ sums.ravel()

    def factors(self, unit: Array) -> Array:
        """By how much each term grows if each variable is multiplied by its `unit`: (terms,)."""
        return unit[self.i] * np.where(self.sign, unit[self.j], 1)

    def shifted(self, theta: Array, shift: Array) -> Array:
        """The θ that gives variables y the scores that `theta` gives y + shift.

        Args:
            theta: (lags × terms,).
            shift: (N,). Without single terms it must be zero.
        """
        moved = theta.astype(float).reshape(-1, len(self.sign))
        for part in moved if "single" in self.kinds else ():
            part[-self.n_variables :] = self.unpack(part) @ np.append(shift, 1)
        return moved.ravel()


@dataclass
class PairRows(Rows):
    """The terms of one lag, in the variables that `pairs` holds plus a `shift` of shape (N,)."""

    pairs: Any
    terms: Terms
    shift: Array
    scale: Array
    n: int
    modes: Callable[[], list[tuple[Array, Array]]]  # shared by all subsets of the rows
    well_conditioned = True

    @classmethod
    def of(cls, pairs: Any, averages: Array, terms: Terms, shift: Array) -> "PairRows":
        """`averages` are `pairs.averages()`. The scales assume that Δ and m are independent."""
        change, mean, square = averages
        midpoint = np.maximum(square - mean**2, 0) + (mean + shift) ** 2
        i, j = terms.i, terms.j
        product = (change[i] * midpoint[j] + change[j] * midpoint[i]) * (1 + (i == j))
        scale = np.sqrt(np.where(terms.sign == 0, change[i], product))
        modes = cache(partial(_modes_of, pairs, (change, midpoint)))
        return cls(pairs, terms, shift, scale, pairs.n, modes)

    def scores(self, theta: Array) -> Array:
        form = self.terms.unpack(theta)
        return self.pairs.form(form[:, :-1], form @ np.append(self.shift, 1))

    def weighted_sum(self, weights: Array) -> Array:
        products, changes = self.pairs.moments(weights)
        sums = np.outer(changes, np.append(self.shift, 1))
        sums[:, :-1] += products
        return self.terms.gather(sums)

    def precondition(self, gradient: Array, curvature: float, penalty: Any) -> Array:
        """For Gaussian data the covariance of Δ mᵀ is about ⟨Δ Δᵀ⟩ ⊗ ⟨m mᵀ⟩, which inverts."""
        terms, used = self.terms, self.scale > 0
        if not terms.fill_matrix:
            return super().precondition(gradient, curvature, penalty)
        (left, changes), (right, midpoints) = self.modes()
        right, midpoints = block_diag(right, 1), np.append(midpoints, 1)
        # The Kronecker form allows only one ridge. Each term's own is applied on either side.
        ridges = penalty / np.where(used, self.scale, np.inf) ** 2
        ridge = float(ridges.sum()) / max(int(used.sum()), 1) + 1e-30
        sides = used * np.sqrt((curvature + ridge) / (curvature + ridges + 1e-30))
        sides /= terms.gather(terms.unpack(np.ones(len(used))))  # makes each the other's inverse
        form = left.T @ terms.unpack(gradient * sides) @ right
        form /= curvature * np.outer(changes, midpoints) + ridge
        return terms.gather(left @ form @ right.T) * sides

    def prior_sizes(self) -> Array | float:
        """The terms of two-valued variables tend to be strong if those are often active."""
        if self.terms.fill_matrix or not (used := self.scale > 0).any():
            return 1.0
        return np.where(used, self.scale / self.scale[used].mean(), 1)

    def take(self, rows: Array) -> "PairRows":
        return replace(self, pairs=self.pairs.take(rows), n=len(rows))

    def restrict(self, index: Array) -> Rows:
        """Spike lists shrink to the variables of these terms, and a pass by the square of that."""
        terms, pairs, involved = self.terms, self.pairs, np.zeros(self.terms.n_variables, bool)
        involved[terms.i[index]] = involved[terms.j[index]] = True
        used, small = np.flatnonzero(involved), self.n * len(index) <= WRITTEN_OUT
        if small or not isinstance(pairs, SparsePairs) or 2 * len(used) > len(involved):
            return super().restrict(index)
        kept = np.flatnonzero(involved[terms.i] & involved[terms.j])
        fewer = SparsePairs(pairs.states[:, used], pairs.start, pairs.lag)
        terms = Terms(terms.kinds, len(used))
        narrow = PairRows(fewer, terms, self.shift[used], self.scale[kept], self.n, self.modes)
        return SomeColumns(narrow, kept.searchsorted(index))

    def columns(self, index: Array) -> Array:
        used, slot = np.unique([self.terms.i[index], self.terms.j[index]], return_inverse=True)
        change, midpoint = self.pairs.variables(used)
        midpoint += self.shift[used, None].astype(np.float32)
        (i, j), sign = slot.reshape(2, -1), self.terms.sign[index, None].astype(np.float32)
        columns = change[j] * sign * midpoint[i] + change[i] * midpoint[j]
        single = sign[:, 0] == 0
        columns[single] = change[i[single]]
        return columns


def _modes_of(pairs: Any, squares: tuple[Array, Array]) -> list[Any]:
    """`_modes` of ⟨Δ Δᵀ⟩ and of ⟨m mᵀ⟩, whose diagonals are `squares`.

    Time reversal changes neither matrix, so held-out rows may be used too.
    """
    every = np.arange(len(squares[0]))
    rows = np.arange(0, pairs.n, max(pairs.n // (_WHITENING_ROWS * max(len(every), 200)), 1))
    totals = np.zeros((2, len(every), len(every)))
    for part in np.array_split(rows, -(-len(rows) // ENOUGH_ROWS)):
        totals += [side @ side.T for side in pairs.take(part).variables(every)]
    return list(map(_modes, totals, squares))


def _modes(covariance: Array, squares: Array) -> tuple[Array, Array]:
    """The correlation matrix's eigenvectors, per unit of each variable, and its eigenvalues."""
    size = np.sqrt(covariance.diagonal()) + 1e-150
    correlation = covariance / size / size[:, None]
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    vectors /= np.sqrt(np.where(squares > 0, squares, np.inf))[:, None]
    return vectors, np.maximum(values, 1e-4)


class WindowRows(Rows):
    """Windows of several lags: each lag's terms, summed over the places they fit in the window.

    Args:
        lags: The rows of each lag.
        first: For each lag, (windows,): the number of each window's first pair among those rows.
        places: For each lag, how many consecutive pairs a window holds.
    """

    def __init__(self, lags: list[PairRows], first: list[Array], places: list[int]) -> None:
        self.parts = list(zip(lags, first, places, strict=True))
        self.n = len(first[0])
        self.scale = np.concatenate([rows.scale * np.sqrt(count) for rows, _, count in self.parts])

    def scores(self, theta: Array) -> Array:
        lags = zip(self.parts, np.split(theta, len(self.parts)), strict=True)
        return np.sum([_summed(rows.scores(t), at, count) for (rows, at, count), t in lags], 0)

    def weighted_sum(self, weights: Array) -> Array:
        sums = [rows.weighted_sum(_spread(weights, at, k, rows.n)) for rows, at, k in self.parts]
        return np.concatenate(sums)

    def take(self, rows: Array) -> "WindowRows":
        lags, firsts = [], []
        for pairs, first, places in self.parts:
            needed = _spread(None, first[rows], places, pairs.n) > 0
            lags.append(pairs.take(np.flatnonzero(needed)))
            firsts.append((np.cumsum(needed) - 1)[first[rows]])
        return WindowRows(lags, firsts, [places for _, _, places in self.parts])

    def columns(self, index: Array) -> Array:
        lag, term = np.divmod(index, len(self.scale) // len(self.parts))
        columns = np.empty((len(index), self.n), np.float32)
        for number in np.unique(lag):
            rows, first, places = self.parts[number]
            columns[lag == number] = _summed(rows.columns(term[lag == number]), first, places)
        return columns


def _summed(values: Array, first: Array, places: int) -> Any:
    """Sums of `places` consecutive values along the last axis, from each of `first`."""
    return sum(np.take(values, first + place, axis=-1) for place in range(places))


def _spread(weights: Array | None, first: Array, places: int, n_pairs: int) -> Array:
    """The transpose of `_summed`: for each pair, the total weight of the windows that hold it."""
    return np.convolve(np.bincount(first, weights, n_pairs + 1), np.ones(places))[:n_pairs]
