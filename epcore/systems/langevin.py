"""The linear Langevin process, whose Gaussian statistics make every bound exactly computable."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, solve_continuous_lyapunov

from .._memory import require_memory
from .._threads import parallel_map
from ..observables.checks import count, square_matrix
from ..observables.pair_rows import Terms

_TERMS = ("cross", "same", "square")
_CHUNK = 2**15


class Langevin:
    """dx = A x dt + √2 dW in its steady state, with unit diffusion.

    Args:
        drift: A. A symmetric one gives a reversible process. Lags are in the time unit of 1/A.

    Example:
        >>> vortex = Langevin([[-1, 2], [-2, -1]])
        >>> round(vortex.entropy_production_rate(), 6)
        8.0
    """

    def __init__(self, drift: ArrayLike) -> None:
        self.drift = square_matrix("drift", drift)
        self.n_variables = len(self.drift)
        if np.linalg.eigvals(self.drift).real.max() >= 0:
            raise ValueError(
                "The drift has an eigenvalue whose real part is not negative, so there is no "
                "steady state. Weaken the coupling or use fewer variables."
            )
        self.covariance = solve_continuous_lyapunov(self.drift, -2 * np.eye(self.n_variables))

    @classmethod
    def random(
        cls, n: int = 10, coupling: float = 0.2, seed: int = 0, *, asymmetry: float = 1.0
    ) -> "Langevin":
        """The paper's drift, −I + coupling × W with standard normal W.

        `asymmetry` scales the antisymmetric part of W: 0 is equilibrium.
        """
        w = np.random.default_rng(seed).standard_normal((count("n", n), n))
        return cls(coupling * (w + w.T + asymmetry * (w - w.T)) / 2 - np.eye(n))

    def entropy_production_rate(self) -> float:
        """EP per unit time of the whole path: the limit of Σ(lag)/lag at short lags."""
        velocity = self.drift + np.linalg.inv(self.covariance)
        return float(np.trace(velocity @ self.covariance @ velocity.T))

    def entropy_production(self, lag: float) -> float:
        """Σ of the pair (x(0), x(lag)), in nats."""
        forward, reverse = self._joint(lag)
        return float(np.trace(np.linalg.solve(reverse, forward - reverse)) / 2)

    def exact_bound(
        self, lag: float, bound: str = "maxent", terms: Sequence[str] = _TERMS
    ) -> float:
        """What the "maxent" or "tur" bound on these `Correlations` terms gives with endless data.

        With all of "cross", "same" and "square", the "maxent" bound equals Σ.
        """
        if bound not in ("maxent", "tur"):
            raise ValueError(f"bound must be 'maxent' or 'tur', not {bound!r}.")
        forward, reverse = self._joint(lag)
        forms = self._quadratic_forms(terms)
        mean, spread = _moments(forms, forward)
        if bound == "tur":
            return float(np.log1p(2 * mean @ np.linalg.solve(spread, mean)))
        theta, precision = np.zeros(len(forms)), np.linalg.inv(reverse)
        for _ in range(1000):
            tilted = np.linalg.inv(precision - np.tensordot(theta, forms, 1))
            tilted_mean, hessian = _moments(forms, tilted)
            step = np.linalg.solve(hessian, mean - tilted_mean)
            decrement = abs(step @ (mean - tilted_mean))
            if decrement < 1e-14:
                return float(theta @ mean - np.linalg.slogdet(tilted @ precision)[1] / 2)
            # This damping keeps the tilted covariance positive (self-concordance).
            theta += step / (1 + np.sqrt(2 * decrement))
        raise ValueError(f"The exact bound did not converge at lag {lag}. Try a longer lag.")

    def pairs(self, n_pairs: int, lag: float, seed: int = 0) -> np.ndarray:
        """Independent pairs (x(0), x(lag)), as float32 of shape (n_pairs, 2, N)."""
        width = 2 * self.n_variables
        require_memory(4 * count("n_pairs", n_pairs) * width, "The pairs", "Ask for fewer pairs.")
        factor = np.linalg.cholesky(self._joint(lag)[0]).T.astype(np.float32)
        result = np.empty((n_pairs, width), np.float32)

        def fill(start: int) -> None:
            rows = result[start : start + _CHUNK]
            noise = np.random.default_rng([seed, start + 1]).standard_normal(rows.shape, np.float32)
            np.matmul(noise, factor, out=rows)

        parallel_map(fill, range(0, n_pairs, _CHUNK), label="Sampling")
        return result.reshape(n_pairs, 2, -1)

    def series(self, n_steps: int, dt: float, seed: int = 0) -> np.ndarray:
        """One stationary path, observed every `dt` with no discretisation error: (n_steps, N)."""
        n = self.n_variables
        require_memory(16 * count("n_steps", n_steps) * n, "The path", "Ask for fewer steps.")
        factor = np.linalg.cholesky(self._joint(dt)[0])
        noise = np.random.default_rng([seed, 0, 1]).standard_normal((n_steps, n))
        path = noise @ factor[n:, n:].T
        path[0] = factor[:n, :n] @ noise[0]
        # x(t) = Σ_k e^(A k dt) noise(t − k). Each round doubles the number of terms in that sum.
        power, span = expm(self.drift * dt), 1
        while span < n_steps and np.abs(power).max() > 1e-17:
            path[span:] += np.matmul(path[:-span], power.T, out=noise[span:])
            power, span = power @ power, 2 * span
        return path

    def _joint(self, lag: float) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of (x(0), x(lag)), forward and time-reversed."""
        if not 0 < lag < np.inf:
            raise ValueError(f"The time between states must be positive and finite, not {lag!r}.")
        same, lagged = self.covariance, expm(self.drift * lag) @ self.covariance
        forward = np.block([[same, lagged.T], [lagged, same]])
        return forward, np.block([[same, lagged], [lagged.T, same]])

    def _quadratic_forms(self, terms: Sequence[str]) -> np.ndarray:
        """One symmetric B per observable g = zᵀBz/2, where z = (x(0), x(lag))."""
        if not terms or not set(terms) <= set(_TERMS):
            raise ValueError(f"terms must be a list taken from {_TERMS}, not {terms!r}.")
        n, chosen = self.n_variables, Terms(tuple(sorted(set(terms))), self.n_variables)
        require_memory(160 * len(chosen.i) * n * n, "The exact bound", "Use fewer variables.")
        # Each is z_a z_b, less the same at the other time, to which an index minus n wraps round.
        each, a, b = np.arange(len(chosen.i)), n + chosen.i, n * (chosen.sign > 0) + chosen.j
        forms = np.zeros((len(each), 2 * n, 2 * n))
        forms[each, a, b], forms[each, a - n, b - n] = 1, -1
        return forms + forms.transpose(0, 2, 1)


def _moments(forms: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of the observables zᵀBz/2 when z is normal with zero mean."""
    products = forms @ covariance
    spread = np.tensordot(products, products, ([1, 2], [2, 1]))
    return np.trace(products, axis1=1, axis2=2) / 2, spread / 2
