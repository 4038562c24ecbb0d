"""Moving arrays between NumPy and PyTorch."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np

from .tuning import CHUNK

if TYPE_CHECKING:
    import torch

# A NumPy array if the device is NumPy, and else a tensor. Only the device knows which, so a type
# checker cannot.
OnDevice: TypeAlias = Any

_ACCELERATOR_PIECE = 2**24  # numbers; a GPU needs large pieces to keep it busy
_WORKING_BYTES = 2**31  # of a GPU's memory are left free, for the temporaries of a pass


def is_tensor(data: object) -> "TypeGuard[torch.Tensor]":
    """Whether this is a PyTorch tensor, found without importing PyTorch."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(data, torch.Tensor)


@contextmanager
def explaining_full_memory() -> Iterator[None]:
    """Turn PyTorch's error for a full GPU into one with a remedy."""
    try:
        yield
    except RuntimeError as error:
        torch = sys.modules.get("torch")
        if torch is None or not isinstance(error, torch.cuda.OutOfMemoryError):
            raise
        raise ValueError(
            f"The GPU ran out of memory. The work needs about {_WORKING_BYTES / 1e9:.0f} GB of it. "
            "Stop other programs that use it, set EPCORE_THREADS=1, or omit `device=`."
        ) from error


@dataclass(frozen=True)
class Device:
    """Where dense arithmetic runs: NumPy if `name` is None, else that PyTorch device."""

    name: str | None = None

    @classmethod
    def choose(cls, name: "str | torch.device | None", data: object = None) -> "Device":
        """The named device, else the one that a dense tensor is already on."""
        if name is None and is_tensor(data) and "sparse" not in str(data.layout):
            name = data.device
        if name is None:
            return cls()
        device = cls(str(name))
        try:
            probe = device.put(np.zeros(1, np.float32))
            device.get(probe)
        except ImportError:
            raise ValueError("`device=` needs PyTorch: pip install torch, or omit it.") from None
        except (RuntimeError, AssertionError) as error:
            raise ValueError(
                f"PyTorch cannot use device {device.name!r} ({error}). Omit `device=` to use the "
                "processor."
            ) from None
        # With its number, since "cuda" alone would mean the first card in every new thread.
        return cls(str(probe.device))

    @property
    def is_cuda(self) -> bool:
        return self.name is not None and self.name.startswith("cuda")

    @property
    def piece_size(self) -> int:
        """How many numbers a pass should handle at a time."""
        return CHUNK // 2 if self.name in (None, "cpu") else _ACCELERATOR_PIECE

    def has_room(self) -> bool:
        """Whether it has memory of its own to spare, for one more piece."""
        if not self.is_cuda:
            return self.name not in (None, "cpu")
        import torch

        index = torch.device(str(self.name)).index
        free, _ = torch.cuda.mem_get_info(index)
        reusable = torch.cuda.memory_reserved(index) - torch.cuda.memory_allocated(index)
        return bool(free + reusable > _WORKING_BYTES)

    def put(self, array: OnDevice) -> OnDevice:
        """An array, moved to this device."""
        if self.name is None:
            return array
        import torch

        return torch.as_tensor(array, device=self.name)

    def keep(self, piece: OnDevice) -> OnDevice:
        """A piece of data, on this device if it has room. If not, each pass must `put` it."""
        if self.name is None or self.has_room():
            return self.put(piece)
        return Device("cpu").put(piece)

    def get(self, array: OnDevice) -> np.ndarray:
        """An array on this device, moved to NumPy."""
        return array if self.name is None else array.cpu().numpy()

    def take(self, array: OnDevice, index: np.ndarray, axis: int) -> OnDevice:
        """`np.take`, of an array on this device."""
        if self.name is None:
            return np.take(array, index, axis=axis)
        return array.index_select(axis, self.put(index))

    def join(self, arrays: Sequence[OnDevice]) -> OnDevice:
        """Arrays on this device, end to end along their last axis."""
        if self.name is None:
            return np.concatenate(arrays, axis=-1)
        import torch

        return torch.cat(list(arrays), dim=-1)

    def total(self, arrays: Iterable[OnDevice]) -> np.ndarray:
        """The sum of one or more arrays on this device, which it may overwrite, in NumPy."""
        arrays = iter(arrays)
        total = next(arrays)
        if self.name is None:  # whose pieces are small, and so too many for single precision
            total = total.astype(float)
        for array in arrays:
            total += array
        return self.get(total).astype(float, copy=False)
