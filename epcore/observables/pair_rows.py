"""Pair observables as rows, without ever forming samples × N² numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .pairs import PairAverages, Pairs, SparsePairs
from .rows import ROWS_AT_ONCE, WRITTEN_OUT, Array, Rows, SomeColumns

TERMS = ("cross", "same", "square", "single")
_SIGNS = {"cross": -1, "same": 1, "square": 1, "single": 0}

_WHITENING_ROWS = 100  # for each variable; they then add about 1% to the noise in θ
_FEWEST_WHITENING_ROWS = 20_000  # so many cost little, however few variables there are
_EIGENVALUE_FLOOR = 1e-4  # keeps steps finite where some variables repeat others
_LEAST_RIDGE = 1e-30  # avoids dividing by zero if there is no penalty
_LEAST_SIZE = 1e-150  # avoids dividing by zero for a constant variable


class Terms:
    """Which observables there are, and how their θ fills the matrix F in θ·g = Δᵀ F (m, 1).

        cross (i < j):   x_i(1) x_j(0) − x_i(0) x_j(1) = Δ_i m_j − Δ_j m_i
        same (i < j):    x_i(1) x_j(1) − x_i(0) x_j(0) = Δ_i m_j + Δ_j m_i
        square (i = j):  the same formula
        single:          x_i(1) − x_i(0)               = Δ_i

    Attributes:
        i, j: (terms,), the variables of each term. The kinds come in the order of `kinds`.
        sign: (terms,), that of Δ_j m_i: −1, +1, or 0 for a single term.
        fill_matrix: Whether the terms can make any matrix of the products Δ_i m_j.
    """

    def __init__(self, kinds: tuple[str, ...], n_variables: int) -> None:
        self.kinds = kinds
        self.n_variables = n_variables
        above_diagonal = np.triu_indices(n_variables, 1)
        diagonal = np.diag_indices(n_variables)
        places = [above_diagonal if kind in ("cross", "same") else diagonal for kind in kinds]
        self.i, self.j = np.concatenate(places, axis=1)
        signs = np.array([_SIGNS[kind] for kind in kinds], np.int8)
        self.sign = np.repeat(signs, [len(rows) for rows, _ in places])
        self.fill_matrix = np.count_nonzero(self.sign) == n_variables**2
        self._gather = self._gathering_matrix()
        self._scatter = self._gather.T

    def _gathering_matrix(self) -> sparse.csr_matrix:
        """Each term's row has 1 at F_ij and its sign at F_ji, with F flattened.

        A single term has its 1 in the last column of F.
        """
        n_terms = len(self.sign)
        width = self.n_variables + 1
        column = np.where(self.sign == 0, self.n_variables, self.j)
        places = np.column_stack([self.i * width + column, self.j * width + self.i])
        factors = np.column_stack([np.ones(n_terms), self.sign])
        row_starts = 2 * np.arange(n_terms + 1)
        shape = (n_terms, self.n_variables * width)
        return sparse.csr_matrix((factors.ravel(), places.ravel(), row_starts), shape)

    def unpack(self, theta: Array) -> Array:
        """F: (N, N + 1)."""
        return (self._scatter @ theta).reshape(self.n_variables, -1)

    def gather(self, sums: Array) -> Array:
        """The transpose of `unpack`: from the (N, N + 1) sums of Δ (m, 1)ᵀ to the terms' sums."""
        return self._gather @ sums.ravel()

    def factors(self, unit: Array) -> Array:
        """By how much each term grows if each variable is multiplied by its `unit`: (terms,)."""
        return unit[self.i] * np.where(self.sign == 0, 1, unit[self.j])

    def shifted(self, theta: Array, shift: Array) -> Array:
        """The θ that gives variables y the scores that `theta` gives y + shift.

        Args:
            theta: (lags × terms,).
            shift: (N,). Without single terms it must be zero.
        """
        by_lag = theta.astype(float).reshape(-1, len(self.sign))
        if "single" in self.kinds:  # which come last, and take up the shift
            for part in by_lag:
                part[-self.n_variables :] = self.unpack(part) @ np.append(shift, 1)
        return by_lag.ravel()


class Modes(NamedTuple):
    """Of a correlation matrix."""

    vectors: Array  # the eigenvectors as columns, per unit of each variable
    values: Array  # the eigenvalues


