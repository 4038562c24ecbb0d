"""Products of the ±1 states S with many vectors at once, on a PyTorch device.

Every product is exact. A vector is rounded to 30 binary digits, which is finer than single
precision, and written as four digits in base 256. Half precision holds those digits and ±1 exactly,
and single precision holds their sums. So no answer depends on the device, on the size of a piece,
or on which other vectors shared its product.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._combining import Combiner
from .device import Device, explaining_full_memory
from .pieces import piece_length
from .rows import Array

BASE = 256
N_DIGITS = 4  # bytes of an int32
_LARGEST_MULTIPLE = 2**30
_MIDDLE = np.uint32(0x80808080)  # the middle value of a byte, in each of the four
_LEAST_SIZE = 1e-20  # avoids dividing by zero if a vector is all zeros
_LONGEST_PIECE = 2**16  # states; so many digits add up to less than 2²⁴, and so are not rounded
_BATCH_NUMBERS = 2**26  # vectors times states in one product; they take 270 MB
_WIDEST_BATCH = 64  # vectors; with more, the arithmetic takes longer than reading the states

# For each value of a byte, its eight spins.
_SPINS_OF_BYTE = 2.0 * (np.arange(256)[:, None] >> np.arange(8) & 1) - 1


class DeviceStates:
    """S, in pieces of consecutive states.

    A piece is stored unpacked if the device has room. Otherwise each pass sends and unpacks it.

    Args:
        packed: (states, bytes), as for `SpinFlips.from_packed`.
        n_spins: N.
        device: Where the products run.

    Attributes:
        batch_size: The most vectors in one product.
        width: N, padded to whole bytes.
    """

    @explaining_full_memory()
    def __init__(self, packed: Array, n_spins: int, device: Device) -> None:
        self.device = device
        self.n_spins = n_spins
        self.width = n_spins + -n_spins % 8
        self.batch_size = int(np.clip(_BATCH_NUMBERS // len(packed), 1, _WIDEST_BATCH))
        self.length = min(piece_length(device, self.width), _LONGEST_PIECE, len(packed))
        # Products that take half precision and give single precision came in PyTorch 2.8.
        has_mixed_products = device.is_cuda and torch.__version__ >= "2.8"
        self.precision = torch.float16 if has_mixed_products else torch.float32
        self._spins_of_byte = device.put(_SPINS_OF_BYTE.astype(np.float32)).to(self.precision)
        self._kept = []
        for first in range(0, len(packed), self.length):
            piece = torch.tensor(packed[first : first + self.length, : self.width // 8])
            self._kept.append(self._unpacked(piece) if device.has_room() else piece)

    def _unpacked(self, piece: Tensor) -> Tensor:
        if piece.dtype != torch.uint8:
            return piece
        return self._spins_of_byte[self.device.put(piece).int()].flatten(1)

    def pieces(self, numbers: range) -> Iterator[tuple[slice, Tensor]]:
        """These pieces, each (states, width), with its place among them."""
        for place, number in enumerate(numbers):
            piece = self._unpacked(self._kept[number])
            first = place * self.length
            yield slice(first, first + len(piece)), piece


class SomeStates:
    """The rows of S with the ascending numbers `time`. Any thread may ask for a product.

    Attributes:
        span: The numbers of the pieces in which they lie.
    """

    def __init__(self, states: DeviceStates, time: Array) -> None:
        self.states = states
        self.time = time
        first, last = time[[0, -1]] // states.length if len(time) else (0, 0)
        self.span = range(first, last + 1)

    @cached_property
    def places(self) -> Tensor:
        """(rows,), counted from the start of `span`."""
        first = self.span.start * self.states.length
        return self.states.device.put((self.time - first).astype(np.int32))

    def times(self, vector: Array) -> Array:
        """S v: (rows,), for v of shape (N,)."""
        digits, step = _in_digits(np.pad(vector, (0, self.states.width - len(vector))))
        (product,) = _COMBINER.ask([_Request(_right_products, self, digits)])
        return product * np.float32(step)

    def weighted_sums(self, weights: Array, edges: Array) -> Array:
        """wᵀ S over the rows between consecutive edges: (len(edges) − 1, N), for (rows,) w."""
        digits, step = _in_digits(weights)
        requests = []
        for first, end in zip(edges[:-1], edges[1:], strict=True):
            is_whole = end - first == len(self.time)
            part = self if is_whole else SomeStates(self.states, self.time[first:end])
            requests.append(_Request(_left_products, part, digits[first:end]))
        return step * np.array(_COMBINER.ask(requests))


def _in_digits(values: Array) -> tuple[Array, float]:
    """Each value as a whole number of steps, and that step.

    The four bytes of each int32 are the number's digits, from −128 to 127, the lowest first.
    """
    largest = np.abs(values).max(initial=_LEAST_SIZE)
    step = float(2 ** np.ceil(np.log2(float(largest)))) / _LARGEST_MULTIPLE
    multiples = np.rint(values / step).astype(np.int32)
    # The sum has digits from 0 to 255. Flipping a byte's top bit then takes 128 off it again.
    digits = (multiples.view(np.uint32) + _MIDDLE) ^ _MIDDLE
    return digits.view(np.int32), step


class _Request(NamedTuple):
    multiply: Callable[[list["_Request"]], list[Array]]
    rows: SomeStates
    digits: Array


def _right_products(requests: list[_Request]) -> list[Array]:
    """S v for each request's v. The product takes in all the states, and each keeps its own."""
    states = requests[0].rows.states
    span = requests[0].rows.span
    device = states.device
    vectors = device.put(np.column_stack([request.digits for request in requests]))
    digits = vectors.view(torch.int8).to(states.precision).T.contiguous()
    shape = (len(requests), len(span) * states.length)
    products = torch.zeros(shape, dtype=torch.float32, device=device.name)
    for rows, piece in states.pieces(span):
        by_digit = _product(digits, piece.T).view(len(requests), N_DIGITS, -1)
        total = by_digit[:, -1]
        for place in reversed(range(N_DIGITS - 1)):  # Horner's rule
            total = torch.add(by_digit[:, place], total, alpha=BASE)
        products[:, rows] = total
    return [device.get(products[k][request.rows.places]) for k, request in enumerate(requests)]


