"""An array that is passed through a piece at a time, in NumPy or on a PyTorch device."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .device import Device, OnDevice
from .rows import Array

_SHORTEST_PIECE = 1000  # samples; with fewer, matrix products are slow


def piece_length(device: Device, width: int) -> int:
    """The number of samples in a piece, if each has `width` numbers."""
    return max(_SHORTEST_PIECE, device.piece_size // width)


class Pieces:
    """A (..., samples) array, cut along its last axis.

    Pieces keep temporaries small, and let a run of consecutive samples be taken without a copy.
    Those for which a GPU has no room wait in the computer's memory, and each pass sends them anew.

    Args:
        kept: At least one piece, each from `device.keep`.
        device: Where they are used.
    """

    def __init__(self, kept: list[OnDevice], device: Device) -> None:
        self.kept = kept
        self.device = device
        self.edges = np.cumsum([0] + [piece.shape[-1] for piece in kept])
        self.n = int(self.edges[-1])

    def __iter__(self) -> Iterator[OnDevice]:
        return map(self.device.put, self.kept)

    def beside(self, vector: OnDevice) -> Iterator[tuple[OnDevice, OnDevice]]:
        """Each piece, with its part of a (samples,) vector on the device."""
        for piece, (first, end) in zip(self, pairwise(self.edges), strict=True):
            yield piece, vector[first:end]

    def take(self, samples: Array) -> "Pieces":
        """The samples with these numbers, which are in ascending order."""
        device = self.device
        cuts = samples.searchsorted(self.edges)
        taken = []
        for k in np.flatnonzero(np.diff(cuts)):
            within = samples[cuts[k] : cuts[k + 1]] - self.edges[k]
            is_one_run = within[-1] - within[0] == len(within) - 1
            if is_one_run:
                taken.append(self.kept[k][..., within[0] : within[-1] + 1])
            else:
                copy = device.take(device.put(self.kept[k]), within, axis=-1)
                taken.append(device.keep(copy))
        if not taken:  # an empty piece still tells the shape
            taken.append(self.kept[0][..., :0])
        return Pieces(taken, device)
