"""The linear Langevin process, whose Gaussian statistics make every bound exactly computable."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, solve_continuous_lyapunov

from .._memory import require_memory
from .._threads import parallel_map
from ..observables.checks import count, square_matrix
from ..observables.pair_rows import Terms

_TERMS = ("cross", "same", "square")
_PAIRS_PER_STREAM = 2**15  # of random numbers; fixed, so that the number of threads does not matter
_NEWTON_STEPS = 1000  # damped steps are short, so a large bound needs hundreds
_CONVERGED = 1e-14  # nats; Newton's method stops when a step would gain no more than rounding
_FORGOTTEN = 1e-17  # a weight on past noise that is lost in rounding
_BYTES_PER_FORM_ENTRY = 40  # five arrays of doubles are alive at the peak


class Langevin:
    """dx = A x dt + √2 dW in its steady state, with unit diffusion.

    Args:
        drift: The matrix A. A symmetric one gives a reversible process. Lags are in the time unit
            of 1/A.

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
        n = count("n", n)
        w = np.random.default_rng(seed).standard_normal((n, n))
        symmetric = (w + w.T) / 2
        antisymmetric = (w - w.T) / 2
        return cls(coupling * (symmetric + asymmetry * antisymmetric) - np.eye(n))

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

        # Newton's method on Eq. (3). Tilting a Gaussian by e^(θ·g) gives another Gaussian.
        theta = np.zeros(len(forms))
        precision = np.linalg.inv(reverse)
        for _ in range(_NEWTON_STEPS):
            tilted = np.linalg.inv(precision - np.tensordot(theta, forms, axes=1))
            tilted_mean, hessian = _moments(forms, tilted)
            gradient = mean - tilted_mean
            step = np.linalg.solve(hessian, gradient)
            decrement = abs(step @ gradient)
            if decrement < _CONVERGED:
                _, log_determinant = np.linalg.slogdet(tilted @ precision)
                return float(theta @ mean - log_determinant / 2)
            # This damping keeps the tilted covariance positive (self-concordance).
            theta += step / (1 + np.sqrt(2 * decrement))
        raise ValueError(f"The exact bound did not converge at lag {lag}. Try a longer lag.")

    def pairs(self, n_pairs: int, lag: float, seed: int = 0) -> np.ndarray:
        """Independent pairs (x(0), x(lag)), as float32 of shape (n_pairs, 2, N)."""
        n_pairs = count("n_pairs", n_pairs)
        width = 2 * self.n_variables
        require_memory(4 * n_pairs * width, "The pairs", "Ask for fewer pairs.")
        covariance, _ = self._joint(lag)
        factor = np.linalg.cholesky(covariance).T.astype(np.float32)
        result = np.empty((n_pairs, width), np.float32)

        def fill(start: int) -> None:
            rows = result[start : start + _PAIRS_PER_STREAM]
            rng = np.random.default_rng([seed, start + 1])
            np.matmul(rng.standard_normal(rows.shape, np.float32), factor, out=rows)

        parallel_map(fill, range(0, n_pairs, _PAIRS_PER_STREAM), label="Sampling")
        return result.reshape(n_pairs, 2, -1)

    def series(self, n_steps: int, dt: float, seed: int = 0) -> np.ndarray:
        """One stationary path, observed every `dt` with no discretisation error: (n_steps, N)."""
        n = self.n_variables
        n_steps = count("n_steps", n_steps)
        require_memory(2 * 8 * n_steps * n, "The path", "Ask for fewer steps.")  # and its noise
        # The diagonal blocks of this factor give the first state, and the fresh noise of a step.
        covariance, _ = self._joint(dt)
        factor = np.linalg.cholesky(covariance)
        noise = np.random.default_rng([seed, 0, 1]).standard_normal((n_steps, n))
        path = noise @ factor[n:, n:].T
        path[0] = factor[:n, :n] @ noise[0]

        # x(t) = Σ_k e^(A k dt) noise(t − k). Each round doubles the number of terms in that sum.
        span = 1
        propagator = expm(self.drift * dt)  # over `span` steps
        while span < n_steps and np.abs(propagator).max() > _FORGOTTEN:
            path[span:] += np.matmul(path[:-span], propagator.T, out=noise[span:])
            propagator = propagator @ propagator
            span *= 2
        return path

    def _joint(self, lag: float) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of (x(0), x(lag)), forward and time-reversed."""
        if not 0 < lag < np.inf:
            raise ValueError(f"The time between states must be positive and finite, not {lag!r}.")
        same = self.covariance
        lagged = expm(self.drift * lag) @ same
        forward = np.block([[same, lagged.T], [lagged, same]])
        reverse = np.block([[same, lagged], [lagged.T, same]])
        return forward, reverse

    def _quadratic_forms(self, terms: Sequence[str]) -> np.ndarray:
        """One symmetric B per observable g = zᵀBz/2, where z = (x(0), x(lag))."""
        if not terms or not set(terms) <= set(_TERMS):
            raise ValueError(f"terms must be a list taken from {_TERMS}, not {terms!r}.")
        n = self.n_variables
        chosen = Terms(tuple(sorted(set(terms))), n)
        shape = (len(chosen.i), 2 * n, 2 * n)
        require_memory(
            _BYTES_PER_FORM_ENTRY * prod(shape), "The exact bound", "Use fewer variables."
        )
        # Each is z_a z_b, less the same product with the two times swapped.
        a = n + chosen.i
        b = np.where(chosen.sign > 0, n + chosen.j, chosen.j)
        at_other_time = np.roll(np.arange(2 * n), n)
        term = np.arange(len(a))
        forms = np.zeros(shape)
        forms[term, a, b] = 1
        forms[term, at_other_time[a], at_other_time[b]] = -1
        return forms + forms.transpose(0, 2, 1)


def _moments(forms: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of the observables zᵀBz/2 when z is normal with zero mean."""
    products = forms @ covariance
    mean = np.trace(products, axis1=1, axis2=2) / 2
    spread = np.tensordot(products, products, axes=([1, 2], [2, 1])) / 2
    return mean, spread
