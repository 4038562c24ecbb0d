"""Any observables, given as a table."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from . import checks, repeats, segments, stationarity, tuning
from .artefacts import Feature, SizeModel
from .device import Device
from .protocol import Block, Observables
from .rows import Array, MatrixRows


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
        forward: Any,
        reverse: Any = None,
        *,
        weights: Any = None,
        reverse_weights: Any = None,
        blocks: Sequence[Sequence[int]] | None = None,
        segments: Any = None,
        names: Sequence[str] | None = None,
        device: str | None = None,
        overlap: int = 0,
        unit: str = "transition",
    ) -> None:
        overlap = int(overlap) if isinstance(overlap, bool) else overlap
        self.overlap, self.unit = checks.count("overlap", overlap, 0), str(unit)
        self.sides = [checks.as_table(forward, "forward", "(samples, observables)")]
        self.n_samples, self.n_variables = self.sides[0].shape
        self.names = checks.names_of(forward, names, self.n_variables, "g")
        self._device = Device.choose(device, forward)
        if reverse is not None:
            checks.require_same_columns([forward, reverse], "forward and reverse")
            self.sides.append(checks.as_table(reverse, "reverse", "(samples, observables)"))
            self.n_reverse, width = self.sides[1].shape
            if width != self.n_variables:
                raise ValueError(
                    f"forward has {self.n_variables} observables but reverse has {width}. "
                    "Pass the same columns in both, one sample a row."
                )
        sizes = [side.shape[0] for side in self.sides]
        self._masses = checks.as_probabilities(weights, reverse_weights, sizes)
        self._is_sparse = any(map(sparse.issparse, self.sides))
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
        self._members = [] if blocks is None else self._partition(blocks)
        self.layout = f"Samples of {self.n_variables} observables"
        if self._members:
            self._active = [_active_block(side, self._members) for side in self.sides]
            self.n_blocks = len(self._members) + (reverse is not None)
            self.layout += f" in blocks {[columns.tolist() for columns in self._members]}"

    def _constant_columns(self) -> Array:
        """An antisymmetric observable that never varies is a mistake, or else all there is."""
        if self.n_reverse or self._masses or self.n_samples < 10:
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
        listed = sorted(column for columns in members for column in columns.tolist())
        if listed != list(range(self.n_variables)) or not all(map(len, members)):
            raise ValueError(
                f"blocks must be non-empty lists that name each column number from 0 to "
                f"{self.n_variables - 1} exactly once."
            )
        return [columns.astype(int) for columns in members]

    def block(self, index: int, conditioned: bool = True) -> Block:
        sides, ignored = self.sides, self._ignored
        kept = [np.arange(side.shape[0]) for side in sides]
        if self._members and index == len(self._members):
            # D(P‖P̃) is itself a MaxEnt bound, with one indicator for each block as observables.
            indicators = np.eye(index + 1, index, dtype=bool)
            sides, ignored = [indicators[active] for active in self._active], np.zeros(index, bool)
        elif self._members:
            kept = [np.flatnonzero(active == index) for active in self._active]
            columns = self._members[index]
            sides = [side[rows][:, columns] for side, rows in zip(sides, kept, strict=True)]
            ignored = ignored[columns]
        time = np.concatenate([rows + side * self.n_samples for side, rows in enumerate(kept)])
        is_reverse = time >= self.n_samples if self.n_reverse else None
        mass = np.concatenate(self._masses)[time] if self._masses else None
        if is_reverse is None or not conditioned or not time.size:
            return Block(self._rows(sides, ignored), time, is_reverse, mass)
        # A shift of the observables changes nothing in Σ_g, so centre them and add an intercept.
        centre = np.zeros(len(ignored))
        if not any(map(sparse.issparse, sides)):
            pooled = np.concatenate(sides)
            low, high = _column_range(pooled)
            centre = np.where(low == high, low, pooled.mean(axis=0, dtype=float))
        rows, with_intercept = self._rows(sides, ignored, centre), partial(np.append, values=0)
        return Block(rows, time, is_reverse, mass, centre, lambda theta: theta[:-1], with_intercept)

    def symbols(self) -> Array:
        return repeats.quantised(segments.projected(self.sides[0]))

    def features(self) -> list[list[Feature]]:
        """The rows themselves, forward ones first."""
        n, first = self.n_samples + self.n_reverse, self.n_samples
        has_origin = not self.n_reverse or bool(self._members) or self._is_sparse

        def vectors(rows: Array) -> Array:
            numbers = rows[rows < first], rows[rows >= first] - first
            parts = [side[chosen] for side, chosen in zip(self.sides, numbers, strict=False)]
            return np.concatenate(list(map(checks.dense, parts))) * 1.0

        return [[Feature(n, vectors, has_origin, gaussian=True, bounded=self._is_bounded)]]

    def _is_bounded(self, centre: Array, spread: Array) -> bool:
        """Whether no value is far from the bulk, as in most discrete tables."""
        reach = np.abs([np.array(_column_range(side)) - centre for side in self.sides])
        return bool((reach.max(axis=(0, 1)) <= tuning.NOTABLE * spread)[spread > 0].all())

    def weighted(self, weights: list[Array], size_models: list[SizeModel]) -> "Samples":
        weighted, centre = copy(self), size_models[0].centre
        # The centre is 0 if a side is sparse.
        weighted.sides = [
            sparse.diags(w) @ side if self._is_sparse else (side - centre) * w[:, None] + centre
            for side, w in zip(self.sides, np.split(weights[0], [self.n_samples]), strict=False)
        ]
        return weighted

    def _rows(self, sides: list[Any], ignored: Array, centre: Array | None = None) -> MatrixRows:
        """Forward rows above negated reverse ones. If they are centred, an intercept follows."""
        dtype, intercept = np.float64 if self._masses else np.float32, centre is not None
        sizes, width = [side.shape[0] for side in sides], len(ignored)
        sign = np.repeat([1, -1][: len(sides)], sizes).astype(dtype)
        if any(map(sparse.issparse, sides)):
            if self._device.name is not None:
                raise ValueError("`device` needs dense data. Omit it for a sparse matrix.")
            table = sparse.vstack([sparse.csr_matrix(side, dtype=float) for side in sides])
            table = sparse.hstack([table, np.ones((len(sign), int(intercept)))])
            matrix = (sparse.diags(sign) @ table).T.tocsc()
            squares = np.ravel(matrix.power(2).sum(axis=1))
            matrix = matrix.astype(dtype)
        else:
            matrix = np.ones((width + intercept, len(sign)), dtype)
            for side, out in zip(sides, np.split(matrix[:width], sizes[:1], axis=1), strict=False):
                np.subtract(side, 0.0 if centre is None else centre, out=out.T)
            matrix *= sign
            squares = np.einsum("ij,ij->i", matrix, matrix, dtype=float)
        scale = np.sqrt(squares / max(len(sign), 1))
        if not self._masses and ((scale > 1e30) | ((scale > 0) & (scale < 1e-30))).any():
            raise ValueError("Some observables lie outside 1e-30 to 1e30. Rescale them.")
        scale[:width][ignored] = 0
        return MatrixRows(self._device.put(matrix), scale, self._device)

    def theta(self, coefficients: list[Array]) -> Array:
        listed = np.concatenate(self._members or [np.arange(self.n_variables)])
        return np.concatenate(coefficients)[listed.argsort()]

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        if not self._members:
            return super().contributions(by_block, by_term)
        labels = [f"block {index}" for index in range(len(self._members))] + ["D(P‖P̃)"]
        return labels[: self.n_blocks], by_block


def _column_range(table: Any) -> tuple[Array, Array]:
    return checks.dense(table.min(axis=0)).ravel(), checks.dense(table.max(axis=0)).ravel()


def _active_block(table: Any, members: list[Array]) -> Array:
    """The block that is non-zero in each row, or len(members) if none is."""
    active = np.full(table.shape[0], len(members))
    for index, columns in enumerate(members):
        rows = np.flatnonzero((table[:, columns] != 0).sum(axis=1))
        clash = rows[active[rows] < index]
        if clash.size:
            raise ValueError(
                f"Blocks {active[clash[0]]} and {index} are both non-zero in sample {clash[0]}, so "
                "the observables are not multipartite. Merge those blocks, or omit `blocks`."
            )
        active[rows] = index
    return active
