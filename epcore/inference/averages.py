"""Averages of the score s = θ·g, kept as sums so that any set of stretches can be combined."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..observables.protocol import Array, Block

Functions = Mapping[str, Callable[[Array], Array]]
_EXPONENTIAL = "e^(s − shift)"


def average(weights: Any, values: Array) -> float:
    """The weights sum to one. A plain number stands for equal weights."""
    if isinstance(weights, float):
        return weights * float(values.sum())
    return float((weights * values).sum())


@dataclass(frozen=True)
class Averages:
    """What a `Bound` may know of the score s = θ·g, under p and under the reverse p̃.

    Each average is an array, with an entry for each block and each subset of the samples.

    Attributes:
        antisymmetric: Whether p̃(s) = p(−s), as for antisymmetric observables in a steady state.
    """

    sums: dict[tuple[str, str], Array]  # over each stretch, by side and by what is summed
    shift: Any
    antisymmetric: bool

    @property
    def mean(self) -> Array:
        """⟨s⟩ under p."""
        return self.of("s")

    @property
    def variance(self) -> Array:
        """The variance of s under p."""
        return _variance(self.mean, self.of("s²"))

    @property
    def reverse_mean(self) -> Array:
        """⟨s⟩ under p̃."""
        return self.reverse_of("s")

    @property
    def reverse_variance(self) -> Array:
        """The variance of s under p̃."""
        return _variance(self.reverse_mean, self.reverse_of("s²"))

    @property
    def log_partition(self) -> Array:
        """ln⟨e^s⟩ under p̃."""
        count = self.sums["reverse", "1"]
        shift = np.asarray(self.shift)[..., None] * (count > 0)
        return np.log(_ratio(self.sums["reverse", _EXPONENTIAL], count, 1.0)) + shift

    def of(self, name: str) -> Array:
        """The average under p of one of the bound's `functions`."""
        return _ratio(self.sums["forward", name], self.count)

    def reverse_of(self, name: str) -> Array:
        """The same under p̃."""
        return _ratio(self.sums["reverse", name], self.sums["reverse", "1"])

    @property
    def count(self) -> Array:
        """The number of forward samples."""
        return self.sums["forward", "1"]

    @classmethod
    def measure(cls, block: Block, t: Array, edges: Array, functions: Functions) -> "Averages":
        """From the rows' scores. `edges[side]` has each stretch's first row, and the last's end."""
        antisymmetric, mass = block.is_reverse is None, block.mass
        ahead = _power_sums(t, mass, edges[0])
        back = ahead if antisymmetric else _power_sums(t, mass, edges[1])
        sums = {("forward", "1"): ahead[0], ("forward", "s"): ahead[1], ("forward", "s²"): ahead[2]}
        sums |= {("reverse", "1"): back[0], ("reverse", "s"): -back[1], ("reverse", "s²"): back[2]}
        # The shift makes the largest term 1, and the floor keeps any sum from underflowing to 0.
        counted = t[edges[1, 0] : edges[1, -1]]
        counted = counted if mass is None else counted[mass[edges[1, 0] : edges[1, -1]] > 0]
        lowest = counted.min() if counted.size else t.dtype.type(0)
        tilted = np.exp((lowest - t).clip(-80 if t.itemsize == 4 else -700, 0))
        sums["reverse", _EXPONENTIAL] = _sums(tilted, mass, edges[1])
        for name, function in functions.items():
            for side, scores, cuts in ("forward", t, edges[0]), ("reverse", -t, edges[1]):
                sums[side, name] = _sums(np.full(len(t), function(scores), float), mass, cuts)
        return cls(sums, -float(lowest), antisymmetric)

    @classmethod
    def stack(cls, parts: Sequence["Averages"]) -> "Averages":
        """With a leading axis for the parts, such as blocks."""
        sums = {key: np.array([part.sums[key] for part in parts]) for key in parts[0].sums}
        return cls(sums, np.array([part.shift for part in parts]), parts[0].antisymmetric)

    def over(self, included: Array) -> "Averages":
        """One entry for each row of `included`, which marks stretches with 0 or 1."""
        return replace(self, sums={key: each @ included.T for key, each in self.sums.items()})


def _sums(values: Array, mass: Array | None, edges: Array) -> Array:
    """Of the values, perhaps weighted, between consecutive edges."""
    values = (values if mass is None else values * mass)[: edges[-1]]
    sums, filled = np.zeros(len(edges) - 1), edges[1:] > edges[:-1]
    sums[filled] = np.add.reduceat(values, edges[:-1][filled])
    return sums


def _power_sums(t: Array, mass: Array | None, edges: Array) -> list[Array]:
    count = edges[1:] - edges[:-1] + 0.0 if mass is None else _sums(mass, None, edges)
    return [count, _sums(t, mass, edges), _sums(t * t, mass, edges)]


def _ratio(total: Array, count: Array, otherwise: float = 0.0) -> Array:
    return np.divide(total, count, out=np.full(total.shape, otherwise), where=count > 0)


def _variance(mean: Array, mean_square: Array) -> Array:
    """No smaller than its rounding error, so that it can be divided by."""
    return np.maximum(mean_square - mean**2, 1e-15 * mean**2 + 1e-150)
