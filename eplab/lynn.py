"""The bound of Lynn et al., which varies the forward and the reverse distribution together."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .interactions import evaluate_order
from .trajectories import Trajectories, require_trajectories

_MAX_TRAJECTORIES = 20_000


@dataclass(frozen=True, eq=False)
class LynnBound:
    """The result of `lynn_bound`, with one entry of each array per trajectory.

    `value` is Σ_L in nats per trajectory, and `q` is a distribution that attains it. Any
    distribution r that meets the constraints has D(r‖r̃) ≥ Σ_L + r · `price`, so a trajectory
    with a positive price has probability zero in *every* optimum.
    """

    value: float
    q: np.ndarray
    price: np.ndarray


def lynn_bound(trajectories: Trajectories, observables: int | ArrayLike) -> LynnBound:
    """Minimise D(q‖q̃) over the q that match the observables' means, q̃ being q time-reversed.

    `trajectories` must list each trajectory of a stationary process once, with exact `weights`.
    q is confined to that list. `observables` is a (trajectories, observables) array, or an order
    k for all products of up to k values, the time-symmetric ones included. Needs cvxpy.
    """
    try:
        import cvxpy
    except ImportError as error:
        raise ImportError("lynn_bound needs cvxpy. Install it with: pip install cvxpy") from error
    require_trajectories(trajectories)
    p = trajectories.weights
    if p is None or not trajectories.stationary or len(p) > _MAX_TRAJECTORIES:
        raise ValueError(
            f"lynn_bound needs the enumerated trajectories of a stationary process, at most "
            f"{_MAX_TRAJECTORIES:,}, with their weights. For anything else, use estimate."
        )
    mirror = _mirror_rows(trajectories)
    if isinstance(observables, int | np.integer):
        observables = evaluate_order(trajectories, int(observables), antisymmetric=False)[1]
    g = np.asarray(observables, dtype=float)
    if g.ndim != 2 or len(g) != len(p) or not np.isfinite(g).all():
        raise ValueError(f"observables must be an order, or a finite array of {len(p)} rows.")
    # An orthonormal basis states the same constraints, whatever their units or redundancy.
    g = np.column_stack([np.ones(len(p)), g / np.where(g.any(0), np.abs(g).max(0), 1)])
    basis, singular, _ = np.linalg.svd(g, full_matrices=False)
    basis = basis[:, singular > 1e-12 * singular[0]]

    q = cvxpy.Variable(len(p), nonneg=True)
    matched = basis.T @ q == basis.T @ p
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(cvxpy.rel_entr(q, q[mirror]))), [matched])
    problem.solve(solver=cvxpy.CLARABEL)
    if problem.status != cvxpy.OPTIMAL:
        raise ValueError(f"The solver ended as {problem.status!r}. Try fewer observables.")
    # The dual value, since the primal one is infinite if rounding leaves one of a pair above zero.
    reward = -basis @ matched.dual_value
    return LynnBound(float(reward @ p), np.asarray(q.value), _price(reward, mirror))


def _mirror_rows(trajectories: Trajectories) -> np.ndarray:
    rows = {tuple(path.flat): row for row, path in enumerate(trajectories.forward)}
    mirror = np.array([rows.get(tuple(path.flat), -1) for path in trajectories.reverse])
    if len(rows) < len(mirror) or (mirror < 0).any():
        raise ValueError("List each trajectory exactly once, and its time reverse too.")
    return mirror


def _price(reward: np.ndarray, mirror: np.ndarray) -> np.ndarray:
    """Return the least the Lagrangian rises per unit of probability on a trajectory's pair.

    A unit split as (u, 1 - u) costs (2u - 1) ln(u / (1 - u)), and earns the rewards.
    """
    gap = reward - reward[mirror]
    log_odds = np.arcsinh(gap / 2)  # Newton steps to the best split: s + sinh s = gap / 2
    for _ in range(50):
        log_odds -= (log_odds + np.sinh(log_odds) - gap / 2) / (1 + np.cosh(log_odds))
    current = np.tanh(log_odds / 2)
    return current * (log_odds - gap / 2) - (reward + reward[mirror]) / 2
