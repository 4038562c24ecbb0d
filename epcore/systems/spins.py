"""The kinetic Ising model with asymmetric couplings, under Glauber dynamics."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._memory import require_memory
from .._threads import parallel_map
from ..observables.checks import count, square_matrix
from ..observables.device import Device
from ..observables.kernels.bit_layout import WORD_BYTES, count_words
from ..observables.spin_flips import SpinFlips
from . import _glauber

_MOST_ENUMERATED = 10  # spins; finding the steady state takes eight times as long with each more
_USUAL_RESTARTS = 10  # enough to share among threads, and to average over a glass's valleys
_STATES_PER_RESTART = 10_000  # in a large sample, so that the burn-in takes a tenth of the time
_BYTES_PER_COUPLING = 36  # at the peak, while a random matrix is drawn and copied


@dataclass(frozen=True)
class Transitions:
    """Every possible step of a small spin model, one a row, those that flip nothing included.

    Attributes:
        before: (rows, N) of ±1.
        after: (rows, N) of ±1.
        forward: The stationary probability p of each row.
        reverse: The probability p̃ of the same row under time reversal.
    """

    before: np.ndarray
    after: np.ndarray
    forward: np.ndarray
    reverse: np.ndarray

    @property
    def sigma(self) -> np.ndarray:
        """The trajectory EP of each row, ln p/p̃."""
        return np.log(self.forward / self.reverse)

    @property
    def entropy_production(self) -> float:
        """Σ in nats per attempted update."""
        return float(self.forward @ self.sigma)

    @property
    def observables(self) -> np.ndarray:
        """g_ij = (x_i' − x_i) x_j for i ≠ j, as (rows, N(N−1)) with j running fastest."""
        change = self.after - self.before
        products = change[:, :, None] * self.before[:, None, :]
        off_diagonal = ~np.eye(self.before.shape[1], dtype=bool)
        return products[:, off_diagonal].astype(float)

    @property
    def blocks(self) -> list[list[int]]:
        """The columns of `observables` that belong to each spin."""
        n = self.before.shape[1]
        return np.arange(n * (n - 1)).reshape(n, n - 1).tolist()


class SpinModel:
    """N spins of ±1, of which one, picked at random, is updated at each step.

    Spin i flips with probability 1 / (1 + exp(2 β x_i Σ_j w_ij x_j)).

    Args:
        couplings: w, with a zero diagonal. Symmetric couplings give a reversible process.
        beta: The inverse temperature β.

    Example:
        >>> model = SpinModel([[0, 1], [-1, 0]], beta=1.0)
        >>> round(model.exact().entropy_production, 3)
        0.762
    """

    def __init__(self, couplings: ArrayLike, beta: float) -> None:
        self.couplings = square_matrix("couplings", couplings)
        if self.couplings.diagonal().any():
            raise ValueError("A spin cannot be coupled to itself. Set the diagonal to zero.")
        if not 0 <= beta < np.inf:
            raise ValueError(f"beta must be finite and not negative, not {beta!r}.")
        self.beta = float(beta)
        self.n_spins = len(self.couplings)

    @classmethod
    def diluted(
        cls, n: int, k: float = 6, beta: float = 1.0, seed: int = 0, *, symmetric: bool = False
    ) -> "SpinModel":
        """Each spin listens to `k` others on average, with normal weights of variance 1/k."""
        n = count("n", n, least=2)
        if not 0 < k <= n - 1:
            raise ValueError(f"k must be above 0 and at most n - 1 = {n - 1}, not {k!r}.")
        require_memory(
            _BYTES_PER_COUPLING * n * n, f"The couplings of {n:,} spins", "Use fewer spins."
        )
        rng = np.random.default_rng(seed)
        is_linked = rng.random((n, n)) < k / (n - 1)
        weights = np.where(is_linked, rng.standard_normal((n, n)) / np.sqrt(k), 0)
        return cls(_off_diagonal(weights, symmetric), beta)

    @classmethod
    def sk(
        cls, n: int, beta: float = 1.0, seed: int = 0, *, symmetric: bool = False
    ) -> "SpinModel":
        """The Sherrington–Kirkpatrick model: normal weights of mean 1/N and variance 1/(4N)."""
        n = count("n", n, least=2)
        require_memory(
            _BYTES_PER_COUPLING * n * n, f"The couplings of {n:,} spins", "Use fewer spins."
        )
        rng = np.random.default_rng(seed)
        weights = 1 / n + rng.standard_normal((n, n)) / (2 * np.sqrt(n))
        return cls(_off_diagonal(weights, symmetric), beta)

    def sample(
        self,
        n_states: int,
        seed: int = 0,
        *,
        restarts: int | None = None,
        burn_in: int = 1000,
        progress: bool | None = None,
        device: str | None = None,
    ) -> SpinFlips:
        """Record `n_states` states, one sweep (N updates) apart, and try every spin from each.

        Args:
            n_states: The number of states in all.
            seed: It fixes the result, whatever the number of threads.
            restarts: The number of equal, independent runs, each from a random state. By default
                about 10, or one per 10,000 states if that is more.
            burn_in: The sweeps that each run discards. Symmetric couplings at large β make a
                glass, which needs far more.
            progress: Whether to draw a bar. By default, only on a terminal.
            device: As for `SpinFlips`. The dynamics itself runs on the processor.
        """
        Device.choose(device)  # so that an absent one is refused before the wait
        n_states = count("n_states", n_states)
        burn_in = count("burn_in", burn_in, least=0)
        width = WORD_BYTES * count_words(self.n_spins)
        require_memory(2 * n_states * width, f"{n_states:,} states", "Ask for fewer states.")
        restarts = _usual_restarts(n_states) if restarts is None else count("restarts", restarts)
        if n_states % restarts:
            raise ValueError(f"restarts ({restarts}) must divide n_states ({n_states}).")
        states = np.zeros((n_states, width), np.uint8)
        flipped = np.zeros((n_states, width), np.uint8)
        links = _glauber.outgoing(2 * self.beta * self.couplings)
        counters = np.random.SeedSequence(seed).generate_state(restarts, np.uint64)
        length = n_states // restarts

        def run(number: int) -> None:
            rows = slice(number * length, (number + 1) * length)
            _glauber.run(
                links, counters[number], burn_in, states=states[rows], flipped=flipped[rows]
            )

        parallel_map(run, range(restarts), progress=progress, label="Sampling")
        return SpinFlips.from_packed(
            states, flipped, self.n_spins, restarts=restarts, device=device
        )

    def entropy_production(self, flips: SpinFlips) -> float:
        """Σ in nats per attempted update, from the heat β Σ w_ij ⟨g_ij⟩ of stationary samples."""
        if flips.n_spins != self.n_spins:
            raise ValueError(f"The samples have {flips.n_spins} spins, the model {self.n_spins}.")
        return float(self.beta * (self.couplings * flips.mean()).sum())

    def exact(self) -> Transitions:
        """Enumerate all transitions with their stationary probabilities, for up to 10 spins."""
        n = self.n_spins
        if n > _MOST_ENUMERATED:
            raise ValueError(
                f"{n} spins have 2^{n} states, too many to list. "
                f"Use at most {_MOST_ENUMERATED} spins, or call sample()."
            )
        # Bit i of a state's number is set if spin i is up. Each state has a step for the flip of
        # each spin, and a last one that flips nothing.
        source = np.arange(2**n)[:, None]
        spin_bits = 1 << np.arange(n)
        target = source ^ np.append(spin_bits, 0)
        spins = np.where(source & spin_bits, 1, -1)

        drive = -2 * self.beta * spins * (spins @ self.couplings.T)
        flip_chances = expit(drive) / n
        stay_chance = expit(-drive).mean(axis=1)
        step = np.zeros((2**n, 2**n))
        step[source, target] = np.column_stack([flip_chances, stay_chance])
        with np.errstate(all="ignore"):  # an underflow is reported below
            joint = _stationary(step)[:, None] * step
        forward = joint[source, target].ravel()
        if not (forward > 0).all():
            raise ValueError("Some probabilities are too small for float64. Lower beta.")
        return Transitions(
            before=spins.repeat(n + 1, axis=0),
            after=spins[target.ravel()],
            forward=forward,
            reverse=joint[target, source].ravel(),
        )


def _usual_restarts(n_states: int) -> int:
    """The number of runs that is wanted, or the next below it that makes the runs equal."""
    restarts = max(_USUAL_RESTARTS, n_states // _STATES_PER_RESTART)
    while n_states % restarts:
        restarts -= 1
    return restarts


def _off_diagonal(weights: np.ndarray, symmetric: bool) -> np.ndarray:
    upper = np.triu(weights, 1)
    lower = upper.T if symmetric else np.tril(weights, -1)
    return upper + lower


def _stationary(step: np.ndarray) -> np.ndarray:
    """Grassmann–Taksar–Heyman elimination: it never subtracts, so rare states stay accurate."""
    reduced = step.copy()
    for k in range(len(step) - 1, 0, -1):
        reduced[:k, k] /= reduced[k, :k].sum()
        reduced[:k, :k] += np.outer(reduced[:k, k], reduced[k, :k])
    weight = np.ones(len(step))
    for k in range(1, len(step)):
        weight[k] = weight[:k] @ reduced[:k, k]
    return weight / weight.sum()
