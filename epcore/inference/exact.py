"""Enumerated trajectories with known probabilities: nothing needs holding out."""

from collections.abc import Sequence

import numpy as np

from ..observables.protocol import Array, Block, Observables
from .ascent import Point, maximise
from .bounds import Bound, Objective, dual_objective, kim_otsubo_objective
from .diagnostics import Concern
from .folds import Folds
from .split import BlockFit, Split


class Exact(Split):
    """All the rows choose θ, and all of them judge it."""

    method = "exact"

    def __init__(self, observables: Observables, bounds: Sequence[Bound]) -> None:
        super().__init__(observables, bounds, Folds(observables, n_stretches=1))

    def attempts_per_stretch(self) -> Array:
        return np.ones(1)

    def test(self, products: Array) -> tuple[float, bool]:
        """The process is reversible, as far as g can tell, if the means differ only by rounding."""
        return float(products.max() < 1e-11), False

    def fit(self, index: int) -> BlockFit:
        # Σ_KO depends on the origin of the observables, so they may not be centred.
        block = self.observables.block(index, self.target is not kim_otsubo_objective)
        point = _solve(block, self.target)
        concerns = set() if point.converged else {Concern.UNCONVERGED}
        theta = block.from_user(block.to_user(point.theta))  # without an arbitrary intercept
        asymmetry = block.rows.weighted_sum(np.add(*block.weights)) / (block.rows.scale + 1e-300)
        return self.fit_of(theta, [block] * 3, np.abs(asymmetry).max() / 2, concerns)


def _solve(block: Block, objective: Objective) -> Point:
    (u, v), point = block.weights, Point(block, objective)
    if not u.any():  # the block never acts
        return point
    if v.any():
        point = maximise(point, 0 * block.rows.scale, tolerance=0.0, max_steps=500)
        # A finite Σ_g cannot exceed −ln of the smallest reverse probability. Σ_KO is checked too:
        # its θ can run away along a constant, and rounding then leaves nothing of the dual.
        values = (each(point.scores, u, v).value for each in (dual_objective, kim_otsubo_objective))
        if all(value <= 1 - np.log(v[v > 0].min()) for value in values):
            return point
    raise ValueError(
        "The bound is infinite: the process is one-way, since no reweighting of the "
        "reverse matches the forward means. Give every reversal some probability."
    )
