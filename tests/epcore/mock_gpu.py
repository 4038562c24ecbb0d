"""A stand-in for a CUDA card, so that the code's CUDA branches run where there is none.

Like a card, it refuses to mix its tensors with the processor's, it has only so much memory, and
it multiplies half precision into single. It says nothing of speed, or of CUDA's own kernels.
"""

import weakref
from threading import RLock

import numpy as np
import torch


class Card:
    """Counts the bytes that it holds, and the copies that come back from it."""

    def __init__(self, monkeypatch, capacity=2**33):
        self.capacity = capacity
        self.held = 0
        self.copies_back = []  # the size of each
        self._lock = RLock()
        monkeypatch.setattr(OnCard, "card", self)
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (self.capacity - self.held, 0))
        monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: self.held)
        monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: self.held)
        for name in "as_tensor", "zeros":
            monkeypatch.setattr(torch, name, self._placing(getattr(torch, name)))

    def _placing(self, make):
        def placed(data, device=None, **options):
            if isinstance(data, OnCard):
                return data if device == "cuda" else data.cpu()
            tensor = make(data, **options)
            return self.hold(tensor.clone()) if device == "cuda" else tensor

        return placed

    def hold(self, tensor):
        with self._lock:
            if self.held + tensor.nbytes > self.capacity:
                raise torch.cuda.OutOfMemoryError
            self.held += tensor.nbytes
        weakref.finalize(tensor.untyped_storage(), self._release, tensor.nbytes)
        return OnCard(tensor)

    def _release(self, n_bytes):
        with self._lock:
            self.held -= n_bytes


def _forwarded(name):
    def method(self, *arguments, **options):
        return _call(getattr(torch.Tensor, name), (self, *arguments), options)

    return method


class OnCard:
    """A tensor on the card. It has only the methods that epcore uses."""

    card = None
    device = "cuda"
    __array_ufunc__ = None

    def __init__(self, tensor):
        self.tensor = tensor
        self.shape = tensor.shape
        self.dtype = tensor.dtype

    def __len__(self):
        return len(self.tensor)

    def __iter__(self):
        return map(OnCard, self.tensor)

    def __array__(self, *_, **__):
        raise TypeError("A tensor on the card was used as a NumPy array.")

    @property
    def T(self):  # noqa: N802
        return OnCard(self.tensor.T)

    def cpu(self):
        self.card.copies_back.append(self.tensor.numel())
        return self.tensor.clone()

    @classmethod
    def __torch_function__(cls, function, _, arguments=(), options=None):
        return _call(_mixed_product if function is torch.mm else function, arguments, options or {})


for _name in ["getitem", "setitem", "add", "iadd", "mul", "imul", "matmul"]:
    setattr(OnCard, f"__{_name}__", _forwarded(f"__{_name}__"))
for _name in ["contiguous", "flatten", "index_select", "int", "long", "sum", "to", "view"]:
    setattr(OnCard, _name, _forwarded(_name))


def _mixed_product(left, right, out_dtype):
    assert left.dtype == right.dtype == torch.float16
    return left.to(out_dtype) @ right.to(out_dtype)


def _call(function, arguments, options):
    storages = set()

    def unwrapped(value):
        if isinstance(value, tuple | list):
            return type(value)(map(unwrapped, value))
        if isinstance(value, torch.Tensor | np.ndarray):
            raise TypeError("An array on the processor was mixed with one on the card.")
        if not isinstance(value, OnCard):
            return value
        storages.add(value.tensor.untyped_storage().data_ptr())
        return value.tensor

    result = function(*unwrapped(arguments), **options)
    if result is None:
        return None
    is_view = result.untyped_storage().data_ptr() in storages
    return OnCard(result) if is_view else OnCard.card.hold(result)
