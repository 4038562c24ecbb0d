"""Maximising a penalised objective: Newton's method if θ is short, else conjugate gradients."""

from copy import copy
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from ..observables.protocol import Array, Block
from . import tuning
from .bounds import Expansion, Objective


class Point:
    """A θ. Its scores, the objective and its derivatives are computed when first wanted.

    Args:
        block: The samples.
        objective: What is maximised.
        theta: (terms,), or None for θ = 0.
        scores: (rows,), if they are already known.
    """

    converged = True
    curvature: Any = None  # minus the Hessian, here or at a point close by
    _expansion: Expansion | None = None
    _gradient: Array | None = None

    def __init__(
        self,
        block: Block,
        objective: Objective,
        theta: Array | None = None,
        scores: Array | None = None,
    ) -> None:
        if theta is None:
            theta = np.zeros(len(block.rows.scale))
            scores = np.zeros(block.rows.n, np.float32 if block.mass is None else np.float64)
        self.block, self.objective, self.theta, self._scores = block, objective, theta, scores

    @property  # not cached_property, whose lock in Python 3.11 would stall threads
    def scores(self) -> Array:
        if self._scores is None:
            self._scores = self.block.rows.scores(self.theta)
        return self._scores

    @property
    def expansion(self) -> Expansion:
        if self._expansion is None:
            self._expansion = self.objective(self.scores, *self.block.weights)
        return self._expansion

    @property
    def value(self) -> float:
        return self.expansion.value

    def gradient(self) -> Array:
        """Of the objective in θ: (terms,)."""
        if self._gradient is None:
            rows, slope, total = self.block.rows, self.expansion.slope, self.block.total
            known = total is not None and not self.theta.any()  # at θ = 0 all slopes are equal
            sums = total * slope[0] if known else rows.weighted_sum(slope)
            self._gradient = sums * (rows.scale > 0)
        return self._gradient

    def is_short(self) -> bool:
        """Whether the Hessian is worth forming. Exact problems have few rows, so it is cheap."""
        return len(self.theta) <= tuning.NEWTON_LIMIT * (1 if self.block.mass is None else 10)

    def newton_step(self, gradient: Array, penalty: Array) -> Array:
        """The inverse of the penalised Hessian times `gradient`; for a long θ, a preconditioner."""
        if not self.is_short():
            total = float(self.expansion.curvature.sum())
            return self.block.rows.precondition(gradient, total, penalty)
        if self.curvature is None:
            self.curvature = self._measure_curvature()
        return solve(self.curvature + np.diag(penalty), gradient)

    def _measure_curvature(self) -> Array:
        """Minus the Hessian, made definite by the least that rounding requires."""
        rows, weights = self.block.rows, self.expansion.curvature
        exact, used = self.block.mass is not None, rows.scale > 0
        matrix = rows.gram(weights) if exact else rows.rough_gram(weights)
        margin = matrix.diagonal() * (1e-12 if exact else 1e-7) + 1e-30 * rows.scale**2
        matrix = matrix * np.outer(used, used) + np.diag(margin + ~used)
        if self.expansion.centred:
            mean = rows.weighted_sum(weights) * used
            most = 1 - 1e-13 if exact else 0.95  # of a rough matrix that the mean may cancel
            matrix -= mean * mean[:, None] * (most / max(float(mean @ solve(matrix, mean)), most))
        return matrix


def solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right by Cholesky's method, unless rounding has left the matrix indefinite."""
    _, solution, failed = dposv(matrix, right)
    return np.linalg.solve(matrix, right) if failed else solution


def maximise(
    point: Point, penalty: Array, tolerance: float | None = None, max_steps: int = tuning.FIT_STEPS
) -> Point:
    """Climb objective − ½ Σ penalty θ².

    Args:
        point: Where to start.
        penalty: The precision of a Gaussian prior on each term, per sample: (terms,).
        tolerance: The share of the value that may be left unclimbed.
        max_steps: After so many, the point is returned as not `converged`.
    """
    newton, last = point.is_short(), None
    if tolerance is None:
        tolerance = tuning.NEWTON_GAIN if newton else tuning.FIT_GAIN
    # A hundredth of a nat in the whole record means nothing.
    negligible = 0.01 / point.block.size if point.block.mass is None else 1e-20
    for _ in range(max_steps):
        gradient = point.gradient() - penalty * point.theta
        direction = scaled = point.newton_step(gradient, penalty)
        if last is not None:  # Polak and Ribière's conjugate direction, if it leads uphill
            old_gradient, old_scaled, old_direction = last
            kept = max((gradient - old_gradient) @ scaled / (old_gradient @ old_scaled), 0)
            conjugate = scaled + kept * old_direction
            direction = conjugate if conjugate @ gradient > 0 else scaled
        rise, enough = float(gradient @ direction), max(tolerance * abs(point.value), negligible)
        if rise <= (2 * enough if newton else 0):
            return point
        found, gain = _line_search(point, direction, rise, penalty)
        if found is None:
            break
        done = (rise / 20 if newton else gain / 5) <= enough  # about what such a step leaves
        # A Hessian that foretold the gain is kept, since a new one is the dearest part of a step.
        if done or (point.block.mass is None and abs(2 * gain / rise - 1) < tuning.HESSIAN_ERROR):
            found.curvature = point.curvature
        if done:
            return found
        point, last = found, None if newton else (gradient, scaled, direction)
    point = copy(point)
    point.converged = False
    return point


def _line_search(
    point: Point, direction: Array, rise: float, penalty: Array
) -> tuple[Point | None, float]:
    """Backtracking by Armijo's rule, from the top of a parabola. It takes one pass over the data.

    Returns:
        The new point and its gain in the penalised objective, or None if no step gains.
    """
    block, local, change = point.block, point.expansion, point.block.rows.scores(direction)
    weighted, pushed = local.curvature * change, penalty * direction
    cost, growth = float(point.theta @ pushed), float(direction @ pushed)
    bend = float(weighted @ change) + growth - (float(weighted.sum()) ** 2 if local.centred else 0)
    step = rise / bend if bend > 0 else 1.0
    rounding = (1e-6 if block.mass is None else 1e-15) * (1 + abs(local.value))
    for _ in range(tuning.FIT_STEPS):
        theta, scores = point.theta + step * direction, point.scores + step * change
        trial = Point(block, point.objective, theta, scores)
        gain = trial.value - local.value - step * (cost + step * growth / 2)
        if gain >= 0.2 * step * rise - rounding:
            return trial, gain
        step /= 2
    return None, 0.0
