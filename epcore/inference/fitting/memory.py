"""How long the observables remember, which decides the gaps between stretches.

In a smooth signal, training samples predict their held-out neighbours, and chance rotations then
pass for entropy production. The memory is the range of the observables' variogram (Matheron 1963),
γ(k) = ⟨(s(t + k) − s(t))²⟩. It is the same for a record and its reverse, and blind to a steady
current. A slow Markov process has next to none: its states persist, but its steps are fresh.
"""

import math

import numpy as np

from ...observables.protocol import Array, Block, Observables
from . import tuning


def measure(observables: Observables) -> int:
    """The largest distance, in samples, at which the observables are still correlated.

    A record that is too short to show the end of its memory gives the longest that it can show.
    """
    block = observables.block(0)
    is_forward = block.time < observables.n_samples
    runs = np.diff(observables.breaks, prepend=0, append=observables.n_samples)
    forward = _of_side(observables, block, is_forward, observables.n_samples)
    reverse = _of_side(observables, block, ~is_forward, observables.n_reverse)
    # Beyond one trial, what looks like memory is the response to a repeated stimulus.
    return int(max(min(forward, max(runs.max(), tuning.FEWEST_SAMPLES)), reverse))


def _of_side(observables: Observables, block: Block, is_on_side: Array, n_samples: int) -> int:
    """The memory of the forward samples or of the reverse ones, which number `n_samples`."""
    is_wanted = is_on_side
    if observables.repeated is not None:
        is_wanted = is_on_side & ~observables.repeated[block.time]
    rows = np.flatnonzero(is_wanted)
    if len(rows) < tuning.FEWEST_SAMPLES:
        return 0

    # A memory shorter than this stride is too small a part of a stretch to matter.
    stride = math.ceil(len(rows) / tuning.MEMORY_ROWS)
    scores = _random_scores(block.take(rows[::stride]))
    n_terms = max(int(np.count_nonzero(block.steady_rows.scale)), 1)
    lag = _variogram_range(scores, n_independent=min(len(scores), n_terms))
    if lag <= 1:
        return 0
    # A block's rows may be only some of the samples.
    samples_per_row = n_samples / np.count_nonzero(is_on_side)
    return int(round((lag * stride - 1) * samples_per_row))


def _random_scores(block: Block) -> Array:
    """Scores fitted to random labels, which weigh every direction alike: (scores, rows)."""
    rows = block.steady_rows
    rng = np.random.default_rng(0)  # fixed, since the memory belongs to the data
    count = tuning.FEWEST_MEMORY_SCORES * tuning.MEMORY_ROWS // rows.n
    count = min(count, tuning.MOST_MEMORY_SCORES, 2 * len(rows.scale))
    scores = np.zeros((count, rows.n), np.float32)
    for number in range(count):
        labels = rng.standard_normal(rows.n, np.float32)
        means = rows.weighted_sum(labels / rows.n)
        theta = rows.precondition(means, 1.0, rows.scale**2 / rows.n)
        scores[number] = _without_extremes(rows.scores(theta))
    return scores


def _without_extremes(scores: Array) -> Array:
    """In units of their typical size, and clipped so that artefacts do not decide the variogram."""
    sizes = np.abs(scores[scores != 0])
    if not sizes.size:
        return scores
    scaled = scores / np.quantile(sizes, tuning.TYPICAL_SCORES)
    return scaled.clip(-tuning.LARGEST_RANDOM_SCORE, tuning.LARGEST_RANDOM_SCORE)


def _variogram_range(scores: Array, n_independent: int) -> int:
    """The first lag from which the variogram of (scores, rows) stays level."""
    n = scores.shape[1]
    doublings = np.arange(0, np.log2(tuning.LONGEST_LAG * n), 1 / tuning.LAGS_PER_DOUBLING)
    lags = np.unique(np.round(2**doublings).astype(int))
    variogram: list[float] = []  # grows as needed, since most records forget at once
    for place, lag in enumerate(lags[tuning.LEVEL_UNTIL * lags <= lags[-1]]):
        end = lags.searchsorted(tuning.LEVEL_UNTIL * lag, "right")
        for later in lags[len(variogram) : end]:
            variogram.append(np.square(scores[:, later:] - scores[:, :-later]).mean())
        window = variogram[place:]
        level = np.mean(window[len(window) // 2 :])
        noise = tuning.VARIOGRAM_ERRORS * np.sqrt(lag / (n * n_independent))
        if min(window) >= (1 - tuning.FORGOTTEN - noise) * level:
            return int(lag)
    return int(lags[-1])
