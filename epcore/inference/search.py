"""Ways to find θ on training samples, and the search among them on validation samples.

A dense θ is a logistic fit under a Gaussian prior (ridge regression). If θ is long, the first
Newton step of that fit needs only the observables' means. When those are mostly noise, it holds out
better than the optimum, which has also fitted the noise of the covariances.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..observables.protocol import Array, Block
from . import tuning
from .ascent import Point, maximise
from .bounds import Objective, quadratic_objective
from .calibration import Calibration, protective_limit
from .interval import exposure
from .learner import Score
from .selection import select
from .tail import Tail
from .validation import Judged, Validation, steady, z_score


@dataclass(frozen=True)
class Recipe:
    """The choices that validation makes."""

    ridge: float  # the prior on a dense θ weighs as much as this many samples
    climb: bool = True  # go on from the first step to the optimum
    adaptive: bool = False  # shrink the large coefficients less and the small ones more
    sparse: bool = False  # select a few terms
    refit: bool = False  # go on from the logistic optimum to the bound's own


@dataclass
class LinearScore(Score):
    """θ·g, with θ in the coordinates of the block.

    Attributes:
        theta: On the columns in `support`, or on all if that is None.
        curvature: The Hessian of its fit, from which another fit can start.
    """

    theta: Array
    support: Array | None = None
    curvature: Array | None = None
    name: str = ""
    converged: bool = True

    def __call__(self, block: Block) -> Array:
        rows = block.rows if self.support is None else block.rows.restrict(self.support)
        return rows.scores(self.theta)

    def whole(self, n_terms: int) -> Array:
        """θ on all the columns: (n_terms,)."""
        if self.support is None:
            return self.theta
        return np.bincount(self.support, self.theta, n_terms)


class Fit(NamedTuple):
    """A θ with its training samples and its prior. See `LinearScore` for `support`."""

    point: Point
    penalty: Array
    support: Array | None = None

    def score(self) -> LinearScore:
        """Without the samples, which take much memory."""
        return LinearScore(self.point.theta, self.support, self.point.curvature)


def follow(
    recipe: Recipe, origin: Point, start: LinearScore | None = None, steps: int = tuning.FIT_STEPS
) -> Fit:
    """Fit the block of `origin`, the point θ = 0, in at most `steps` steps from `start`."""
    block, objective = origin.block, origin.objective
    terms = None if start is None or start.support is None else (start.support, start.theta)
    if recipe.sparse and (selected := select(block, terms)):
        support, point = selected
        if objective is quadratic_objective:
            point = maximise(Point(point.block, objective), point.block.weak_penalty)
        return Fit(point, point.block.weak_penalty, support)
    penalty = block.weak_penalty * recipe.ridge / block.rows.prior_sizes()
    if recipe.adaptive:  # one reweighting towards a heavy-tailed prior
        size = (origin.newton_step(origin.gradient(), penalty) * block.rows.scale) ** 2
        penalty *= (tuning.ADAPTIVE_FLOOR + 1) / (tuning.ADAPTIVE_FLOOR + size / (size.mean() or 1))
    if not recipe.climb:
        return Fit(Point(block, objective, origin.newton_step(origin.gradient(), penalty)), penalty)
    if start is not None and terms is None:
        origin = Point(block, objective, start.theta)
        origin.curvature = start.curvature
    return Fit(maximise(origin, penalty, max_steps=steps), penalty)


def refitted(fit: Fit, target: Objective) -> Fit:
    """The optimum of the bound's own objective, or `fit` itself where that is unsafe."""
    old, block = fit.point, fit.point.block
    # Each term can chase the rarest reversals, so the refit needs their weight to be well spread.
    limit = protective_limit(block, old.scores)
    exposed = exposure(Tail.of(*block.sides(old.scores.clip(-limit, limit))), missed=1)
    if len(old.theta) * exposed > tuning.REFIT_EXPOSURE * old.value:
        return fit
    point = Point(block, target, old.theta, old.scores)
    point = maximise(point if point.value > 0 else Point(block, target), fit.penalty)
    runs_away = not point.converged or point.value >= np.log(block.size)  # on separable data
    return fit if runs_away else fit._replace(point=point)


