"""Any observables, given as a table."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from . import checks, repeats, segments, stationarity, tuning
from .artefacts import Feature, SizeModel
from .checks import Table, TableLike
from .device import Device
from .protocol import Block, Observables, counted
from .rows import Array, MatrixRows, Rows

_LARGEST_SCALE = 1e30  # of an observable or its inverse; single precision ends near 1e38


class Samples(Observables):
    """Observables evaluated on forward, and perhaps reverse, trajectories.

    Args:
        forward: (samples, observables) in time order: array, DataFrame, tensor or sparse matrix.
        reverse: The same observables in the reverse process, with any number of rows. None means
            that they are antisymmetric and the process stationary, so the reverse is `-forward`.
        weights: Exact probabilities of the rows of `forward`, for an enumerated system. The bound
            is then solved exactly, with no held-out data and no sampling error.
        reverse_weights: The same for `reverse`.
        blocks: Lists of column numbers, at most one list being non-zero in any sample. The bound
            then splits into D(P‖P̃), for which block is active, and one problem for each block.
        segments: A label for each row of `forward`, which changes where a new run starts.
        names: One for each observable. A DataFrame's columns by default.
        device: A PyTorch device such as "cpu" or "cuda". NumPy by default.
        overlap: How many later rows share some of a row's time. For sliding windows of k steps it
            is k − 1. So many rows are left out between training and test samples.
        unit: What a row is, as in "nats per transition".

    Example:
        A walker that steps forwards with probability 0.6 and back with 0.2:

        >>> import epcore as ep
        >>> fit = ep.estimate(ep.Samples([1, -1, 0], weights=[0.6, 0.2, 0.2]))
        >>> round(fit.value, 4)  # 0.4 ln 3
        0.4394
    """

    def __init__(
        self,
        forward: TableLike,
        reverse: "TableLike | None" = None,
        *,
        weights: "TableLike | None" = None,
        reverse_weights: "TableLike | None" = None,
        blocks: Sequence[Sequence[int]] | None = None,
        segments: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        device: str | None = None,
        overlap: int = 0,
        unit: str = "transition",
    ) -> None:
        if isinstance(overlap, bool):
            overlap = int(overlap)
        self.overlap = checks.count("overlap", overlap, least=0)
        self.unit = str(unit)
        self.sides = [checks.as_table(forward, "forward", "(samples, observables)")]
        self.n_samples, self.n_variables = self.sides[0].shape
        self.names = checks.names_of(forward, names, count=self.n_variables, prefix="g")
        self._device = Device.choose(device, forward)
        if reverse is not None:
            checks.require_same_columns([forward, reverse], "forward and reverse")
            self._add_reverse(reverse)
        self._is_sparse = any(sparse.issparse(side) for side in self.sides)

        sizes = [side.shape[0] for side in self.sides]
        self._masses = checks.as_probabilities(weights, reverse_weights, sizes)
        self.is_exact = bool(self._masses)
        if not self.is_exact:
            self.warnings = checks.transposed_warning(self.n_samples, self.n_variables)
            if reverse is None:
                self.warnings += stationarity.drift_warning(self.sides[0], self.names)
        if segments is not None:
            labels = np.asarray(segments)
            if labels.shape != (self.n_samples,):
                raise ValueError(f"segments needs one label for each of the {self.n_samples} rows.")
            self.breaks = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        self._ignored = self._constant_columns()

        self.layout = f"Samples of {self.n_variables} observables"
        self._members = [] if blocks is None else self._partition(blocks)
        if self._members:
            self._active = [_active_block(side, self._members) for side in self.sides]
            self.n_blocks = len(self._members)
            if reverse is not None:
                self.n_blocks += 1  # for D(P‖P̃), which antisymmetric observables make zero
            self.layout += f" in blocks {[columns.tolist() for columns in self._members]}"

    def __repr__(self) -> str:
        held = f"{counted(self.n_samples, 'row')} of {counted(self.n_variables, 'observable')}"
        if len(self.breaks):
            held += f" in {counted(len(self.breaks) + 1, 'segment')}"
        facts = [
            held,
            counted(self.n_reverse, "reverse row") if self.n_reverse else "antisymmetric",
        ]
        if self._members:
            facts.append(counted(len(self._members), "block"))
        if self.is_exact:
            facts.append("exact probabilities")
        return f"<{type(self).__name__}: {', '.join(facts)}>"

    def _add_reverse(self, reverse: TableLike) -> None:
        table = checks.as_table(reverse, "reverse", "(samples, observables)")
        self.n_reverse, width = table.shape
        if width != self.n_variables:
            raise ValueError(
                f"forward has {self.n_variables} observables but reverse has {width}. "
                "Pass the same columns in both, one sample a row."
            )
        self.sides.append(table)

    def _constant_columns(self) -> Array:
        """Whether each column is a constant other than 0, which no antisymmetric observable is."""
        if self.n_reverse or self.is_exact or self.n_samples < tuning.FEWEST_FOR_CONSTANT:
            return np.zeros(self.n_variables, bool)
        low, high = _column_range(self.sides[0])
        constant = (low == high) & (high != 0)
        if constant.any() and (low == high).all():
            raise ValueError(
                "Every sample is the same, so the data are one-way and the EP looks infinite. "
                "Record until reverse transitions appear, or pass `reverse` samples."
            )
        if constant.any():
            self.warnings += (
                f"{constant.sum()} constant column(s), such as {self.names[constant.argmax()]}, "
                "were ignored: a constant is either not antisymmetric or one-way (infinite EP). "
                "Remove them, or pass `reverse` samples.",
            )
        return constant

    def _partition(self, blocks: Sequence[Sequence[int]]) -> list[Array]:
        members = [np.asarray(columns).ravel() for columns in blocks]
        listed = []
        for columns in members:
            listed += columns.tolist()
        has_empty_block = any(columns.size == 0 for columns in members)
        if sorted(listed) != list(range(self.n_variables)) or has_empty_block:
            raise ValueError(
                f"blocks must be non-empty lists that name each column number from 0 to "
                f"{self.n_variables - 1} exactly once."
            )
        return [columns.astype(int) for columns in members]

    def block(self, index: int, conditioned: bool = True) -> Block:
        sides, sample_numbers, ignored = self._tables_of_block(index)
        time = sample_numbers[0]
        is_reverse = None
        if self.n_reverse:
            time = np.append(time, self.n_samples + sample_numbers[1])
            is_reverse = time >= self.n_samples
        mass = np.concatenate(self._masses)[time] if self.is_exact else None
        if is_reverse is None or not conditioned or not time.size:
            return Block(self._rows(sides, ignored), time, is_reverse=is_reverse, mass=mass)

        # A shift of the observables changes nothing in Σ_g, so centre them and add an intercept.
        centre = _pooled_centre(sides)
        return Block(
            self._rows(sides, ignored, centre),
            time,
            is_reverse=is_reverse,
            mass=mass,
            centre=centre,
            to_user=lambda theta: theta[:-1],
            from_user=lambda theta: np.append(theta, 0),
        )

    def _tables_of_block(self, index: int) -> tuple[list[Table], list[Array], Array]:
        """Each side's table, the sample numbers of its rows, and which columns are ignored."""
        n_listed = len(self._members)
        if index < n_listed:
            columns = self._members[index]
            sample_numbers = [np.flatnonzero(active == index) for active in self._active]
            sides = []
            for side, rows in zip(self.sides, sample_numbers, strict=True):
                sides.append(side[rows][:, columns])
            return sides, sample_numbers, self._ignored[columns]

        every_sample = [np.arange(side.shape[0]) for side in self.sides]
        if not self._members:
            return self.sides, every_sample, self._ignored
        # D(P‖P̃) is itself a MaxEnt bound, with one indicator for each block as observables.
        # The last row of indicators is for the samples in which no block is active.
        indicators = np.eye(n_listed + 1, n_listed, dtype=bool)
        sides = [indicators[active] for active in self._active]
        return sides, every_sample, np.zeros(n_listed, bool)

    def symbols(self) -> Array:
        return repeats.quantised(segments.projected(self.sides[0]))

    def fingerprints(self) -> list[tuple[Array, Array]]:
        """The first half of the columns, and the second. A lone column serves as both."""
        if self._is_sparse or self._members:
            return []
        half = (self.n_variables + 1) // 2
        return [
            (segments.projected(side[:, :half]), segments.projected(side[:, -half:]))
            for side in self.sides
        ]

    def features(self) -> list[list[Feature]]:
        """The rows themselves, forward ones first."""
        # Zero is a special value for antisymmetric observables, for blocks and for sparse tables.
        has_origin = not self.n_reverse or bool(self._members) or self._is_sparse
        feature = Feature(
            n=self.n_samples + self.n_reverse,
            vectors=self._vectors,
            has_origin=has_origin,
            gaussian=True,
            bounded=self._is_bounded,
        )
        return [[feature]]

    def _vectors(self, rows: Array) -> Array:
        """The samples with these numbers, as a dense table of floating-point numbers."""
        is_forward = rows < self.n_samples
        parts = [checks.dense(self.sides[0][rows[is_forward]])]
        if self.n_reverse:
            parts.append(checks.dense(self.sides[1][rows[~is_forward] - self.n_samples]))
        table = np.concatenate(parts)
        return table if table.dtype.kind == "f" else table.astype(float)

    def _is_bounded(self, centre: Array, spread: Array) -> bool:
        """Whether no value is far from the bulk, as in most discrete tables."""
        varies = spread > 0
        for side in self.sides:
            low, high = _column_range(side)
            reach = np.maximum(high - centre, centre - low)
            if np.any(reach[varies] > tuning.BOUNDED_REACH * spread[varies]):
                return False
        return True

    def weighted(self, weights: list[Array], size_models: list[SizeModel]) -> "Samples":
        centre = size_models[0].centre  # which is 0 if a side is sparse
        by_side = np.split(weights[0], [self.n_samples])
        weighted = copy(self)
        weighted.sides = []
        for side, weight in zip(self.sides, by_side, strict=False):
            if self._is_sparse:
                weighted.sides.append(sparse.diags(weight) @ side)
            else:
                weighted.sides.append((side - centre) * weight[:, None] + centre)
        return weighted

    def _rows(self, sides: list[Table], ignored: Array, centre: Array | None = None) -> Rows:
        """Forward rows above negated reverse ones. If they are centred, an intercept follows."""
        n_rows = sum(side.shape[0] for side in sides)
        signs = np.ones(n_rows, np.float64 if self.is_exact else np.float32)
        signs[sides[0].shape[0] :] = -1
        if any(sparse.issparse(side) for side in sides):
            matrix, squares = _sparse_matrix(sides, signs, has_intercept=centre is not None)
        else:
            matrix, squares = _dense_matrix(sides, signs, centre)

        scale = np.sqrt(squares / max(n_rows, 1))
        is_too_large = scale > _LARGEST_SCALE
        is_too_small = (scale > 0) & (scale < 1 / _LARGEST_SCALE)
        if not self.is_exact and np.any(is_too_large | is_too_small):
            raise ValueError("Some observables lie outside 1e-30 to 1e30. Rescale them.")
        scale[np.flatnonzero(ignored)] = 0
        rows = MatrixRows(matrix, scale)
        if self._device.name is None:
            return rows
        from .device_rows import on_device  # which imports PyTorch

        return on_device(rows, self._device)

    def theta(self, coefficients: list[Array]) -> Array:
        """In the order of the table's columns."""
        columns = np.concatenate(self._members or [np.arange(self.n_variables)])
        return np.concatenate(coefficients)[columns.argsort()]

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        if not self._members:
            return super().contributions(by_block, by_term)
        labels = [f"block {index}" for index in range(len(self._members))]
        if self.n_reverse:
            labels.append("D(P‖P̃)")
        return labels, by_block


