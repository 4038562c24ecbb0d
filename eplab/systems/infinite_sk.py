"""Mean-field theory of the asymmetric Sherrington–Kirkpatrick model, `SpinModel.sk`, as N → ∞."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import eval_hermitenorm, factorial, roots_hermitenorm


def sk_critical_beta() -> float:
    """Where the infinite asymmetric SK model orders: the root of β ∫Dz sech²(βz/2) = 1."""
    z, weight = roots_hermitenorm(100)
    return brentq(lambda b: b * np.average(np.cosh(b * z / 2) ** -2, weights=weight) - 1, 1, 2)


def sk_infinite_entropy_production(beta: float) -> float:
    """Σ per attempted update of the asymmetric SK model with infinitely many spins.

    A spin's field is then a Gaussian process of mean m and covariance C(t)/4, where C is the spins'
    autocorrelation and t counts sweeps. C'' = C − F(C), with F the correlation of tanh(β field),
    and the heat is (β²/4) ⟨sech²(β field)⟩ (1 − ∫ e^(−t) C dt).
    """
    if not 0 <= beta <= 8:
        raise ValueError(f"beta must be from 0 to 8, where this series converges, not {beta!r}.")
    z, weight = roots_hermitenorm(300)
    weight /= weight.sum()
    m = 0.0
    if beta > sk_critical_beta() + 1e-9:
        m = brentq(lambda m: weight @ np.tanh(beta * (m + z / 2)) / m - 1, 1e-6, 1)
    response, orders = np.tanh(beta * (m + z / 2)), np.arange(120)
    hermite = (weight * response) @ eval_hermitenorm(orders, z[:, None])
    force = Polynomial([0, 1]) - Polynomial(hermite**2 / factorial(orders))  # Mehler's formula
    plateau = brentq(force, 0, 1) if m else 0.0
    energy = force.integ(lbnd=plateau)  # C rolls from 1 down to rest on the plateau

    def slopes(t: float, y: np.ndarray) -> list[float]:
        return [-np.sqrt(max(2 * energy(y[0]), 0)) * (y[0] > plateau), np.exp(-t) * y[0]]

    memory = solve_ivp(slopes, (0, 20), [1, 0], rtol=1e-7, atol=1e-9).y[1, -1]
    return float(beta**2 / 4 * (weight @ (1 - response**2)) * (1 - memory))
