"""Single-spin updates, packed into bits: one block for each spin."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._memory import require_memory
from .._threads import parallel_map
from . import checks, repeats, segments, stationarity
from .bit_rows import BitRows
from .kernels.bit_layout import transpose
from .protocol import Array, Block, Fitted, Observables
from .samples import Samples


class SpinFlips(Observables):
    """The observables g_ij = (x_i(1) − x_i(0)) x_j(0), for dynamics that flip one spin at a time.

    Bounds are per attempted single-spin update.

    Args:
        states: (samples, spins) of ±1, in time order.
        flipped: (samples, spins): whether spin i flipped when it was tried from that state.
        restarts: How many equal, consecutive, independent runs the samples come from.
        names: One for each spin. A DataFrame's columns by default.

    Example:
        >>> import epcore as ep
        >>> from epcore.systems.spins import SpinModel
        >>> flips = SpinModel.diluted(8, k=3, beta=1.0).sample(2000, burn_in=100)
        >>> ep.estimate(flips).theta.shape
        (8, 8)
    """

    blocks_alike = True
    unit = "attempted update"

    def __init__(
        self, states: Any, flipped: Any, *, restarts: int = 1, names: Sequence[str] | None = None
    ) -> None:
        spins = checks.as_table(states, "states", "(samples, spins)")
        flips = checks.as_table(flipped, "flipped", "(samples, spins)")
        if set(getattr(states, "columns", ())) == set(getattr(flipped, "columns", ())):
            checks.require_same_columns([states, flipped], "states and flipped")
        if spins.shape != flips.shape:
            raise ValueError(
                f"states has shape {spins.shape} but flipped has {flips.shape}. "
                "Both must be (samples, spins)."
            )
        up = _packed(spins, -1, "states must be ±1. For 0/1 data, pass 2 * states - 1.")
        flips = _packed(flips, 0, "flipped must be True/False or 1/0. Mark the accepted flips.")
        self._set_up(up, flips, checks.names_of(states, names, spins.shape[1], "spin "), restarts)

    @classmethod
    def from_packed(
        cls, states: Array, flipped: Array, n_spins: int, *, restarts: int = 1
    ) -> "SpinFlips":
        """From `np.packbits(..., axis=1, bitorder="little")`, zero-padded to whole 8-byte words.

        A set bit means spin +1, or a flip. This takes an eighth of the memory of bool arrays.
        """
        shape = (len(states), 8 * -(-n_spins // 64))
        if any(bits.dtype != np.uint8 or bits.shape != shape for bits in (states, flipped)):
            raise ValueError(f"For {n_spins} spins, pass two uint8 arrays of shape {shape}.")
        self = cls.__new__(cls)
        names = checks.names_of(None, None, n_spins, "spin ")
        self._set_up(np.ascontiguousarray(states), np.ascontiguousarray(flipped), names, restarts)
        return self

    def _set_up(self, states: Array, flipped: Array, names: tuple[str, ...], restarts: int) -> None:
        self.n_samples, self.names = len(states), names
        self.n_spins = self.n_variables = self.n_blocks = self.attempts = len(names)
        if self.n_spins < 2:
            raise ValueError("One spin has no pair observables. Pass at least two.")
        if not isinstance(restarts, int | np.integer) or not 1 <= restarts <= self.n_samples:
            raise ValueError(f"restarts must be a whole number from 1 to {self.n_samples}.")
        self.breaks = np.arange(1, restarts) * self.n_samples // restarts
        self._flips = transpose(flipped, self.n_spins)
        self._states = BitRows(transpose(states, len(names)), len(states), np.full(len(names), 2.0))
        self._symbols = repeats.hashed(states.view("u8")) ^ repeats.hashed(flipped.view("u8")) >> 1
        self.layout = f"SpinFlips of {self.n_spins} spins"
        watched = np.unpackbits(flipped[:: -(-self.n_samples // 10_000)], axis=1)
        activity = watched.sum(axis=1, keepdims=True)
        self.warnings = stationarity.drift_warning(activity, ["the flip rate"])
        if self.n_spins > 2 * self.n_samples:
            self.warnings += checks.transposed_warning(self.n_samples, self.n_spins)

    def block(self, index: int, conditioned: bool = True) -> Block:
        """When spin i flips, g_ij = −2 x_i x_j: a set bit where the two spins disagree."""
        flips = np.unpackbits(self._flips[:, index].copy().view(np.uint8), bitorder="little")
        time = np.flatnonzero(flips.view(bool))
        return Block(self._states.take(time, spin=index), time)

    def symbols(self) -> Array:
        return self._symbols

    def mean(self) -> Array:
        """⟨g_ij⟩ per attempted update, as an (N, N) array with a zero diagonal."""

        def sums(spin: int) -> Array:
            rows = self.block(spin).rows
            return rows.part_sums(np.array([0, rows.n]))[0]

        return np.array(parallel_map(sums, range(self.n_spins))) / (self.n_samples * self.n_spins)

    def joint(self) -> Samples:
        """The same data as one problem in N² parameters, with a row for each attempted update."""
        n, blocks = self.n_spins, [self.block(spin) for spin in range(self.n_spins)]
        n_flips = sum(block.size for block in blocks)
        require_memory(
            60 * n_flips * n,
            f"The joint problem for {n_flips:,} flips of {n} spins",
            "Estimate from the SpinFlips themselves, which splits it into blocks.",
        )
        values = np.concatenate([[b.rows.scores(unit) for unit in np.eye(n)] for b in blocks], 1).T
        attempt = np.concatenate([block.time * n + spin for spin, block in enumerate(blocks)])
        where = np.repeat(attempt, n), (attempt[:, None] % n * n + np.arange(n)).ravel()
        return Samples(sparse.csr_matrix((values.ravel(), where), (self.n_samples * n, n * n)))

    def theta(self, coefficients: list[Array]) -> Array:
        return np.array(coefficients)

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        return list(self.names), by_block

    def trajectory_ep(self, fit: Fitted) -> Array:
        require_memory(
            4 * self.n_samples * self.n_spins, "One value for each update", "Pass fewer states."
        )
        by_spin = np.zeros((self.n_spins, self.n_samples), np.float32)
        for spin, (time, values) in enumerate(self.block_eps(fit)):
            by_spin[spin, time] = values
        return by_spin.T


def _packed(table: Any, lower: int, complaint: str) -> Array:
    """(samples, spins) of 1 or `lower`, as bits in whole 8-byte words: (samples, bytes)."""
    parts = []
    for part in map(checks.dense, segments.chunks(table)):
        upper = part == 1
        if part.dtype != bool and not (upper | (part == lower)).all():
            raise ValueError(complaint)
        parts.append(np.packbits(upper, axis=1, bitorder="little"))
    return np.ascontiguousarray(np.pad(np.vstack(parts), [(0, 0), (0, -parts[0].shape[1] % 8)]))
