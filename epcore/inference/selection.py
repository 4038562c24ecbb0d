"""A sparse logistic fit by forward–backward stepwise selection (Efroymson 1960).

Terms enter by the score test and leave by the Wald test. The threshold is set so that about half a
term passes by chance. Each round takes one Newton step, so the terms and θ converge together.
"""

import numpy as np
from scipy.special import ndtri

from .._compile import kernel
from ..observables.protocol import Array, Block
from . import tuning
from .ascent import Point, maximise
from .logistic import logistic


def select(whole: Block, start: tuple[Array, Array] | None = None) -> tuple[Array, Point] | None:
    """The terms kept and the fit on them, or None if too many terms matter.

    Args:
        whole: The training samples.
        start: The terms and their θ, if some of these samples have already been searched.
    """
    scale = whole.rows.scale
    threshold = max(float(-ndtri(0.25 / len(scale))), 2.0)
    support, theta = start or (np.zeros(0, int), np.zeros(0))
    for block in [whole] if start else _subsamples(whole):
        point = Point(block.restrict(support), logistic, theta)
        for _ in range(tuning.FIT_STEPS):
            slope, before = point.expansion.slope, point.scores.sum()
            z = np.abs(block.rows.rough_sum(slope)) / np.where(scale > 0, scale, np.inf)
            z[support] = 0
            wanted = np.flatnonzero(z > threshold * np.sqrt(slope @ slope))
            wanted = wanted[np.argsort(-z[wanted])][: tuning.ADDED_AT_ONCE]
            # If no term has passed, the likeliest one enters, so that there is a θ to judge.
            support = np.append(support, wanted if support.size or wanted.size else z.argmax())
            if support.size > tuning.MOST_TERMS:
                return None
            theta = np.append(point.theta, np.zeros(len(support) - len(point.theta)))
            wider = Point(block.restrict(support), logistic, theta, point.scores)
            kept, point = _pruned_step(wider, threshold)
            support, theta = support[kept], point.theta
            # The likelihood levels off far from equilibrium, while the mean score still grows.
            if point.scores.sum() <= (1 + tuning.ROUND_GAIN) * before:
                break
    return support, point


def _subsamples(block: Block) -> list[Block]:
    """Ever larger ones, ending with the block. Strong terms show early, where passes are cheap."""
    blocks, stride = [block], 8
    while block.size >= stride * tuning.THINNEST:
        runs = np.arange(0, block.rows.n, 256 * stride)[:, None] + np.arange(256)  # whole words
        blocks.insert(0, block.take(runs[runs < block.rows.n]))
        stride *= 8
    return blocks


def _pruned_step(point: Point, threshold: float) -> tuple[Array, Point]:
    """A Newton step on the terms that then pass the Wald test: their numbers, and the new point."""
    slope, block, penalty = point.expansion.slope, point.block, point.block.weak_penalty
    inverse = point.newton_step(np.eye(len(penalty)), penalty).T
    theta = point.theta + inverse @ (point.gradient() - penalty * point.theta)
    _eliminate(theta, inverse, threshold**2 * (slope @ slope) / point.expansion.curvature.sum())
    kept = np.flatnonzero(theta)
    found = _rescaled(Point(block.restrict(kept), logistic, theta[kept]), penalty[kept])
    by_chance = 2 * threshold**2 * (len(theta) - len(kept)) / block.size
    if kept.size and found.value >= point.value - by_chance:
        return kept, found
    # The step overshot, or a term that nearly separates the data looked weak for its huge error.
    return np.arange(len(theta)), maximise(point, penalty)


def _rescaled(point: Point, penalty: Array) -> Point:
    """The best multiple of θ. Far from equilibrium, a Newton step is much too short."""
    for _ in range(tuning.FIT_STEPS):
        scores, local, cost = point.scores, point.expansion, point.theta**2 @ penalty + 1e-30
        rise = float(local.slope @ scores - cost)
        change = max(rise / float(local.curvature * scores @ scores + cost), -0.5)
        if change * rise <= 2 * tuning.FIT_GAIN * abs(local.value) + 1e-20:
            break
        point = Point(point.block, logistic, point.theta * (1 + change), scores * (1 + change))
    return point


@kernel(error_model="numpy")
def _eliminate(theta: Array, covariance: Array, least: float) -> None:
    """Zero the weakest term and adjust the rest, one at a time, so one of two duplicates stays.

    A term is weak if its θ² is below `least` times its variance. The last one is always kept.
    """
    for _ in range(len(theta) - 1):
        weakest, lowest = -1, least
        for j in range(len(theta)):
            if theta[j] and theta[j] * theta[j] < lowest * covariance[j, j]:
                weakest, lowest = j, theta[j] * theta[j] / covariance[j, j]
        if weakest < 0:
            return
        for i in range(len(theta)):
            if theta[i] and i != weakest:
                share = covariance[i, weakest] / covariance[weakest, weakest]
                theta[i] -= share * theta[weakest]
                for j in range(len(theta)):
                    covariance[i, j] -= share * covariance[weakest, j]
        theta[weakest] = 0
