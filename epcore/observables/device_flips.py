"""The observables of spins' flips, with their passes on a PyTorch device.

When spin i flips, g_ij = −2 x_i x_j. So with the states S from which it flipped, its scores are
−2 x_i ⊙ (S θ), and a weighted sum of its observables is −2 (w ⊙ x_i)ᵀ S. Many spins are fitted at
once, each by the usual code in its own thread, and `device_states` joins their products into one.
"""

from dataclasses import dataclass, replace

import numpy as np

from .bit_rows import BitRows, FlipRows
from .device import Device
from .device_states import DeviceStates, SomeStates
from .rows import Array


class DeviceFlips:
    """All the states, from which each spin's rows are taken.

    Args:
        packed: (states, bytes), as for `SpinFlips.from_packed`.
        states: The same, as the compiled path keeps them.
        device: Where the products run.
    """

    def __init__(self, packed: Array, states: BitRows, device: Device) -> None:
        self.on_processor = states
        self.on_device = DeviceStates(packed, len(states.scale), device)
        self.by_spin = np.ascontiguousarray(states.bits.T)  # makes a few columns quick to read

    def take(self, time: Array, spin: int) -> "DeviceFlipRows":
        """The observables of this spin's flips, from the states with these numbers."""
        is_up = np.unpackbits(self.by_spin[spin].view(np.uint8), bitorder="little")[time]
        scale = self.on_processor.scale.copy()
        scale[spin] = 0
        signs = 1 - 2 * is_up.view(np.int8)
        return DeviceFlipRows(self, spin, SomeStates(self.on_device, time), signs, scale)


@dataclass
class DeviceFlipRows(FlipRows):
    """What `BitRows` is to the compiled path.

    Attributes:
        flips: All the states.
        spin: The one that flipped.
        rows: The states from which it did.
        signs: (n,), −x_i in each of those.
        scale: (N,), with 0 for the flipping spin itself.
    """

    flips: DeviceFlips
    spin: int
    rows: SomeStates
    signs: Array
    scale: Array

    def __post_init__(self) -> None:
        self.n = len(self.signs)
        self.states = self.flips.on_processor.if_worth_factorising()

    def scores(self, theta: Array) -> Array:
        return self.signs * self.rows.times(theta * self.scale)

    def weighted_sum(self, weights: Array) -> Array:
        (total,) = self.rows.weighted_sums(weights * self.signs, edges=np.array([0, self.n]))
        return total * self.scale

    def part_sums(self, edges: Array) -> Array:
        return self.rows.weighted_sums(self.signs.astype(np.float32), edges) * self.scale

    def take(self, rows: Array) -> "DeviceFlipRows":
        some = SomeStates(self.flips.on_device, self.rows.time[rows])
        return replace(self, rows=some, signs=self.signs[rows])

    def restrict(self, index: Array) -> BitRows:
        """A few columns are quicker as bits on the processor, than as a product with them all."""
        by_spin = self.flips.by_spin
        disagree = np.ascontiguousarray((by_spin[index] ^ by_spin[self.spin]).T)
        return BitRows(disagree, self.flips.on_processor.n, self.scale[index]).take(self.rows.time)

    def gram(self, weights: Array) -> Array:
        return self.restrict(np.arange(len(self.scale))).gram(weights)

    def rough_gram(self, weights: Array) -> Array:
        return self.restrict(np.arange(len(self.scale))).rough_gram(weights)
