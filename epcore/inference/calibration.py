"""Scaling and clipping a score.

Any function of a trajectory gives a bound, so a score may be multiplied and clipped. These steps
see scores alone, and so serve every learner.
"""

from typing import Any, NamedTuple

import numpy as np

from ..observables.protocol import Array, Block
from . import tuning
from .bounds import dual_objective


class Calibration(NamedTuple):
    """Turns a score s into factor · s, clipped to ±limit nats."""

    factor: float = 1.0
    limit: float = np.inf

    def __call__(self, scores: Array) -> Array:
        scaled = np.multiply(scores, self.factor, dtype=np.float32)
        return scaled if self.limit == np.inf else scaled.clip(-self.limit, self.limit, out=scaled)


def calibrate(
    scores: Array, weights: tuple[Any, Any], rarest: float, ceiling: float
) -> Calibration:
    """The factor and the limit, from a grid, that give the highest bound.

    Args:
        scores: Of validation samples, at any scale: (rows,).
        weights: The rows' forward and reverse weights, as in `Block`.
        rarest: The share of the whole record that one independent score stands for.
        ceiling: No calibrated score will exceed this, in nats.
    """
    levels, u, v = _histogram(scores, *weights)
    limits = np.abs(levels).max() * 0.5 ** np.arange(tuning.LIMITS_TRIED, step=0.5)
    clipped = levels.clip(-limits[:, None], limits[:, None])
    gaussian = np.maximum(clipped @ (u + v), 0) / (clipped**2 @ (u + v) / 2 + 1e-30)
    factors = gaussian[:, None] * np.geomspace(*tuning.FACTORS)
    tried = (factors[..., None] * clipped[:, None]).astype(np.float32)  # (limits, factors, bins)
    tried = tried.clip(-ceiling, ceiling)
    tilted = np.exp(np.minimum(-tried, 60))
    # Validation may lack the rare reversals that punish a large factor. The logistic likelihood
    # does not depend on them, and its best factor is not exceeded.
    allowed = np.arange(factors.shape[1]) <= (np.log1p(tilted) @ (u + v)).argmin(axis=1)[:, None]
    # A limit far above the usual score is charged as if one reversal in the record reached it.
    far = limits[:, None] > tuning.BURST_SIZES / 2 * (np.abs(levels) @ u)
    unseen = np.exp(np.minimum(factors * limits[:, None], 60)) * far * rarest
    values = np.where(allowed, tried @ u - np.log(tilted @ v + unseen), -np.inf)
    row, column = np.unravel_index(values.argmax(), values.shape)
    return Calibration(float(factors[row, column]), float(factors[row, column] * limits[row]))


def _histogram(scores: Array, u: Any, v: Any) -> tuple[Array, Array, Array]:
    """Bins that widen with the score: the mean score of each, and its two weights."""
    typical = np.abs(scores).mean() + np.float32(1e-30)
    bins = (np.arcsinh(scores / typical) * tuning.BINS_PER_E_FOLD).astype(np.intp)
    bins -= bins.min()
    counts = np.bincount(bins)
    forward, reverse = (
        counts * w if isinstance(w, float) else np.bincount(bins, w) for w in (u, v)
    )
    filled = counts > 0
    return np.bincount(bins, scores)[filled] / counts[filled], forward[filled], reverse[filled]


def protective_limit(training: Block, scores: Array) -> float:
    """The size to which held-out scores are clipped: that of nearly all the training `scores`.

    Without it, one burst among the held-out samples can outweigh all the rest in ⟨e^s⟩. The share
    of samples affected vanishes as n grows.
    """
    if not scores.any():
        return 1.0
    sizes, ceiling = np.abs(scores), np.log(len(scores))
    typical, rank = sizes.sum() / len(sizes), -1 - int(len(scores) ** 0.5 * tuning.CLIPPED_ROOTS)
    sizes.partition(rank)
    limit = float(sizes[rank])
    if not 1 < limit < ceiling:  # here the largest scores may be all the signal
        limit = max(float(sizes[rank:].max()), 1.0)
    # The true σ is seldom below −ln n, where one sample outweighs all the others.
    outweighed = limit > ceiling and scores.min() < -ceiling
    if training.is_reverse is not None or (limit < tuning.BURST_SIZES * typical and not outweighed):
        return limit

    # Bursts of either sign, which barely move the logistic fit, spoil even the training bound.
    def cautious_bound(limit: float) -> float:  # less one standard error
        dual = dual_objective(scores.clip(-limit, limit), *training.weights)
        return dual.value - float(np.linalg.norm(dual.curvature))

    limits = np.geomspace(min(limit, ceiling), 1, tuning.LIMITS_TRIED)
    return max([limit, *limits.tolist()], key=cautious_bound)
