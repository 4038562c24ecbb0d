"""Single-spin updates, packed into bits: one block for each spin."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from .._memory import require_memory
from . import checks, repeats, segments, stationarity, tuning
from .bit_rows import BitRows, FlipRows
from .checks import Table, TableLike
from .device import Device
from .kernels.bit_layout import WORD_BYTES, count_words, transpose
from .protocol import Block, Fitted, Observables, counted
from .rows import Array
from .samples import Samples

_JOINT_BYTES = 60  # at the peak, for each entry of the joint problem's sparse matrix
_FEWEST_SNAPSHOTS = 20  # with several flips; so many never all match the next state by chance
_SNAPSHOT_SHARE = 0.9  # of those, that must match; the last state of each run does not


class SpinFlips(Observables):
    """The observables g_ij = (x_i(1) − x_i(0)) x_j(0), for dynamics that flip one spin at a time.

    Bounds are per attempted single-spin update.

    Args:
        states: (samples, spins) of ±1, in time order.
        flipped: (samples, spins): whether spin i flipped when it was tried from that state.
        restarts: How many equal, consecutive, independent runs the samples come from.
        names: One for each spin. A DataFrame's columns by default.
        device: A PyTorch device such as "cuda". Compiled code on the processor by default.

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
        self,
        states: TableLike,
        flipped: TableLike,
        *,
        restarts: int = 1,
        names: Sequence[str] | None = None,
        device: str | None = None,
    ) -> None:
        spins = checks.as_table(states, "states", "(samples, spins)")
        flips = checks.as_table(flipped, "flipped", "(samples, spins)")
        # The two tables may label their columns differently, but the same labels must be in order.
        if set(getattr(states, "columns", ())) == set(getattr(flipped, "columns", ())):
            checks.require_same_columns([states, flipped], "states and flipped")
        if spins.shape != flips.shape:
            raise ValueError(
                f"states has shape {spins.shape} but flipped has {flips.shape}. "
                "Both must be (samples, spins)."
            )
        packed_states = _packed(
            spins, lower=-1, complaint="states must be ±1. For 0/1 data, pass 2 * states - 1."
        )
        packed_flips = _packed(
            flips, lower=0, complaint="flipped must be True/False or 1/0. Mark the accepted flips."
        )
        names = checks.names_of(states, names, count=spins.shape[1], prefix="spin ")
        self._set_up(packed_states, packed_flips, names, restarts, Device.choose(device))

    @classmethod
    def from_packed(
        cls,
        states: Array,
        flipped: Array,
        n_spins: int,
        *,
        restarts: int = 1,
        device: str | None = None,
    ) -> "SpinFlips":
        """From `np.packbits(..., axis=1, bitorder="little")`, zero-padded to whole 8-byte words.

        A set bit means spin +1, or a flip. This takes an eighth of the memory of bool arrays.
        """
        shape = (len(states), WORD_BYTES * count_words(n_spins))
        for bits in states, flipped:
            if bits.dtype != np.uint8 or bits.shape != shape:
                raise ValueError(f"For {n_spins} spins, pass two uint8 arrays of shape {shape}.")
        self = cls.__new__(cls)
        names = checks.numbered_names(n_spins, prefix="spin ")
        states = np.ascontiguousarray(states)
        flipped = np.ascontiguousarray(flipped)
        self._set_up(states, flipped, names, restarts, Device.choose(device))
        return self

    def _set_up(
        self, states: Array, flipped: Array, names: tuple[str, ...], restarts: int, device: Device
    ) -> None:
        """From (samples, bytes) arrays, as `from_packed` takes them."""
        n_samples = len(states)
        n_spins = len(names)
        if n_spins < 2:
            raise ValueError("One spin has no pair observables. Pass at least two.")
        if not isinstance(restarts, int | np.integer) or not 1 <= restarts <= n_samples:
            raise ValueError(f"restarts must be a whole number from 1 to {n_samples}.")
        _require_single_updates(states, flipped)
        self.names = names
        self._device = device
        self.n_samples = n_samples
        self.n_spins = n_spins
        self.n_variables = n_spins
        self.n_blocks = n_spins
        self.attempts = n_spins
        self.breaks = np.arange(1, restarts) * n_samples // restarts
        self.layout = f"SpinFlips of {n_spins} spins"

        self._flips = transpose(flipped, n_spins)
        bits = BitRows(transpose(states, n_spins), n_samples, scale=np.full(n_spins, 2.0))
        self._take: Callable[[Array, int], FlipRows] = bits.take
        if device.name is not None:
            from .device_flips import DeviceFlips  # which imports PyTorch

            on_device = DeviceFlips(states, bits, device)
            self._take = on_device.take
            self.blocks_at_once = on_device.on_device.batch_size
        state_hashes = repeats.hashed(states.view(np.uint64))
        flip_hashes = repeats.hashed(flipped.view(np.uint64))
        self._symbols = state_hashes ^ (flip_hashes >> 1)  # shifted, so equal hashes do not cancel

        spacing = int(np.ceil(n_samples / tuning.WATCHED_STATES))
        flips_per_state = np.unpackbits(flipped[::spacing], axis=1).sum(axis=1, keepdims=True)
        self.warnings = stationarity.drift_warning(flips_per_state, ["the flip rate"])
        # Each state serves every spin, so a few more spins than states are no cause for suspicion.
        if n_spins > 2 * n_samples:
            self.warnings += checks.transposed_warning(n_samples, n_spins)

    def __repr__(self) -> str:
        held = f"{counted(self.n_samples, 'state')} of {counted(self.n_spins, 'spin')}"
        if len(self.breaks):
            held += f" in {counted(len(self.breaks) + 1, 'run')}"
        return f"<{type(self).__name__}: {held}>"

    def block(self, index: int, conditioned: bool = True) -> Block:
        """When spin i flips, g_ij = −2 x_i x_j: a set bit where the two spins disagree."""
        time = self._flip_times(index)
        return Block(self._take(time, index), time)

    def _flip_times(self, spin: int) -> Array:
        """The numbers of the states from which this spin flipped."""
        words = np.ascontiguousarray(self._flips[:, spin])
        flips = np.unpackbits(words.view(np.uint8), bitorder="little")
        return np.flatnonzero(flips.view(bool))

    def symbols(self) -> Array:
        return self._symbols

    def mean(self) -> Array:
        """⟨g_ij⟩ per attempted update, as an (N, N) array with a zero diagonal."""

        def summed(spin: int) -> Array:
            return self._take(self._flip_times(spin), spin).column_sums()

        sums = np.array(self.map_blocks(summed))
        return sums / (self.n_samples * self.n_spins)

    def joint(self) -> Samples:
        """The same data as one problem in N² parameters, with a row for each attempted update."""
        n = self.n_spins
        blocks = [self.block(spin) for spin in range(n)]
        n_flips = sum(block.size for block in blocks)
        require_memory(
            _JOINT_BYTES * n_flips * n,
            f"The joint problem for {n_flips:,} flips of {n} spins",
            "Estimate from the SpinFlips themselves, which splits it into blocks.",
        )
        # Row t N + i is the attempt on spin i from state t. If it flipped, the N columns from i N
        # hold its observables.
        every_spin = np.arange(n)
        values = np.concatenate([block.rows.columns(every_spin).T for block in blocks])
        attempts = np.concatenate([block.time * n + spin for spin, block in enumerate(blocks)])
        flipping_spins = attempts % n
        rows = np.repeat(attempts, n)
        columns = (flipping_spins[:, None] * n + every_spin).ravel()
        shape = (self.n_samples * n, n * n)
        table = sparse.csr_matrix((values.ravel(), (rows, columns)), shape)
        return Samples(table, device=self._device.name)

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


