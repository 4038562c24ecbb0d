"""What inference may ask of any kind of data: `Observables`, which come in `Block`s of rows."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from .._threads import parallel_map
from . import artefacts, repeats
from .artefacts import Feature, SizeModel, Weighting
from .rows import Array, Rows, SomeColumns, Weights
from .unsteady import Unsteady

Result = TypeVar("Result")


@dataclass
class Block:
    """One independent problem: `Block(rows, time)`, with the sample number of each row.

    Reverse samples are stored negated below the forward ones. With scores t = G θ, forward weights
    u and reverse weights v, the dual objective is then u·t − ln(v·e^(−t)) in every case: for
    antisymmetric observables each row serves as both, and u = v.

    Attributes:
        rows: G, of n rows.
        time: (n,), each row's sample number. Reverse samples are numbered after the forward ones.
        is_reverse: (n,), or None if the observables are antisymmetric.
        mass: (n,) exact probabilities, where the rows enumerate all trajectories.
        centre: What was subtracted from each observable. If given, the last column is an intercept.
        to_user: From a θ on these rows to the multipliers of the user's observables.
        from_user: The inverse.
        steady: The numbers of the terms that can have a steady distribution, or None for all.
        weights: (u, v), each summing to one; plain numbers when all rows weigh the same.
        size: The number of samples, on the scarcer side if there are two.
    """

    rows: Rows
    time: Array
    is_reverse: Array | None = None
    mass: Array | None = None
    centre: Array | None = None
    to_user: Callable[[Array], Array] = np.asarray
    from_user: Callable[[Array], Array] = np.asarray
    steady: Array | None = None

    def __post_init__(self) -> None:
        n = self.rows.n
        self.weights: tuple[Weights, Weights]
        if self.is_reverse is None:
            both = 1 / max(n, 1) if self.mass is None else normalised(self.mass)
            self.weights = both, both
            self.size = n
        else:
            mass = np.ones(n, np.float32) if self.mass is None else self.mass
            forward_mass = np.where(self.is_reverse, 0, mass)
            reverse_mass = np.where(self.is_reverse, mass, 0)
            self.weights = normalised(forward_mass), normalised(reverse_mass)
            n_reverse = int(np.count_nonzero(self.is_reverse))
            self.size = min(n_reverse, n - n_reverse)

    @property
    def weak_penalty(self) -> Array:
        """One sample's worth of Gaussian prior, which keeps θ finite on separable data."""
        return self.rows.scale**2 / self.size

    @property
    def steady_rows(self) -> Rows:
        """The `steady` terms. The memory and the test of reversibility rest on these alone."""
        return self.rows if self.steady is None else SomeColumns(self.rows, self.steady)

    def take(self, rows: Array) -> "Block":
        """The given rows of sampled data."""
        is_reverse = None if self.is_reverse is None else self.is_reverse[rows]
        return replace(self, rows=self.rows.take(rows), time=self.time[rows], is_reverse=is_reverse)

    def offset(self, coefficients: Array) -> float:
        """What centring took from θ·g, in double precision because it may be large."""
        return 0.0 if self.centre is None else float(coefficients @ self.centre)

    def sides(self, scores: Array) -> tuple[Array, Array]:
        """θ·g for the forward samples and for the reverse ones, from the rows' scores."""
        if self.is_reverse is None:
            return scores, -scores
        return scores[~self.is_reverse], -scores[self.is_reverse]


def normalised(mass: Array) -> Array:
    """Weights that sum to one, or all 0 if the masses are."""
    return mass / (mass.sum() or 1)