def _dense_matrix(sides: list[Table], signs: Array, centre: Array | None) -> tuple[Array, Array]:
    """The (terms, samples) matrix in the precision of `signs`, and each term's sum of squares."""
    n_forward, width = sides[0].shape
    n_terms = width if centre is None else width + 1
    matrix = np.ones((n_terms, len(signs)), signs.dtype)
    places = np.split(matrix[:width], [n_forward], axis=1)
    for side, place in zip(sides, places, strict=False):
        np.subtract(side, 0.0 if centre is None else centre, out=place.T)
    matrix *= signs
    return matrix, np.einsum("ij,ij->i", matrix, matrix, dtype=float)


def _sparse_matrix(
    sides: list[Table], signs: Array, has_intercept: bool
) -> tuple[sparse.csc_matrix, Array]:
    """The same for sparse tables, whose centre is 0."""
    table = sparse.vstack([sparse.csr_matrix(side, dtype=float) for side in sides])
    if has_intercept:
        table = sparse.hstack([table, np.ones((len(signs), 1))])
    matrix = (sparse.diags(signs) @ table).T.tocsc()
    squares = np.ravel(matrix.power(2).sum(axis=1))
    return matrix.astype(signs.dtype), squares


def _pooled_centre(sides: list[Table]) -> Array:
    """Each column's mean over both sides; or 0 for sparse tables, so that they stay sparse."""
    if any(sparse.issparse(side) for side in sides):
        return np.zeros(sides[0].shape[1])
    pooled = np.concatenate(sides)
    low, high = _column_range(pooled)
    # Rounding in the mean of a constant column would keep it from becoming exactly zero.
    return np.where(low == high, low, pooled.mean(axis=0, dtype=float))


def _column_range(table: Table) -> tuple[Array, Array]:
    low = checks.dense(table.min(axis=0))
    high = checks.dense(table.max(axis=0))
    return low.ravel(), high.ravel()


def _active_block(table: Table, members: list[Array]) -> Array:
    """The block that is non-zero in each row, or len(members) if none is."""
    active = np.full(table.shape[0], len(members))
    for index, columns in enumerate(members):
        n_nonzero = (table[:, columns] != 0).sum(axis=1)
        rows = np.flatnonzero(n_nonzero)
        clash = rows[active[rows] < index]
        if clash.size:
            raise ValueError(
                f"Blocks {active[clash[0]]} and {index} are both non-zero in sample {clash[0]}, so "
                "the observables are not multipartite. Merge those blocks, or omit `blocks`."
            )
        active[rows] = index
    return active
