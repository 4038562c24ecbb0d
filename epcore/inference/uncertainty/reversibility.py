"""A test of ⟨g⟩_p = ⟨g⟩_p̃, which holds exactly when Σ_g = 0.

A cross-fitted value cannot serve: without EP its folds are dependent, and it is not normal. Here
each stretch is scored along a direction found in earlier stretches alone, so that under
reversibility the scores have mean zero whatever came before (prequential testing; Dawid 1984).
All that this needs is the inner products of the stretches' sums of g, which add over blocks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.fft import dctn
from scipy.special import stdtr

from ...observables.protocol import Array, Block
from ..solvers.ascent import solve
from . import tuning


class Outcome(NamedTuple):
    """A p-value. It is 1 if the record `wanders` enough to explain what looked like a current."""

    p_value: float
    wanders: bool = False


def test(by_learner: Sequence[Array], memory: int) -> Outcome:
    """Test every learner's features, and combine the results.

    Args:
        by_learner: The (stretches, stretches) products of each.
        memory: In samples. Observables that forget at once cannot wander.
    """
    p_values = np.array([p_value(products) for products in by_learner])
    combined = _simes(p_values)
    if memory and combined <= tuning.SIGNIFICANCE:
        drifting = [could_be_drift(products) for products in by_learner]
        if _simes(np.where(drifting, 1.0, p_values)) > tuning.SIGNIFICANCE:
            return Outcome(1.0, wanders=True)
    return Outcome(combined)


def stretch_sums(block: Block, edges: Array) -> Array:
    """Forward minus reverse sums of g in each stretch: (stretches, terms).

    `edges` is from `Stretches.edges`. Where the two sides differ in number, each is weighted by
    the other's share, so that the sums have mean zero under reversibility.
    """
    forward = block.rows.part_sums(edges[0])
    if block.is_reverse is None:
        return forward
    minus_reverse = block.rows.part_sums(edges[1])
    n_forward, n_reverse = np.diff(edges)[:, :, None]
    return (forward * n_reverse + minus_reverse * n_forward) / np.maximum(n_forward + n_reverse, 1)


def whitened_products(block: Block, sums: Array) -> Array:
    """Inner products of `stretch_sums`, in units of the terms' size: (stretches, stretches)."""
    rows = block.steady_rows
    if block.steady is not None:
        sums = sums[:, block.steady]
    used = rows.scale > 0
    if len(used) > min(tuning.WHITENED_TERMS, block.size / tuning.SAMPLES_PER_WHITENED_TERM):
        scaled = sums / np.where(used, rows.scale, np.inf)
        return scaled @ scaled.T
    # Second moments are the same forwards and backwards, so whitening may use all the samples.
    second_moments = rows.rough_gram(np.full(rows.n, 1 / rows.n, np.float32))
    second_moments = second_moments * np.outer(used, used)
    ridge = np.diag(1e-5 * rows.scale**2 + ~used)  # redundant terms must not amplify rounding
    sums = sums * used
    return sums @ solve(second_moments + ridge, sums.T)


def p_value(products: Array) -> float:
    """A one-sided t-test on the stretches' scores, from their (stretches, stretches) products."""
    # Entry (k, j) is the product of stretch j with the sum of the stretches up to k.
    with_past = np.cumsum(products, axis=0)
    # One stretch is skipped between the past and the stretch that it tests.
    scores = with_past.diagonal(2)
    squared_lengths = np.cumsum(with_past, axis=1).diagonal()[:-2]
    squared_lengths = np.where(squared_lengths > 0, squared_lengths, np.inf)
    # Later directions rest on more data, and count for more.
    n_past = np.arange(1, len(scores) + 1)
    scores = scores * np.sqrt(n_past / squared_lengths)
    if not scores.any():
        return 1.0
    t = scores.mean() / (scores.std(ddof=1) + 1e-300) * np.sqrt(len(scores))
    return min(tuning.CAUTION * float(stdtr(len(scores) - 1, -t)), 1.0)


def could_be_drift(products: Array) -> bool:
    """Whether slow wandering of the stretches' sums explains their mean as well as a current does.

    Independent stretches have a flat spectrum, on which a current is a peak at frequency zero. If
    the spectrum rises towards zero anyway, as for 1/f noise, the peak must exceed that trend.
    """
    modes = dctn(products, norm="ortho")  # the products of cosines over the record
    peak = modes[0, 0]
    # What lies along the mean is left out, because a current that comes and goes is a current.
    power = modes.diagonal() - modes[0] ** 2 / (peak + 1e-300)
    n_slow = max(int(tuning.SLOW_MODES * len(power)), 2)
    slow = power[1 : n_slow + 1].mean()
    fast = power[int((1 - tuning.FAST_MODES) * len(power)) :].mean()
    rise = np.clip(slow / (abs(fast) + 1e-300), 0, tuning.STEEPEST_RISE)
    return bool(peak < slow * rise**tuning.RISE_POWER)


def _simes(p_values: Array) -> float:
    """One p-value from several, by the rule of Simes (1986)."""
    ranks = np.arange(1, len(p_values) + 1)
    return float(np.min(np.sort(p_values) * len(p_values) / ranks))