def counted(count: int, noun: str) -> str:
    """Such as "1 spin" or "1,000 spins"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


class Fitted(NamedTuple):
    """What scoring new samples needs of an estimate."""

    coefficients: list[Array]  # every term's multiplier, block by block
    log_partitions: Array
    model: dict[str, Array]  # anything else that was learned


class Observables(ABC):
    """Samples of observables, in blocks whose bounds add up.

    Most new kinds need only subclass `Samples`. Subclass this if the table is too large to store:
    set the first three attributes, and write `block`.

    Attributes:
        n_samples: The number of forward samples, which are in time order.
        n_variables: The size of the system.
        names: One for each observable.
        overlap: How many later samples share some of a sample's time.
        breaks: The first sample of each independent segment after the first.
        unit: What a sample is, as in "nats per transition".
    """

    n_samples: int
    n_variables: int
    names: tuple[str, ...]
    overlap = 0
    breaks: Sequence[int] | Array = ()
    unit = "transition"
    duration = 0  # rows of a series that a sample spans; 0 if each sample stands on its own
    n_reverse = 0  # samples of the reverse process; none if the observables are antisymmetric
    n_blocks = 1
    blocks_alike = False  # whether one way of fitting should suit all blocks
    blocks_at_once = (
        1  # that should be in progress together, so that a device can join their passes
    )
    attempts = 1  # transitions that each sample stands for
    is_exact = False  # whether rows come with their probabilities
    warnings: tuple[str, ...] = ()
    layout = ""  # the class and options, which must agree for two objects to share a θ

    @abstractmethod
    def block(self, index: int, conditioned: bool = True) -> Block:
        """Block number `index`. If `conditioned`, it may use coordinates that are easier to fit."""

    def map_blocks(
        self, function: Callable[[int], Result], progress: bool | None = None
    ) -> list[Result]:
        """`function` of each block's number, on several threads."""
        numbers = range(self.n_blocks)
        return parallel_map(
            function, numbers, progress, "blocks", fewest_threads=self.blocks_at_once
        )

    def symbols(self) -> Array | None:
        """An unsigned 64-bit number for each forward sample, equal for equal samples; or None."""
        return None

    def fingerprints(self) -> list[tuple[Array, Array]]:
        """For each side, a real number for either half of each sample. See `repeats.scattered`."""
        return []

    @cached_property
    def _identity(self) -> tuple[Array | None, int]:
        """`repeated` and `checksum`. They are found together, so the symbols are made only once."""
        symbols = None if self.is_exact else self.symbols()
        if symbols is None:
            return None, 0
        copies = repeats.find(symbols, np.asarray(self.breaks, int))
        if copies is not None:
            copies = np.pad(copies, (0, self.n_reverse))
        elif by_side := [repeats.scattered(*halves) for halves in self.fingerprints()]:
            copies = np.concatenate(by_side) if any(side.any() for side in by_side) else None
        return copies, zlib.crc32(symbols.data)

    @property
    def repeated(self) -> Array | None:
        """Whether each sample is a copy of an earlier one, or None if none is."""
        copies, _ = self._identity
        return copies

    @property
    def checksum(self) -> int:
        """Tells these samples from others; 0 if that is not possible."""
        _, checksum = self._identity
        return checksum

    def theta(self, coefficients: list[Array]) -> Array:
        """The blocks' coefficients, indexed as in the paper."""
        return np.concatenate(coefficients)

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        """Labels, and the share of the bound that belongs to each.

        Args:
            by_block: (blocks,), each block's value.
            by_term: (terms,), the first block's value, split among its terms.
        """
        return list(self.names[: len(by_term)]), by_term[: len(self.names)]

    def unsteady(self, lag: int) -> Unsteady:
        """The most that a score of `lag` rows may gain if the series is not in a steady state."""
        return Unsteady()

    def single_steps(self) -> "Observables | None":
        """The same series at a lag of 1, if its segments are too short to show blur at this lag."""
        return None

    def objection(self) -> str:
        """Why these samples' bound says nothing about the EP, with a remedy; or ""."""
        return ""

    def features(self) -> list[list[Feature]]:
        """What shows that a sample is an artefact. The last group has one row for each sample."""
        return []

    def weighted(self, weights: list[Array], size_models: list[SizeModel]) -> "Observables":
        """A copy in which samples are multiplied by weights.

        Args:
            weights: For each group of `features`, the weight of each of its rows.
            size_models: One for each feature, from `artefacts.screen`.
        """
        raise NotImplementedError

    def trajectory_ep(self, fit: Fitted) -> Array:
        """Eq. (8), σ_θ = θ·g − ln⟨e^(θ·g)⟩_p̃, for each forward sample."""
        total = np.zeros(self.n_samples)
        for time, values in self.block_eps(fit):
            total[time] += values
        return total

    def block_eps(self, fit: Fitted) -> Iterator[tuple[Array, Array]]:
        """For each block, the forward samples in which it is active and its σ_θ in them."""
        all_plain = np.full(len(fit.coefficients), Weighting.PLAIN)
        weightings = fit.model.get("weighting.weightings", all_plain)
        versions = {Weighting.PLAIN: self}
        if np.any(weightings != Weighting.PLAIN):
            size_models = artefacts.from_model(fit.model)
            for weighting, weights in artefacts.weights(self.features(), size_models).items():
                versions[weighting] = self.weighted(weights, size_models)
        for index, coefficients in enumerate(fit.coefficients):
            block = versions[weightings[index]].block(index)
            is_forward = block.time < self.n_samples
            scores = block.rows.scores(block.from_user(coefficients))
            scores = scores[is_forward].astype(float) + block.offset(coefficients)
            scores = artefacts.limited(scores, fit.model, index)
            yield block.time[is_forward], scores - fit.log_partitions[index]
