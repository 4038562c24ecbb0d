"""The matrix G of observables, samples × terms, seen through the products that a fit needs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._threads import parallel_map

Array = NDArray[Any]
Weights = float | Array  # one for each row, or a plain number if all rows weigh the same
WRITTEN_OUT = 2**20  # numbers; a few columns that fit in this are cheaper stored than implied
ROWS_AT_ONCE = 4096  # that are written out to form a Gram matrix, so that memory stays bounded

# A rough Gram matrix comes from a draw of rows.
_FEWEST_DRAWN = 2048  # fix a variance to about 3%
_DRAWN_PER_TERM = 32  # keep the smallest eigenvalue within about a third of its true size
_MISSED_FACTOR = 2  # a direction that is so many times flatter in the draw has missed rare rows
_NOTABLE_PART = 0.25  # of an average drawn row's part; rows that add more are then all included
_EIGENVALUE_FLOOR = 1e-7  # about the rounding error of single precision


class Rows(ABC):
    """A samples × observables matrix G that need not exist in memory.

    A subclass sets `n` and `scale`, and writes `scores`, `weighted_sum` and `take`. The other
    methods follow from those, and may be overridden for speed.

    Attributes:
        n: The number of rows.
        scale: (terms,), each column's rough root mean square. 0 marks one that carries nothing.
        well_conditioned: Whether `precondition` is close enough for one step to be worth judging.
    """

    n: int
    scale: Array
    well_conditioned = False

    @abstractmethod
    def scores(self, theta: Array) -> Array:
        """G θ: (n,), for θ of shape (terms,)."""

    @abstractmethod
    def weighted_sum(self, weights: Array) -> Array:
        """Gᵀ w: (terms,), for weights of shape (n,)."""

    @abstractmethod
    def take(self, rows: Array) -> "Rows":
        """The rows with the given numbers, which are in ascending order."""

    def columns(self, index: Array) -> Array:
        """The columns with the given numbers, written out: (len(index), n)."""
        columns = []
        for term in index:
            only_this_term = np.zeros(len(self.scale))
            only_this_term[term] = 1
            columns.append(self.scores(only_this_term))
        return np.array(columns)

    def restrict(self, index: Array) -> "Rows":
        """The columns with the given numbers, as rows of their own."""
        if 0 < self.n * len(index) <= WRITTEN_OUT:
            return MatrixRows(self.columns(index), self.scale[index])
        return SomeColumns(self, index)

    def gram(self, weights: Array) -> Array:
        """Gᵀ diag(w) G: (terms, terms), for few terms and weights that are not negative."""
        n_terms = len(self.scale)
        total = np.zeros((n_terms, n_terms))
        for first in range(0, self.n, ROWS_AT_ONCE):
            part = np.arange(first, min(first + ROWS_AT_ONCE, self.n))
            written_out = self.take(part).columns(np.arange(n_terms))
            total += MatrixRows(written_out, self.scale).gram(weights[part])
        return total

    def part_sums(self, edges: Array) -> Array:
        """The column sums of the rows between consecutive edges: (len(edges) − 1, terms)."""

        def add_up(ends: tuple[int, int]) -> Array:
            rows = self.take(np.arange(*ends))
            return rows.weighted_sum(np.ones(rows.n, np.float32))

        return np.array(parallel_map(add_up, pairwise(edges), progress=False))

    def rough_sum(self, weights: Array) -> Array:
        """`weighted_sum`, where it may add a little to the sampling noise."""
        return self.weighted_sum(weights)

    def precondition(self, gradient: Array, curvature: float, penalty: Array | float) -> Array:
        """An approximation to (curvature · GᵀG / n + diag(penalty))⁻¹ gradient: (terms,).

        By default it keeps only the matrix's diagonal (the Jacobi preconditioner).
        """
        diagonal = curvature * np.square(self.scale, dtype=float) + penalty
        return np.divide(gradient, diagonal, out=diagonal, where=diagonal > 0)

    def prior_sizes(self) -> Array | float:
        """The prior variance of each θ · `scale`, relative to the rest: (terms,), or 1 for all."""
        return 1.0

    def rough_gram(self, weights: Array) -> Array:
        """`gram` to within a few per cent, from rows drawn in proportion to their weights."""
        n_drawn = max(_FEWEST_DRAWN, _DRAWN_PER_TERM * len(self.scale))
        if self.n <= 2 * n_drawn:
            return self.gram(weights)

        # Systematic sampling: the draws are evenly spaced along the cumulative weight.
        total = weights.sum(dtype=float)
        marks = (np.arange(n_drawn) + 0.5) * total / n_drawn
        picks = weights.cumsum(dtype=float).searchsorted(marks)
        drawn_weights = np.bincount(picks, minlength=self.n) * (total / n_drawn)
        gram = self._gram_of_weighted_rows(drawn_weights)

        # A draw that misses rare events is too flat in some direction. The missed rows then have
        # large scores along the probe, and are added.
        probe = _balanced_direction(gram, self.scale * total**0.5)
        parts = weights * self.scores(probe) ** 2
        in_draw = float(probe @ gram @ probe)
        has_missed_rows = in_draw > 0 and parts.sum() > _MISSED_FACTOR * in_draw
        if not has_missed_rows:
            return gram
        is_notable = parts > _NOTABLE_PART * in_draw / n_drawn
        return self._gram_of_weighted_rows(np.where(is_notable, weights, drawn_weights))

    def _gram_of_weighted_rows(self, weights: Array) -> Array:
        """`gram`, without visiting the rows whose weight is 0."""
        rows = np.flatnonzero(weights)
        return self.take(rows).gram(weights[rows])


def _balanced_direction(gram: Array, sizes: Array) -> Array:
    """A θ to whose θᵀ gram θ every principal direction adds the same. `sizes` scale the columns."""
    unit = 1 / np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(gram * unit * unit[:, None])
    lengths = (np.abs(values) + _EIGENVALUE_FLOOR) ** -0.5
    return unit * (vectors @ lengths)


class SomeColumns(Rows):
    """The columns of `whole` that are numbered in `index`, each multiplied by its `factor`."""

    def __init__(self, whole: Rows, index: Array, factor: Array | float = 1.0) -> None:
        self.whole = whole
        self.index = index
        self.factor = np.broadcast_to(factor, len(index))
        self.n = whole.n
        self.scale = whole.scale[index] * factor

    def scores(self, theta: Array) -> Array:
        n_terms = len(self.whole.scale)
        whole_theta = np.bincount(self.index, weights=theta * self.factor, minlength=n_terms)
        return self.whole.scores(whole_theta)

    def weighted_sum(self, weights: Array) -> Array:
        return self.whole.weighted_sum(weights)[self.index] * self.factor

    def take(self, rows: Array) -> Rows:
        return SomeColumns(self.whole.take(rows), self.index, self.factor)

    def columns(self, index: Array) -> Array:
        factors = self.factor[index, None].astype(np.float32)
        return self.whole.columns(self.index[index]) * factors


@dataclass
class MatrixRows(Rows):
    """Rows stored as a (terms, samples) matrix, dense or sparse."""

    matrix: Array | sparse.spmatrix
    scale: Array

    def __post_init__(self) -> None:
        self.n = self.matrix.shape[1]
        self.dtype = np.float32 if self.matrix.dtype == np.float32 else np.float64

    def scores(self, theta: Array) -> Array:
        return np.asarray(theta, self.dtype) @ self.matrix

    def weighted_sum(self, weights: Array) -> Array:
        return (self.matrix @ np.asarray(weights, self.dtype)).astype(float)

    def take(self, rows: Array) -> Rows:
        if sparse.issparse(self.matrix):
            return replace(self, matrix=self.matrix[:, rows])
        # Unlike indexing, this keeps each term's samples contiguous.
        return replace(self, matrix=np.take(self.matrix, rows, axis=1))

    def restrict(self, index: Array) -> Rows:
        return replace(self, matrix=self.matrix[index], scale=self.scale[index])

    def gram(self, weights: Array) -> Array:
        if sparse.issparse(self.matrix):
            weighted = self.matrix @ sparse.diags(weights.astype(float))
            return (weighted @ self.matrix.T).toarray()
        columns = self.matrix * np.sqrt(weights, dtype=float)
        return columns @ columns.T
