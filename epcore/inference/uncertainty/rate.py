"""From the bound for one sample to a rate: the steady-state EP in one sample's time.

Two things in a series' bound are no such EP, and each is taken out:

    the offset that blur or inertia adds to every window, however long (see `windows`);
    what a record adds by not being in a steady state (see `observables.unsteady`).

The rate never exceeds the bound for one sample, nor its lower limit that bound's.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...observables.protocol import Array, Observables
from . import windows
from .windows import Blur, Scores

ERROR_RATE = 0.01  # of each slope's limit; up to three are tried, and they mostly err together
LENGTHS_TRIED = 3  # at four times the blur, the slope is within 1% of its limit
NOTABLE_OFFSET = 0.25  # share of the bound; a smaller one is common, and is taken out in silence
NOTABLE_UNSTEADY = 0.05  # the same for what a steady record would not have at all
EXPOSURE_SHARE = 0.4  # an exposure of the whole frame makes a third of the bound an offset

_FLIPPED = (
    "Flipping the odd variables changes the distribution of single states. That adds an offset to "
    "the bound, which separate pairs can only roughly measure; the rate and the lower limit leave "
    "out the most that it may be. Pass unbroken segments of three or more rows."
)


@dataclass(frozen=True)
class Rate:
    """An EP in nats for each sample's time.

    Attributes:
        value: The best estimate.
        stderr: Its standard error.
        low, high: Its 95% interval. Like `value`, that is for a lower bound.
        offset: The share of the bound for one sample that does not grow with time.
        is_steady: False if a notable part of that bound comes from the lack of a steady state.
    """

    value: float
    stderr: float
    low: float
    high: float
    offset: float = 0.0
    is_steady: bool = True

    def times(self, count: int) -> "Rate":
        """The EP in the time of so many samples."""
        return Rate(count * self.value, count * self.stderr, count * self.low, count * self.high)


class Scored(NamedTuple):
    """A series' samples in time order, with their scores. Each array is (samples,).

    Attributes:
        time: The number of each sample.
        stretch: Its stretch.
        steps: How many samples' time its score spans.
        scores: In nats.
        unclipped: The same before clipping.
    """

    time: Array
    stretch: Array
    steps: Array
    scores: Array
    unclipped: Array


def steady_rate(
    bound: Rate, observables: Observables, scored: Scored, of_steps: Rate | None
) -> tuple[Rate, tuple[str, ...]]:
    """The rate of a series, and a sentence on any notable part of the bound that it leaves out.

    Args:
        bound: That for one sample.
        observables: The samples.
        scored: Their scores.
        of_steps: The rate of `observables.single_steps`, if it has any.
    """
    if bound.value <= 0:
        return bound, ()
    is_established = bound.low > 0
    objection = observables.objection() if is_established else ""
    if objection:
        return replace(bound, value=0.0, low=0.0, offset=1.0), (objection,)

    rate, is_slope = _without_blur(bound, observables, scored)
    steps = float(scored.steps.max())
    unsteady = observables.unsteady(round(steps * observables.duration))
    ends = unsteady.ends / steps / bound.value
    period = unsteady.period / steps / bound.value
    flip = unsteady.flip / steps / bound.value
    rate = _without_share(rate, min(ends + period + flip, 1), is_slope)
    if of_steps and of_steps.offset and rate.value > 0:
        rate = _lesser(rate, of_steps.times(observables.duration))

    remarks = []
    if is_established and max(ends, period) > NOTABLE_UNSTEADY:
        rate = replace(rate, is_steady=False)
        remarks.append(_not_steady(is_periodic=period > ends, leaves_a_limit=rate.low > 0))
    if is_established and flip > NOTABLE_UNSTEADY:
        remarks.append(_FLIPPED)
    if is_established and rate.offset > NOTABLE_OFFSET and ends + period < 1:
        remarks.append(_offset(rate.offset))
    return rate, tuple(remarks)


def _without_blur(bound: Rate, observables: Observables, scored: Scored) -> tuple[Rate, bool]:
    """The bound less any offset, and whether that took a slope."""

    def in_runs(values: Array, chosen: Array, steps: float) -> Scores:
        return Scores.in_runs(
            values[chosen],
            time=scored.time[chosen],
            stretch=scored.stretch[chosen],
            breaks=np.asarray(observables.breaks, int),
            span=round(steps * observables.duration),
        )

    # Without reversals, nearly every score sits at its clipping limit and shows no correlation.
    is_one_way = np.count_nonzero(scored.scores < 0) < windows.FEWEST_REVERSALS
    telling = scored.unclipped if is_one_way else scored.scores
    all_steps = np.unique(scored.steps).tolist()  # folds may have chosen different windows
    blurs = []
    for steps in all_steps:
        scores = in_runs(telling, scored.steps == steps, steps)
        blurs.append(windows.measure_blur(scores, bound.value * steps))

    widest = max(blurs, key=lambda blur: blur.shortest_window)
    if not widest.shortest_window:
        # A correlation that may be chance may also be real, so the limit still allows for it.
        variance = max(blur.variances[-1] for blur in blurs)
        return replace(bound, low=min(bound.low, bound.low / float(variance))), False
    everything = np.ones(len(scored.time), bool)
    pooled = in_runs(scored.scores / scored.steps, everything, all_steps[-1])
    return _lesser(bound, _best_slope(pooled, widest, observables.duration)), True


def _best_slope(scores: Scores, blur: Blur, duration: int) -> Rate:
    """Of the shortest window that takes in the blur, doubled while that raises the limit."""
    found: list[Rate] = []
    longest = max(scores.longest_window // 2, 1)
    length = min(blur.shortest_window, longest)
    for _ in range(LENGTHS_TRIED):
        slope = windows.slope(scores, length)
        # Correlations beyond the window would lower the slope in proportion.
        factor = duration * blur.share_within(length)
        value = factor * slope.value
        stderr = factor * slope.stderr
        reach = float(stdtrit(slope.freedom, 1 - ERROR_RATE)) * stderr
        if found and value - reach <= found[-1].low:
            break
        found.append(Rate(value, stderr, low=value - reach, high=value + reach))
        if length == longest:
            break
        length = min(2 * length, longest)
    return found[-1]


def _lesser(bound: Rate, slope: Rate) -> Rate:
    lesser = slope if slope.value < bound.value else bound
    value = max(lesser.value, 0.0)
    return Rate(
        value,
        lesser.stderr,
        low=min(slope.low, bound.low),
        high=min(max(slope.high, 0.0), bound.high),
        offset=1 - value / bound.value,
    )


def _without_share(rate: Rate, share: float, is_slope: bool) -> Rate:
    """Less a share of the mean score that is not steady.

    One sample's bound falls by that share. A slope goes as the square of the mean score, since
    unsteady terms add nothing to the variance of a long sum.
    """
    kept = (1 - share) ** 2 if is_slope else 1 - share
    removed = (1 - kept) * rate.value
    return replace(rate, value=rate.value - removed, low=rate.low - removed)


def _offset(share: float) -> str:
    if share < EXPOSURE_SHARE:
        cause = "each row averages over its frame or bin, as in a camera's exposure"
    else:
        cause = "the signal is smooth from row to row, through filtering, interpolation or inertia"
    return (
        f"About {min(share, 0.99):.0%} of the bound for one sample is an offset that does not grow "
        f"with time, probably because {cause}; the rate and the lower limit leave it out."
    )


def _not_steady(is_periodic: bool, leaves_a_limit: bool) -> str:
    if leaves_a_limit:
        outcome = "the rate leaves out what that may add to the bound"
    else:
        outcome = "that may explain the whole bound, so the lower limit is 0"
    if is_periodic:
        return (
            "The record follows a strict period, as under a periodic drive, a repeated stimulus or "
            f"mains hum. It has no steady state, and {outcome}. Filter out hum; to follow a driven "
            "record in time, use `eplab.when`. A free rhythm can look the same if it is sharp "
            "and noisy, or if the segments hold few of its cycles."
        )
    return (
        "The record or its segments end otherwise than they start, as with a ramp, a transient, "
        "bleaching, padding or a baseline taken from each trial. It has no steady state, and "
        f"{outcome}. Undo such preparation; to follow a driven record in time, use `eplab.when`."
    )