@dataclass
class PairRows(Rows):
    """The terms of one lag, in the variables that `pairs` holds plus a `shift` of shape (N,)."""

    pairs: Pairs
    terms: Terms
    shift: Array
    scale: Array
    n: int
    modes: Callable[[], tuple[Modes, Modes]]  # of Δ and of m; found once for all subsets of rows
    well_conditioned = True

    @classmethod
    def of(cls, pairs: Pairs, averages: PairAverages, terms: Terms, shift: Array) -> "PairRows":
        """`averages` are `pairs.averages()`. The scales assume that Δ and m are independent."""
        squared_change = averages.squared_change
        variance = np.maximum(averages.squared_midpoint - averages.midpoint**2, 0)
        squared_midpoint = variance + (averages.midpoint + shift) ** 2

        mean_square = squared_change[terms.i] * squared_midpoint[terms.j]
        mean_square += squared_change[terms.j] * squared_midpoint[terms.i]
        mean_square[terms.i == terms.j] *= 2  # the two halves of a square term are equal
        mean_square = np.where(terms.sign == 0, squared_change[terms.i], mean_square)

        modes = cache(partial(_modes_of_pairs, pairs, squared_change, squared_midpoint))
        return cls(pairs, terms, shift, scale=np.sqrt(mean_square), n=pairs.n, modes=modes)

    def scores(self, theta: Array) -> Array:
        form = self.terms.unpack(theta)
        return self.pairs.form(matrix=form[:, :-1], linear=form @ np.append(self.shift, 1))

    def weighted_sum(self, weights: Array) -> Array:
        products, changes = self.pairs.moments(weights)
        sums = np.outer(changes, np.append(self.shift, 1))
        sums[:, :-1] += products
        return self.terms.gather(sums)

    def precondition(self, gradient: Array, curvature: float, penalty: Array | float) -> Array:
        """For Gaussian data the covariance of Δ mᵀ is about ⟨Δ Δᵀ⟩ ⊗ ⟨m mᵀ⟩, which inverts."""
        terms = self.terms
        if not terms.fill_matrix:
            return super().precondition(gradient, curvature, penalty)
        change_modes, midpoint_modes = self.modes()
        left = change_modes.vectors
        right = block_diag(midpoint_modes.vectors, 1)  # for (m, 1)
        eigenvalues = np.outer(change_modes.values, np.append(midpoint_modes.values, 1))

        # The Kronecker product allows only one ridge, so it gets the mean. Each term's own ridge is
        # put back by a factor before the inverse, and the same factor after it.
        used = self.scale > 0
        ridges = penalty / np.where(used, self.scale, np.inf) ** 2
        ridge = float(ridges.sum()) / max(int(used.sum()), 1) + _LEAST_RIDGE
        factors = np.sqrt((curvature + ridge) / (curvature + ridges + _LEAST_RIDGE))
        factors[~used] = 0
        # Unpacking and then gathering multiplies each term by a number, which is divided out.
        factors /= terms.gather(terms.unpack(np.ones(len(used))))

        in_modes = left.T @ terms.unpack(gradient * factors) @ right
        in_modes /= curvature * eigenvalues + ridge
        return terms.gather(left @ in_modes @ right.T) * factors

    def prior_sizes(self) -> Array | float:
        """The terms of two-valued variables tend to be strong if those are often active."""
        used = self.scale > 0
        if self.terms.fill_matrix or not used.any():
            return 1.0
        return np.where(used, self.scale / self.scale[used].mean(), 1)

    def take(self, rows: Array) -> "PairRows":
        return replace(self, pairs=self.pairs.take(rows), n=len(rows))

    def restrict(self, index: Array) -> Rows:
        """Of sparse pairs, it keeps only the variables that these terms involve.

        A pass takes time in proportion to the square of the number of variables that are on.
        """
        terms = self.terms
        pairs = self.pairs
        is_involved = np.zeros(terms.n_variables, bool)
        is_involved[terms.i[index]] = True
        is_involved[terms.j[index]] = True
        involved = np.flatnonzero(is_involved)
        can_be_written_out = self.n * len(index) <= WRITTEN_OUT
        involves_most = 2 * len(involved) > terms.n_variables
        if not isinstance(pairs, SparsePairs) or can_be_written_out or involves_most:
            return super().restrict(index)

        kept = np.flatnonzero(is_involved[terms.i] & is_involved[terms.j])
        narrow = replace(
            self,
            pairs=SparsePairs(pairs.states[:, involved], pairs.start, pairs.lag),
            terms=Terms(terms.kinds, len(involved)),
            shift=self.shift[involved],
            scale=self.scale[kept],
        )
        return SomeColumns(narrow, kept.searchsorted(index))

    def columns(self, index: Array) -> Array:
        both_variables = [self.terms.i[index], self.terms.j[index]]
        involved, places = np.unique(both_variables, return_inverse=True)
        i, j = places.reshape(2, -1)  # each term's variables, numbered among those involved
        change, midpoint = map(self.pairs.device.get, self.pairs.variables(involved))
        midpoint += self.shift[involved, None].astype(np.float32)
        sign = self.terms.sign[index].astype(np.float32)
        columns = change[j] * sign[:, None] * midpoint[i] + change[i] * midpoint[j]
        is_single = sign == 0
        columns[is_single] = change[i[is_single]]
        return columns


