"""The slope of the bound against the length of a window.

One sample's divergence D₁ is at most its EP only if each state is an instantaneous reading. An
exposure, a filter or inertia lets a sample see beyond its own time, and a window of L samples has

    D_L ≈ C + L σ,

where the offset C is no dissipation. So the held-out scores are summed over windows of L and 2L
samples, each sum is rescaled to give a bound B, and the rate is (B_2L − B_L)/L.

That slope errs low on both sides of the right L. Shorter windows are still inside the instrument's
blur, and longer ones hold too few reversals. It is also noisier than B₁, and so is taken only if
the scores are correlated in a way that those of a Markov process are not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...observables import segments
from ...observables.protocol import Array
from . import interval

SIGNIFICANT = 2.5  # standard errors of a correlation; a false alarm costs only some precision
HIDDEN_ERRORS = 1.5  # of a correlation that may be missed; the limit has a margin of its own too
UNEVEN_NOISE = 3  # times that of independent scores; varying sizes of score seldom add more
NEGLIGIBLE = 0.02  # share of the scores' variance, and so of the rate
MOST = 0.85  # of the long-run variance; longer windows would lose more than the rest
WEAK = 0.3  # share of the variance that neighbours add; a full-frame exposure adds 0.5
REACH = 1.0  # nats; windows that hold more are seldom seen in reverse
FEWEST_REVERSALS = 20  # with fewer, it cannot be seen whether they come in clusters
WINDOWS_PER_STRETCH = 4  # end to end; the slope's error needs several in each stretch
STARTS_PER_WINDOW = 4  # windows that start closer together add nothing
ENOUGH_WINDOWS = 2**17  # beyond so many, overlaps are given up to save time
SCALING_WINDOWS = 2**14  # fix a factor well enough, since the bound is flat at its best
REVERSALS_AT_LIMIT = 10  # so many windows at the clipping limit would double ⟨e^(−s)⟩
SCALING_STEPS = 20  # of Newton's method, which seldom needs five


class Scores(NamedTuple):
    """Held-out scores in time order.

    Attributes:
        values: (samples,), in nats.
        stretch: (samples,), the stretch of each, in ascending order.
        run_lengths: The lengths of the runs of consecutive samples, none of which leaves a segment
            or a stretch.
        span: How many consecutive samples share some of a score's time, itself included.
    """

    values: Array
    stretch: Array
    run_lengths: Array
    span: int

    @classmethod
    def in_runs(
        cls, values: Array, time: Array, stretch: Array, breaks: Array, span: int
    ) -> "Scores":
        """From each score's sample number, and the first sample of each later segment."""
        stretch_edges = np.r_[0, 1 + np.flatnonzero(np.diff(stretch)), len(time)]
        after_gaps = 1 + np.flatnonzero(np.diff(time) != 1)
        edges = np.concatenate([stretch_edges, after_gaps, time.searchsorted(breaks)])
        run_lengths = np.diff(np.sort(edges, kind="stable"))  # much quicker than `np.unique`
        run_lengths = run_lengths[run_lengths > 0]
        if segments.typical_length(run_lengths) == 1:
            # Lone pairs of states may still have been cut, in order, from one smooth record.
            run_lengths = np.diff(stretch_edges)
        return cls(values, stretch, run_lengths, span)

    @property
    def stretch_starts(self) -> Array:
        """The first sample of each stretch that has any."""
        numbers = np.arange(self.stretch[-1] + 1, dtype=self.stretch.dtype)
        return np.unique(self.stretch.searchsorted(numbers))

    @property
    def longest_window(self) -> int:
        """The most samples in a window, if half the record is to lie in runs that hold one."""
        typical_run = segments.typical_length(self.run_lengths)
        per_stretch = len(self.values) // len(self.stretch_starts)
        return int(min(typical_run, max(per_stretch // WINDOWS_PER_STRETCH, 2)))


class Slope(NamedTuple):
    """The growth of the bound, in nats for each further sample in the window."""

    value: float
    stderr: float
    freedom: int


class Band(NamedTuple):
    """What the correlations at some distances add to the variance of a long sum, as a share."""

    added: float
    noise: float


class Blur(NamedTuple):
    """How the variance of a sum of scores outgrows that of independent ones.

    Attributes:
        lengths: (bands,), for each band of distances, the window length L that takes it in. If
            the scores are like those of a Markov process, there is one band, with a length of 0.
        variances: (bands,), in units of one score's, counting that band and the nearer ones.
    """

    lengths: Array
    variances: Array

    @property
    def shortest_window(self) -> int:
        """The least L that takes in most of the correlation."""
        return int(self.lengths[np.argmax(self.variances > MOST * self.variances[-1])])

    def share_within(self, length: int) -> float:
        """The share of the long-run variance that windows of this length take in."""
        band = max(int(self.lengths.searchsorted(length, "right")) - 1, 0)
        return float(self.variances[band] / self.variances[-1])


def measure_blur(scores: Scores, bound: float) -> Blur:
    """Count the bands that are clearly correlated, as far as windows could measure a rate.

    Args:
        scores: The held-out scores.
        bound: Their bound, in nats for each score.
    """
    longest = scores.longest_window // 2
    if longest < scores.span:  # no segment holds two scores that could be compared
        return Blur(np.array([longest]), np.ones(1))
    bands: list[Band] = []
    variances = [1.0]
    whole = _unit_vector(scores.values - scores.values.mean())
    fresh = _unit_vector(_fresh_part(scores.values))
    for width, band in _bands(scores, whole, fresh):
        bands.append(band)
        counts = band.added > max(SIGNIFICANT * band.noise, NEGLIGIBLE * variances[-1])
        variances.append(variances[-1] + (band.added if counts else 0))
        if len(bands) == 2 and _is_modulation(*bands):
            del variances[2:]
            break
        has_levelled = variances[-2] > MOST * variances[-1]
        if has_levelled and width > 1 and 2 * width * bound / variances[-1] > REACH:
            break
    if variances[-1] == 1:
        unseen = _possible_blur(bands[0], whole, fresh, scores.span)
        return Blur(np.zeros(1, int), np.array([1 + unseen]))
    middles = 3 * 2 ** np.arange(len(variances) - 1) // 2
    return Blur(np.minimum(middles * scores.span, longest), np.array(variances[1:]))


def _possible_blur(first: Band, whole: Array, fresh: Array, span: int) -> float:
    """What neighbours may add to the variance, although their band is not clearly correlated.

    Where reversals are rare, the fresh part is a small part of the score, and shows blur faintly.
    The limit then allows for as much as it could hide, up to what the whole scores show.
    """
    overlap = float(whole @ fresh)
    sensitivity = max(overlap * np.sqrt((1 + overlap) / 2), NEGLIGIBLE)
    hidden = (first.added + HIDDEN_ERRORS * first.noise) / sensitivity
    next_to = whole[span:] @ whole[:-span]
    next_but_one = whole[2 * span :] @ whole[: -2 * span]
    shown = 2 * (next_to - next_but_one)  # a slowly varying local EP adds as much to both
    return float(max(first.added, min(hidden, shown), 0))


def _is_modulation(first: Band, second: Band) -> bool:
    """Whether the correlation is weak, and as large at a distance of 1 as at 2 and 3.

    A score that misjudges the local EP of a Markov process looks so, and its bound has no offset.
    Blur makes the correlation strong or steep, and noise on top of blur makes it dip at 1.
    """
    kink = abs(first.added - second.added / 2)
    allowed = SIGNIFICANT * first.noise + (1 - MOST) * abs(first.added)
    return first.added < WEAK and kink < allowed


def _bands(scores: Scores, whole: Array, fresh: Array) -> Iterator[tuple[int, Band]]:
    """For widths of 1, 2, 4, …, the band of distances from that many spans to twice as many.

    `whole` and `fresh` are the centred scores and their fresh parts, as unit vectors.
    """
    span = scores.span
    # The whole score is the better predictor where reversals are common; its fresh part, where not.
    earlier = _unit_vector(whole + fresh)
    in_spans = np.pad(fresh, (span, -len(fresh) % span)).reshape(-1, span)
    running = in_spans.cumsum(axis=0, dtype=float).astype(np.float32).ravel()
    starts = scores.stretch_starts
    longest = scores.longest_window
    width = 1
    while (distance := width * span) < longest:
        later = running[2 * distance :] - running[distance:-distance]
        products = 2 * earlier[: len(later)] * later
        by_stretch = np.add.reduceat(products, starts[starts < len(later)])
        scatter = by_stretch.std(ddof=1) * np.sqrt(len(by_stretch))
        # A few long clusters of reversals make the stretches scatter, and would hide themselves.
        if_independent = 2 * np.sqrt(distance / len(later))
        noise = min(scatter, UNEVEN_NOISE * if_independent)
        yield width, Band(float(by_stretch.sum()), float(noise))
        width *= 2


def _unit_vector(values: Array) -> Array:
    return values / (np.linalg.norm(values) or 1)


def _fresh_part(s: Array) -> Array:
    """The part of each score that earlier scores cannot predict, if the process is Markov.

    If s is the log-ratio of a sample's probability to its reverse's, its mean given the two states
    but not their order is s tanh(s/2). That local EP may vary slowly, and is taken out. Its factor
    would be 1 for a perfect score, which is first rescaled to come close to that.
    """
    if np.count_nonzero(s < 0) < FEWEST_REVERSALS:
        return s - s.mean()
    s = _logistic_factor(_thinned(s)) * s
    local = s * np.tanh(s / 2)
    return s - local * (s.mean() / (local.mean() or 1))


def slope(scores: Scores, length: int) -> Slope:
    """(B_2L − B_L)/L for windows of L = `length` samples, with its jackknife error."""
    starts = _window_starts(scores.run_lengths, 2 * length)
    running = np.append(0, scores.values.cumsum(dtype=float))
    edges = running[starts[:, None] + length * np.arange(3)]
    # The short windows are the halves of the long ones, so that most of their noise cancels.
    halves = np.diff(edges).astype(np.float32)
    firsts = np.unique(starts.searchsorted(scores.stretch_starts))
    firsts = firsts[firsts < len(starts)]
    n_independent = len(scores.values) / (2 * length + scores.span - 1)
    limit = max(float(np.log(n_independent / REVERSALS_AT_LIMIT)), 1.0)
    short = _sums(halves.ravel(), 2 * firsts, limit)
    long = _sums(halves[:, 0] + halves[:, 1], firsts, limit)

    def growth(stretches: Array) -> Array:
        return (_bound(long @ stretches.T) - _bound(short @ stretches.T)) / length

    if len(firsts) < 3:  # nothing is known of the error
        return Slope(0.0, 0.0, 1)
    stderr, freedom = interval.jackknife(growth, len(firsts))
    return Slope(float(growth(np.ones(len(firsts)))), stderr, freedom)


def _window_starts(run_lengths: Array, size: int) -> Array:
    """Evenly spaced windows of `size` samples, each inside one run."""
    spacing = max(size // STARTS_PER_WINDOW, 1, run_lengths.sum() // ENOUGH_WINDOWS)
    spacing = min(spacing, size)
    counts = np.maximum((run_lengths - size) // spacing + 1, 0)
    run_starts = run_lengths.cumsum() - run_lengths
    number_in_run = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(run_starts, counts) + spacing * number_in_run


def _sums(windows: Array, firsts: Array, limit: float) -> Array:
    """Of 1, s and e^(−s) in each stretch, once the windows are rescaled: (3, stretches).

    `firsts` has the first window of each stretch.
    """
    s = np.clip(_logistic_factor(_thinned(windows)) * windows, -limit, limit)
    totals = [np.add.reduceat(terms, firsts, dtype=float) for terms in (s, np.exp(-s))]
    return np.array([np.diff(firsts, append=len(s)), *totals])


def _bound(sums: Array) -> Array:
    count, total, tilted = sums
    return total / count - np.log(tilted / count)


def _thinned(windows: Array) -> Array:
    return windows[:: 1 + len(windows) // SCALING_WINDOWS].astype(float)


def _logistic_factor(windows: Array) -> float:
    """The factor that makes the sums the best log-odds of running forwards. It is not negative."""
    factor = 0.0
    for _ in range(SCALING_STEPS):
        backwards = expit(-factor * windows)
        curvature = (backwards * (1 - backwards)) @ windows**2
        step = backwards @ windows / max(curvature, 1e-300)
        factor += step
        if abs(step) <= 1e-2 * abs(factor):
            break
    return max(float(factor), 0.0)