def _require_single_updates(states: Array, flipped: Array) -> None:
    """Refuse flips that are merely the differences between successive (samples, bytes) states."""
    spacing = int(np.ceil(len(states) / tuning.WATCHED_STATES))
    rows = np.arange(1, len(states) - 1, spacing)
    rows = rows[np.unpackbits(flipped[rows], axis=1).sum(axis=1) > 1]
    for neighbours in rows + 1, rows - 1:
        is_difference = np.all(flipped[rows] == states[rows] ^ states[neighbours], axis=1)
        if len(rows) >= _FEWEST_SNAPSHOTS and is_difference.mean() > _SNAPSHOT_SHARE:
            raise ValueError(
                "flipped marks the differences between successive states, often of several spins "
                "at once. Those are not single updates, each tried from the same state, and would "
                "show EP even at equilibrium. For snapshots, use epcore.Correlations(states)."
            )


def _packed(table: Table, lower: int, complaint: str) -> Array:
    """(samples, spins) of 1 or `lower`, as bits in whole 8-byte words: (samples, bytes)."""
    parts = []
    for chunk in segments.chunks(table):
        values = checks.dense(chunk)
        is_upper = values == 1
        if values.dtype != bool and not np.all(is_upper | (values == lower)):
            raise ValueError(complaint)
        parts.append(np.packbits(is_upper, axis=1, bitorder="little"))
    packed = np.vstack(parts)
    missing_bytes = -packed.shape[1] % WORD_BYTES
    return np.ascontiguousarray(np.pad(packed, [(0, 0), (0, missing_bytes)]))