def _modes_of_pairs(
    pairs: Pairs, squared_change: Array, squared_midpoint: Array
) -> tuple[Modes, Modes]:
    """The modes of ⟨Δ Δᵀ⟩ and of ⟨m mᵀ⟩, whose diagonals are given.

    Time reversal changes neither matrix, so held-out rows may be used too.
    """
    n_variables = len(squared_change)
    n_wanted = max(_WHITENING_ROWS * n_variables, _FEWEST_WHITENING_ROWS)
    rows = np.arange(0, pairs.n, max(pairs.n // n_wanted, 1))
    n_parts = int(np.ceil(len(rows) / ROWS_AT_ONCE))
    change_products = np.zeros((n_variables, n_variables))
    midpoint_products = np.zeros((n_variables, n_variables))
    for part in np.array_split(rows, n_parts):
        change, midpoint = pairs.take(part).variables(np.arange(n_variables))
        change_products += pairs.device.get(change @ change.T)
        midpoint_products += pairs.device.get(midpoint @ midpoint.T)
    return _modes(change_products, squared_change), _modes(midpoint_products, squared_midpoint)


def _modes(products: Array, mean_squares: Array) -> Modes:
    """The correlations come from `products`, and each variable's unit from `mean_squares`."""
    size = np.sqrt(products.diagonal()) + _LEAST_SIZE
    correlation = products / size / size[:, None]
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    unit = np.sqrt(np.where(mean_squares > 0, mean_squares, np.inf))
    return Modes(vectors / unit[:, None], np.maximum(values, _EIGENVALUE_FLOOR))


class WindowLag(NamedTuple):
    """The pairs of one lag, and where they lie in longer windows."""

    rows: PairRows
    first: Array  # (windows,), the number of each window's first pair among those rows
    n_places: int  # how many consecutive pairs a window holds

    def summed(self, by_pair: Array) -> Array:
        """From a value for each pair, along the last axis, to their sum in each window."""
        total = np.take(by_pair, self.first, axis=-1)
        for place in range(1, self.n_places):
            total += np.take(by_pair, self.first + place, axis=-1)
        return total

    def spread(self, weights: Array | None = None) -> Array:
        """The transpose of `summed`: for each pair, the weight of all windows that hold it."""
        starting_here = np.bincount(self.first, weights, minlength=self.rows.n + 1)
        return np.convolve(starting_here, np.ones(self.n_places))[: self.rows.n]

    def take(self, windows: Array) -> "WindowLag":
        """These windows, with only the pairs that they hold."""
        chosen = self._replace(first=self.first[windows])
        is_needed = chosen.spread() > 0
        new_numbers = np.cumsum(is_needed) - 1
        rows = self.rows.take(np.flatnonzero(is_needed))
        return WindowLag(rows, new_numbers[chosen.first], self.n_places)


class WindowRows(Rows):
    """Windows of several lags: each lag's terms, summed over the places they fit in the window."""

    def __init__(self, lags: list[WindowLag]) -> None:
        self.lags = lags
        self.n = len(lags[0].first)
        self.scale = np.concatenate([lag.rows.scale * np.sqrt(lag.n_places) for lag in lags])

    def scores(self, theta: Array) -> Array:
        by_lag = []
        for lag, part in zip(self.lags, np.split(theta, len(self.lags)), strict=True):
            by_lag.append(lag.summed(lag.rows.scores(part)))
        return np.sum(by_lag, axis=0)

    def weighted_sum(self, weights: Array) -> Array:
        return np.concatenate([lag.rows.weighted_sum(lag.spread(weights)) for lag in self.lags])

    def take(self, rows: Array) -> "WindowRows":
        return WindowRows([lag.take(rows) for lag in self.lags])

    def columns(self, index: Array) -> Array:
        terms_per_lag = len(self.scale) // len(self.lags)
        lag_numbers, terms = np.divmod(index, terms_per_lag)
        columns = np.empty((len(index), self.n), np.float32)
        for number in np.unique(lag_numbers):
            lag = self.lags[number]
            of_this_lag = lag_numbers == number
            columns[of_this_lag] = lag.summed(lag.rows.columns(terms[of_this_lag]))
        return columns
