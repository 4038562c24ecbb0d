"""Scaling and clipping a score: the one rule, for every candidate.

Any function of a trajectory gives a bound, so a score may be multiplied by a factor and clipped to
a limit ±c. Both are chosen to give the highest bound on samples that the fit has not seen.

The danger is a reversal, a sample whose score is far below zero. Among n samples it adds e^(−s)/n
to ⟨e^(−s)⟩, so a few of them can outweigh all the other held-out samples, though validation saw
none. Every limit is therefore charged for the risk that reversals reach it, and none exceeds ln n.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...observables.protocol import normalised
from ...observables.rows import Array, Weights
from ..paper.objectives import dual, kim_otsubo, kim_otsubo_objective, quadratic_objective
from ..solvers.point import Objective
from . import tuning

_OVERFLOW = 600  # nats; e^s overflows not far beyond


class Calibration(NamedTuple):
    """Turns a score s into factor · s, clipped to ±limit nats."""

    factor: float = 1.0
    limit: float = np.inf

    def __call__(self, scores: Array) -> Array:
        scaled = np.multiply(scores, self.factor, dtype=np.float32)
        return scaled.clip(-self.limit, self.limit, out=scaled)


@dataclass(frozen=True)
class Validation:
    """What is known of the samples on which a score is judged, besides their scores.

    Attributes:
        weights: The rows' forward and reverse weights, as in `Block`.
        size: How many separate scores they hold.
        record_size: How many the whole record holds. This is the n above.
        target: The objective of the bound.
        highest_limit: In nats, if there is a reason to keep the scores below ln n.
    """

    weights: tuple[Weights, Weights]
    size: float
    record_size: float
    target: Objective
    highest_limit: float = np.inf

    @property
    def ceiling(self) -> float:
        """The highest limit that is tried, in nats."""
        log_n = float(np.log(max(self.record_size, 2)))
        return min(log_n, self.highest_limit)


class _Histogram(NamedTuple):
    """Scores in bins. Each array is (bins,)."""

    levels: Array  # the mean score
    forward: Array  # the sum of the forward weights
    reverse: Array

    def calibrated(self, factors: Array, limits: Array) -> Array:
        """The levels under each of some calibrations: (calibrations, bins)."""
        return np.outer(factors, self.levels).clip(-limits[:, None], limits[:, None])


def calibrate(scores: Array, validation: Validation) -> Calibration:
    """The best factor and limit for the (rows,) scores of the validation samples."""
    histogram = _histogram(scores, validation.weights)
    factors, limits = _grid(histogram, validation)
    calibrated = histogram.calibrated(factors, limits)
    burst = tuning.BURST_REVERSALS * np.expm1(limits) / validation.record_size
    as_seen = _bounds(calibrated, histogram, validation.target)
    after_a_burst = _bounds(calibrated, histogram, validation.target, unseen=burst)
    values = (1 - tuning.BURST_CHANCE) * as_seen + tuning.BURST_CHANCE * after_a_burst

    # The fit had more data than validation has, so its own scale stands unless it clearly loses.
    # A lucky lack of reversals can favour any factor in the bound, but not in the likelihood.
    is_unscaled = factors == 1
    likelihoods = _log_likelihoods(calibrated, histogram, validation)
    is_likelier = likelihoods > likelihoods[is_unscaled].max() + tuning.RESCALING_NATS
    gains = values - values[is_unscaled].max()
    is_higher = gains > tuning.WINNING_SHARE * np.abs(values)
    # Reversals that were seen can ruin the bound and yet barely move the likelihood.
    is_rescue = (factors < 1) & (gains > tuning.RESCUED_SHARE * np.abs(values))
    is_eligible = is_unscaled | (is_likelier & is_higher) | is_rescue
    best = np.where(is_eligible, values, -np.inf).argmax()
    return Calibration(float(factors[best]), float(limits[best]))


def calibrate_for_new_data(
    scores: Array, is_reverse: Array | None, limit: float, target: Objective
) -> tuple[Calibration, float]:
    """The last touch to the score that a result keeps, and its ln⟨e^s⟩_p̃ after that.

    Where the observables cannot express all of σ, a logistic fit is shorter than the θ that
    maximises the bound. One fold's validation samples are too few to show that, but the held-out
    scores of all the folds do. They also show whether the limit is needed. If it is not, the kept
    score is the paper's θ·g. The reported value never uses this calibration.

    Args:
        scores: (rows,), the held-out scores, scaled but not clipped.
        is_reverse: (rows,), as in `Block`.
        limit: The size to which the folds clipped them.
        target: The objective of the bound.
    """
    if not scores.any():
        return Calibration(), 0.0
    if is_reverse is None:
        histogram = _histogram(scores, (1 / len(scores), 1 / len(scores)))
    else:
        histogram = _histogram(scores, (normalised(~is_reverse), normalised(is_reverse)))
    factors = np.linspace(1, tuning.LARGEST_FINAL_FACTOR, tuning.FINAL_FACTORS_TRIED)
    clipped = histogram.calibrated(factors, np.full(len(factors), limit))
    values = _bounds(clipped, histogram, target)
    # Scores that sit at the limit would hide any factor, however wrong it made θ.
    n_clipped = len(scores) * (np.abs(clipped) >= limit) @ histogram.forward
    allowed = (factors == 1) | _are_few(n_clipped, len(scores), limit)
    best = np.where(allowed, values, -np.inf).argmax()

    levels = clipped[best]
    unclipped = (factors[best] * histogram.levels).clip(-_OVERFLOW, _OVERFLOW)
    change = _bounds(unclipped[None], histogram, target)[0] - values[best]
    if abs(change) <= tuning.NEEDLESS_CLIPPING * abs(values[best]):
        levels = unclipped
        limit = np.inf
    partition = np.exp(-levels) @ histogram.reverse
    return Calibration(float(factors[best]), limit), float(np.log(partition or 1))


def _histogram(scores: Array, weights: tuple[Weights, Weights]) -> _Histogram:
    """With bins that widen with the score, so that a search costs the same for any record."""
    typical = np.abs(scores).mean() + np.float32(1e-30)
    bins = (_arcsinh(scores / typical) * tuning.BINS_PER_E_FOLD).astype(np.intp)
    bins -= bins.min()
    counts = np.bincount(bins)
    filled = counts > 0

    def summed(values: Weights) -> Array:
        sums = counts * values if isinstance(values, float) else np.bincount(bins, values)
        return sums[filled]

    forward, reverse = weights
    return _Histogram(summed(scores) / counts[filled], summed(forward), summed(reverse))


def _arcsinh(x: Array) -> Array:
    """Five times as quick as NumPy's, which few processors vectorise."""
    return np.copysign(np.log(np.abs(x) + np.sqrt(x * x + 1)), x)