class Search:
    """Changes one choice at a time, and keeps the change if it gains on validation.

    Args:
        splits: (training, validation) for one block, or for several that are alike.
        target: The objective of the bound.
        n_blocks: How many blocks the observables have in all.

    Attributes:
        recipe: The best so far.
        fits: What it gives on the training samples of the first few splits, or of all.
        scores: Theirs on the validation samples.
        expected: Whether the training means exceed their noise.
    """

    judged: Judged

    def __init__(
        self, splits: Sequence[tuple[Block, Block]], target: Objective, n_blocks: int
    ) -> None:
        self.target, self.selected = target, False
        self.tests = [test for _, test in splits]
        self.origins = [Point(training, steady(target)) for training, _ in splits]
        sizes = np.array([training.size for training, _ in splits])
        few = self.origins[: max(int(sizes.cumsum().searchsorted(tuning.DENSE_PILOT_ROWS)) + 1, 3)]
        excess = float(np.mean([_excess(origin) for origin in few]))
        by_chance = np.sqrt(2 / len(few[0].theta)) * np.sqrt(2 * np.log(8 * n_blocks))
        self.expected = excess > max(by_chance, 0.4 * (len(splits) > 1))
        # The best ridge if all terms were equally strong.
        ridge = max(float(sizes[: len(few)].mean()) / max(excess, tuning.LEAST_EXCESS), 1.0)
        climb = few[0].is_short() or not few[0].block.rows.well_conditioned
        recipe = Recipe(ridge, climb)
        self._offer(recipe, [follow(recipe, origin) for origin in few])

    def run(self) -> None:
        """Passes over the training samples are the cost, so the cheap candidates come first."""
        first_step = not self.recipe.climb
        if first_step:
            self._tune_prior()
        if not (first_step and self._selection_wins(early=True)):
            if first_step:
                climb = replace(self.recipe, climb=True)
                probes = self._varied(climb, tuning.PROBE_STEPS)
                if self._offer(climb, probes, tuning.MARGIN, tuning.LEAST_GAIN):
                    self._offer(climb, self._varied(climb))
            nats = (point.block.size * point.value / len(point.theta) for point, *_ in self.fits)
            if not self.recipe.climb or min(nats) < tuning.AMPLE_NATS_PER_TERM:
                if self.recipe.climb:
                    self._tune_prior()
                self._selection_wins(early=False)
        if self.recipe.climb and self.target is not quadratic_objective:
            # The logistic optimum is not quite the bound's, but it is the safer one.
            fits = [refitted(fit, self.target) for fit in self.fits]
            if any(new is not old for new, old in zip(fits, self.fits, strict=True)):
                recipe = replace(self.recipe, refit=True)
                self._offer(recipe, fits, tuning.RISKY_MARGIN, tuning.LEAST_GAIN, True)

    def _tune_prior(self) -> None:
        least = tuning.LEAST_GAIN * (not self.recipe.climb)
        self._tries(least=least, adaptive=not self.recipe.adaptive)
        for factor, most in tuning.RIDGE_CHANGES:
            start = self.recipe
            for _ in range(most):
                if not self._tries(least=least, ridge=max(self.recipe.ridge * factor, 1.0)):
                    break
            if self.recipe is not start:
                return

    def _selection_wins(self, early: bool) -> bool:
        """Try a sparse fit, once, if the dense θ's largest terms hold all of its signal.

        If that is clear `early`, before any climb, the sparse fit is preferred unless it clearly
        loses. If the signal is too faint to tell, it is tried last.
        """
        theta, test = self.fits[0].point.theta, self.tests[0]
        sizes, count = np.abs(theta * test.rows.scale), min(tuning.MOST_TERMS, len(theta))
        top = theta * (sizes >= np.partition(sizes, -count)[-count])
        whole, part = (z_score(s, test.weights) for s in (self.scores[0], test.rows.scores(top)))
        promising = part > (1 - tuning.SPARSE_LOSS) * whole if whole > tuning.CLEAR else not early
        if self.selected or not promising:
            return False
        self.selected, recipe = True, replace(self.recipe, sparse=True)
        fits = [follow(recipe, origin) for origin in self.origins[: len(self.fits)]]
        if all(fit.support is None for fit in fits):
            return False
        # Over many blocks a dense fit is dear, and the pilots' ridge does not suit every block.
        is_concentrated = whole > tuning.CLEAR and count < len(theta)
        wasteful = len(fits) > 1 and (is_concentrated or not self.expected)
        margin = -tuning.RISKY_MARGIN if early or wasteful else tuning.MARGIN
        recipe = replace(recipe, climb=True)
        won = self._offer(recipe, fits, margin, -tuning.SPARSE_LOSS * wasteful)
        if won and (others := self.origins[len(fits) :]):
            self._offer(recipe, fits + [follow(recipe, origin) for origin in others])
        return won

    def _varied(self, recipe: Recipe, steps: int = tuning.FIT_STEPS) -> list[Fit]:
        starts = [fit.score() if self.recipe.climb else None for fit in self.fits]
        return [follow(recipe, *pair, steps) for pair in zip(self.origins, starts, strict=False)]

    def _tries(self, least: float = 0.0, **change: Any) -> bool:
        if (recipe := replace(self.recipe, **change)) == self.recipe:
            return False
        return self._offer(recipe, self._varied(recipe), tuning.MARGIN, least)

    def _offer(self, recipe: Recipe, fits: list[Fit], *terms: Any) -> bool:
        """Keep the fits if they win on the `terms` of `Judged.beats`, or if there are no terms."""
        tests = self.tests[: len(fits)]
        scores = [fit.score()(test) for fit, test in zip(fits, tests, strict=True)]
        if recipe.climb:
            limits = [protective_limit(fit.point.block, fit.point.scores) for fit in fits]
            scores = [each.clip(-limit, limit) for each, limit in zip(scores, limits, strict=True)]
        validation, raw, factor = Validation(tests, self.target), np.concatenate(scores), 1.0
        if not recipe.climb:  # a first step has no length yet, and bursts must not decide it
            raw = raw.clip(-(limit := tuning.BURST_SIZES * np.abs(raw).mean()), limit)
            factor = validation.newton_factor(raw)
        judged = validation.judged(raw, Calibration(factor))
        if better := not terms or judged.beats(self.judged, *terms):
            self.recipe, self.fits, self.scores, self.judged = recipe, fits, scores, judged
        return better


def _excess(origin: Point) -> float:
    """The share by which the squared means of the observables exceed their noise."""
    gradient, slope, penalty = origin.gradient(), origin.expansion.slope, origin.block.weak_penalty
    noise = float(slope @ slope) / float(origin.expansion.curvature.sum())
    count = int(np.count_nonzero(penalty)) or 1
    return float(gradient @ origin.newton_step(gradient, penalty)) / (noise * count) - 1
