"""The ways to find θ on training data, among which validation chooses.

A dense θ is a logistic fit under a Gaussian prior. If it is long, the first step of that fit needs
only the means of the observables. When those are mostly noise it holds out better than the optimum,
which has also fitted the noise of the covariances.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...observables.protocol import Array, Block, Rows
from .. import tuning
from ..ascent import Point, maximise, penalised_product
from ..bounds import Objective, dual_objective, quadratic_objective
from ..uncertainty.interval import exposure
from ..uncertainty.tail import Tail
from .logistic import logistic

Selection = tuple[Array, Array] | None


@dataclass
class Candidate:
    """A θ on some or all of a block's columns.

    Attributes:
        point: θ on the training rows.
        penalty: The precision of its prior, for each column.
        support: The columns, if they are not all used.
        origin: The point θ = 0, if θ is only the first step from there.
        length: Of that step.
        saturation: The size at which held-out scores level off.
        validation_scores: Kept, because they cost a pass.
    """

    point: Point
    penalty: Array
    support: Array | None = None
    origin: Point | None = None
    length: float = 0.0
    saturation: float = np.inf
    validation_scores: Array | None = None

    def scores(self, rows: Rows, chosen: Array | None = None) -> Array:
        rows = rows if self.support is None else rows.restrict(self.support)
        return (rows if chosen is None else rows.take(chosen)).scores(self.point.theta)

    def validated(self, validation: Block) -> Array:
        if self.validation_scores is None:
            self.validation_scores = self.scores(validation.rows)
        return self.validation_scores

    def limited(self, scores: Array) -> Array:
        limit = score_limit(self.point.block, self.point.scores)
        return scores.clip(-limit, limit)

    def as_start(self) -> "Candidate":
        """Without the arrays over the training rows, which a fit to other rows has no use for."""
        point = Point(self.point.block, self.point.objective, self.point.theta)
        return replace(self, point=point, origin=None)

    def sizes(self) -> Array:
        return (self.point.theta * self.point.block.rows.scale) ** 2

    def theta(self, dimension: int) -> Array:
        theta = np.zeros(dimension)
        theta[slice(None) if self.support is None else self.support] = self.point.theta
        return theta


def score_limit(training: Block, scores: Array) -> float:
    """The size to which held-out scores are clipped: that of nearly all training scores.

    Any function of a trajectory gives a bound. Without this, one burst among the held-out samples
    can outweigh all the rest in ⟨e^s⟩; the share of samples affected vanishes as n grows.
    """
    n = len(scores)
    sizes = np.abs(scores[:: -(-n // tuning.CLIP_SAMPLE)])
    rank = len(sizes) - 1 - int(len(sizes) / np.sqrt(n) * tuning.CLIPPED_ROOTS)
    limit = float(np.partition(sizes, rank)[rank])
    if not 1 < limit < np.log(n):
        # Here the largest scores may be all the signal, so only those beyond them are clipped.
        limit = max(float(np.abs(scores).max()), 1.0)
    if training.is_reverse is not None:
        return limit
    # The true σ is seldom below −ln n, where one sample outweighs all the others.
    outweighed = limit > np.log(n) and scores.min() < -np.log(n)
    if limit < tuning.BURST_SIZES * sizes.mean() and not outweighed:
        return limit
    adverse = np.exp(np.minimum(-scores[scores < -1], min(limit, np.log(n)))) / n
    if adverse.sum() < 1 and np.linalg.norm(adverse) < tuning.ADVERSE_ERROR:
        return limit

    # Bursts of either sign, which the logistic fit shrugs off, spoil even the training bound.
    def cautious_bound(limit: float) -> float:  # less one standard error
        dual = dual_objective(scores.clip(-limit, limit), *training.weights)
        return dual.value - float(np.linalg.norm(dual.curvature))

    limits = np.geomspace(min(limit, np.log(n)), 1, tuning.LIMITS_TRIED)
    return max([limit, *limits.tolist()], key=cautious_bound)


def saturation_level(validation_scores: Array, sizes: float) -> float:
    """A long θ overfits, so its training scores are too large to show where bursts begin."""
    return sizes * float(np.abs(validation_scores).mean()) or np.inf


def steady(target: Objective) -> Objective:
    """The objective to fit first: one without exponential tails."""
    return quadratic_objective if target is quadratic_objective else logistic


def unfitted(block: Block, target: Objective) -> Candidate:
    return Candidate(Point(block, steady(target)), _weak_penalty(block))


def sparse(block: Block, target: Objective, terms: Selection) -> Candidate | None:
    if terms is None:
        return None
    support, theta = terms
    block = block.restrict(support)
    point, penalty = Point(block, steady(target), theta), _weak_penalty(block)
    if target is quadratic_objective:
        point = maximise(point, penalty, tuning.SPARSE_SOLVE_GAIN)
    return Candidate(point, penalty, support)


def excess(origins: list[Candidate]) -> tuple[float, float]:
    """The share by which the squared means exceed their noise, and its scatter by chance."""
    total = count = 0.0
    for fit in origins:
        point, gradient, slope = fit.point, fit.point.gradient(), fit.point.expansion.slope
        noise = float(slope @ slope) / float(point.expansion.curvature.sum())
        terms = max(int(np.count_nonzero(fit.penalty)), 1)
        total += float(gradient @ point.newton_step(gradient, fit.penalty)) / (noise * terms) - 1
        count += terms
    return total / len(origins), float(np.sqrt(2 / count))


def prior_sizes(origin: Point) -> Array | None:
    """What the observables make of the z-scores of their means: see `Rows.prior_sizes`."""
    rows, slope = origin.block.rows, origin.expansion.slope
    noise = rows.scale**2 * float(slope @ slope)
    return rows.prior_sizes(origin.gradient() ** 2 / (noise + 1e-300) - 1)


def first_step(origin: Point, penalty: Array) -> Candidate:
    """As long as the objective asks or, far from equilibrium, as Gaussian scores would."""
    point = maximise(origin, penalty, 0, max_steps=1)
    point.converged = True
    if point.arrival is None:
        return Candidate(point, penalty, origin=origin)
    rise, direction = float(origin.gradient() @ point.theta), point.arrival.direction
    bend = float(point.block.sides(point.scores)[1].var())
    bend += penalised_product(penalty, point.theta, point.theta)
    found = scaled(Candidate(point, penalty, origin=origin), max(rise / bend, 1))
    found.point.arrival = point.arrival
    found.length = float(found.point.theta @ direction / (direction @ direction))
    return found


def previewed(origin: Point, penalty: Array, length: float = 1.0) -> Candidate:
    """A first step whose length is taken on trust, and which so needs no pass over the rows."""
    theta = length * origin.newton_step(origin.gradient(), penalty)
    point = Point(origin.block, origin.objective, theta)
    return Candidate(point, penalty, origin=origin, length=length)


def climbed(old: Candidate, steps: int = tuning.FIT_STEPS, gain: float = 0.0) -> Candidate:
    """Towards the optimum, until about `gain` times the value is left."""
    gain = gain or (tuning.NEWTON_FIT_GAIN if old.point.is_short() else tuning.FIT_GAIN)
    return Candidate(maximise(old.point, old.penalty, gain, steps), old.penalty)


def ridged(old: Candidate, factor: float, steps: int = tuning.FIT_STEPS) -> Candidate:
    return penalised(old, np.maximum(old.penalty * factor, _weak_penalty(old.point.block)), steps)


def adapted(old: Candidate, steps: int = tuning.FIT_STEPS) -> Candidate:
    """One reweighting towards a heavy-tailed prior."""
    size, floor = old.sizes(), tuning.ADAPTIVE_FLOOR
    if not size.any():
        return old
    return penalised(old, old.penalty * (floor + 1) / (floor + size / size.mean()), steps)


def penalised(old: Candidate, penalty: Array, steps: int = tuning.FIT_STEPS) -> Candidate:
    """The same kind of fit under another prior."""
    if old.origin is not None:
        return previewed(old.origin, penalty, old.length)
    return climbed(Candidate(old.point, penalty), steps)


def scaled(old: Candidate, factor: float) -> Candidate:
    if factor == 1:
        return old
    start = old.point
    point = Point(start.block, start.objective, start.theta * factor, start.scores * factor)
    point.converged = start.converged
    known = None if old.validation_scores is None else old.validation_scores * factor
    return replace(old, point=point, validation_scores=known)


def refitted(old: Candidate, target: Objective) -> Candidate:
    """The optimum of the bound's own objective, where that is safe."""
    block = old.point.block
    # Each term can chase the rarest reversals, so the refit needs their weight to be well spread.
    exposed = exposure(Tail.of(*block.sides(old.limited(old.point.scores))), missed=1)
    if len(old.point.theta) * exposed > tuning.REFIT_EXPOSURE * old.point.value:
        return old
    point = Point(block, target, old.point.theta, old.point.scores)
    if point.value < 0:
        point = Point(block, target)
    point = maximise(point, old.penalty, tuning.REFIT_GAIN, tuning.REFIT_STEPS)
    # On nearly separable data the optimum runs away; the logistic fit is then the safer one.
    safe = point.converged and point.value < np.log(block.size)
    return Candidate(point, old.penalty, old.support) if safe else old


def _weak_penalty(block: Block) -> Array:
    """One sample's worth of prior, which keeps θ finite when the data are separable."""
    return block.rows.scale**2 / block.size
