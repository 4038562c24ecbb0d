"""`MatrixRows`, with their products on a PyTorch device."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from .device import Device
from .pieces import Pieces, piece_length
from .rows import Array, MatrixRows, Rows


def on_device(rows: MatrixRows, device: Device) -> Rows:
    """The same rows, dense or sparse."""
    matrix = rows.matrix
    if sparse.issparse(matrix):
        return SparseDeviceRows(matrix, rows.scale, device)
    length = piece_length(device, len(matrix))
    parts = np.split(matrix, range(length, rows.n, length), axis=1)
    pieces = Pieces([device.keep(part) for part in parts], device)
    return DenseDeviceRows(pieces, rows.scale, matrix.dtype)


@dataclass
class DenseDeviceRows(Rows):
    """Rows stored as (terms, samples) pieces, in the precision `dtype`."""

    pieces: Pieces
    scale: Array
    dtype: np.dtype

    def __post_init__(self) -> None:
        self.device = self.pieces.device
        self.n = self.pieces.n

    def scores(self, theta: Array) -> Array:
        theta = self.device.put(theta.astype(self.dtype))
        return self.device.get(self.device.join([theta @ piece for piece in self.pieces]))

    def weighted_sum(self, weights: Array) -> Array:
        weights = self.device.put(weights.astype(self.dtype))
        return self.device.total(piece @ part for piece, part in self.pieces.beside(weights))

    def take(self, rows: Array) -> Rows:
        return replace(self, pieces=self.pieces.take(rows))

    def restrict(self, index: Array) -> Rows:
        device = self.device
        kept = [device.keep(device.take(piece, index, axis=0)) for piece in self.pieces]
        return replace(self, pieces=Pieces(kept, device), scale=self.scale[index])

    def gram(self, weights: Array) -> Array:
        roots = self.device.put(np.sqrt(weights, dtype=float))
        weighted = (piece * part for piece, part in self.pieces.beside(roots))
        return self.device.total(columns @ columns.T for columns in weighted)


@dataclass
class SparseDeviceRows(MatrixRows):
    """SciPy takes the subsets, and each is sent to the device when a product first needs it."""

    device: Device

    @cached_property
    def _pieces(self) -> tuple[Pieces, list[Tensor]]:
        """The (terms, samples) pieces, and their transposes, since a product wants sorted rows."""
        matrix = sparse.csc_matrix(self.matrix)
        length = piece_length(self.device, 1 + matrix.nnz // max(self.n, 1))
        edges = [0, *range(length, self.n, length), self.n]
        parts = [matrix[:, first:end] for first, end in pairwise(edges)]
        pieces = Pieces([self._kept(part) for part in parts], self.device)
        return pieces, [self._kept(part.T) for part in parts]

    def _kept(self, part: sparse.spmatrix) -> Tensor:
        entries = part.tocoo()
        places = np.array([entries.row, entries.col], np.int64)
        tensor = torch.sparse_coo_tensor(places, entries.data, part.shape, check_invariants=False)
        return self.device.keep(tensor.coalesce())

    def scores(self, theta: Array) -> Array:
        device = self.device
        theta = device.put(theta.astype(self.dtype))
        _, transposes = self._pieces
        return device.get(device.join([device.put(piece) @ theta for piece in transposes]))

    def weighted_sum(self, weights: Array) -> Array:
        weights = self.device.put(weights.astype(self.dtype))
        pieces, _ = self._pieces
        return self.device.total(piece @ part for piece, part in pieces.beside(weights))