def _grid(histogram: _Histogram, validation: Validation) -> tuple[Array, Array]:
    """The factors and the limits that are tried, in pairs: each (calibrations,)."""
    # The sizes at which the unscaled scores may be cut, from the largest down: (cuts, 1).
    sizes = np.abs(histogram.levels)
    cuts = sizes.max() * tuning.LIMIT_RATIO ** np.arange(tuning.LIMITS_TRIED)[:, None]

    # For each cut: the factor 1, and a range around the best factor for Gaussian scores.
    weights = histogram.forward + histogram.reverse
    clipped = histogram.levels.clip(-cuts, cuts)
    gaussian = 2 * np.maximum(clipped @ weights, 0) / (clipped**2 @ weights + 1e-30)
    around = np.outer(gaussian, np.geomspace(*tuning.FACTOR_RANGE, tuning.FACTORS_TRIED))
    around = np.minimum(around, tuning.LARGEST_FACTOR)
    factors = np.column_stack([np.ones(len(cuts)), around])
    limits = np.minimum(factors * cuts, validation.ceiling)

    n_clipped = validation.record_size * (sizes > cuts) @ histogram.forward[:, None]
    allowed = _are_few(n_clipped, validation.record_size, limits)
    return factors[allowed], limits[allowed]


def _are_few(n_clipped: Array, n: float, limits: Array | float) -> Array:
    """Whether so many of n scores may be clipped to these limits.

    Clipping protects the bound, and must not turn θ·g into another observable. So it may touch
    only a vanishing share of the samples, or so few that none would be seen in reverse.
    """
    is_vanishing = n_clipped <= tuning.CLIPPED_ROOTS * np.sqrt(n)
    is_unanswered = n_clipped * np.exp(-limits) <= tuning.FEWEST_REVERSALS
    return is_vanishing | is_unanswered


def _bounds(
    scores: Array, histogram: _Histogram, target: Objective, unseen: Array | float = 0.0
) -> Array:
    """The target objective of (calibrations, bins) scores, with `unseen` added to ⟨e^s⟩_p̃."""
    mean = scores @ histogram.forward
    if target is quadratic_objective:  # which has no exponential to upset
        reverse_mean = -scores @ histogram.reverse
        reverse_variance = scores**2 @ histogram.reverse - reverse_mean**2
        return dual(mean, reverse_mean + reverse_variance / 2)
    partition = np.exp(-scores) @ histogram.reverse + unseen
    formula = kim_otsubo if target is kim_otsubo_objective else dual
    return formula(mean, np.log(partition + 1e-300))


def _log_likelihoods(scores: Array, histogram: _Histogram, validation: Validation) -> Array:
    """Of guessing time's arrow for all the samples, from (calibrations, bins) scores, in nats."""
    weights = (histogram.forward + histogram.reverse) / 2
    return -validation.size * (np.log1p(np.exp(-scores)) @ weights)