def _left_products(requests: list[_Request]) -> list[Array]:
    """wᵀ S for each request's w. The states that are not among its rows get a weight of 0."""
    states = requests[0].rows.states
    span = requests[0].rows.span
    device = states.device
    shape = (len(span) * states.length, len(requests))
    weights = torch.zeros(shape, dtype=torch.int32, device=device.name)
    for k, request in enumerate(requests):
        weights[request.rows.places, k] = device.put(request.digits)
    by_digit = device.total(
        _product(weights[rows].view(torch.int8).to(states.precision).T, piece).long()
        for rows, piece in states.pieces(span)
    )
    by_digit = by_digit.reshape(len(requests), N_DIGITS, -1)[:, :, : states.n_spins]
    place_values = float(BASE) ** np.arange(N_DIGITS)
    return [place_values @ digits for digits in by_digit]


def _product(left: Tensor, right: Tensor) -> Tensor:
    """Of two matrices, in single precision."""
    if left.dtype == torch.float32:
        return left @ right
    return torch.mm(left, right, out_dtype=torch.float32)


@explaining_full_memory()
def _serve(requests: list[_Request]) -> list[Array]:
    """Requests of one kind on the same pieces share a product."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for number, request in enumerate(requests):
        groups[request.multiply, request.rows.states, request.rows.span].append(number)
    answers: dict[int, Array] = {}
    for group in groups.values():
        example = requests[group[0]]
        batch_size = example.rows.states.batch_size
        for first in range(0, len(group), batch_size):
            numbers = group[first : first + batch_size]
            products = example.multiply([requests[number] for number in numbers])
            answers.update(zip(numbers, products, strict=True))
    return [answers[number] for number in range(len(requests))]


_COMBINER = Combiner(_serve)
