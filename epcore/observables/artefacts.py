"""Beyond the paper: weights that keep artefacts and heavy tails from ruining a fit.

Any function of a trajectory gives a bound, so g may be multiplied by a weight. The weights here
depend only on sizes that time reversal leaves alone. They know nothing of time's direction, and may
therefore be set from all the samples.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import golden
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import chdtrc, chdtri

from . import tuning
from .rows import Array


class Weighting(IntEnum):
    """How samples are weighted. Result files store these numbers."""

    PLAIN = 0
    GATED = 1  # samples of an outlying size, and bursts of large ones, weigh nothing
    TRIMMED = 2  # nor do the largest of the others
    TAPERED = 3  # gated, and the others are divided by their size


class Feature(NamedTuple):
    """Vectors, one for each of `n` rows, whose length does not change under time reversal.

    An example is the step x(1) − x(0). An artefact shows as an unusually long vector.
    """

    n: int
    vectors: Callable[[Array], Array]  # from row numbers to (rows, variables)
    has_origin: bool  # whether lengths are from 0, as for a step, or from the bulk's centre
    suspect: bool = True  # whether it may have extremes that a subsample would miss
    gaussian: bool = False  # whether sound data are near Gaussian, so that a mild excess is suspect
    long_tailed: bool = False  # whether sound data have long tails, so that only gross ones count
    least_spread: float = 0.0  # of a single number that takes few values
    bounded: Callable[[Array, Array], bool] | None = None  # true if it needs no screening


class SizeModel(NamedTuple):
    """Measures a feature's size: its squared Mahalanobis length, relative to the median one."""

    centre: Array
    whitening: Array  # a matrix, or its diagonal
    limits: Array  # the sizes of a large sample, of an outlying one, and of a burst's mean

    def sizes(self, feature: Feature, rows: Array | None = None) -> Array:
        """The size of each of the given rows, or of all."""
        rows = np.arange(feature.n) if rows is None else rows
        parts = np.array_split(rows, -(-len(rows) * len(self.centre) // tuning.CHUNK))
        return np.concatenate([_squared(feature.vectors(part), *self[:2]) for part in parts])

    def outlying(self, sizes: Array) -> Array:
        """Whether each sample is of outlying size, or in or beside a burst.

        A burst is a run of samples whose mean size is too large, though each may look ordinary.
        """
        large, outlying, burst = self.limits
        in_burst = _running_mean(sizes, large) > burst
        return (sizes > outlying) | maximum_filter1d(in_burst, tuning.BURST // 2 + 1)


def centre_and_spread(values: Array, has_origin: Any = False) -> tuple[Array, Array]:
    """A robust centre and standard deviation for each column of (rows, variables) values.

    The centre is the median, or 0 where `has_origin`. The spread comes from a quantile of the
    values that differ from the centre, so a column that is mostly silent has one too.
    """
    values = np.asfortranarray(values[:: 2 * len(values) // tuning.ENOUGH_ROWS | 1], float)
    centre = np.where(has_origin, 0, np.median(values, axis=0))
    distance = np.sort(np.abs(values - centre), axis=0)
    n_off = np.count_nonzero(distance, axis=0)
    rank = np.minimum(len(values) - n_off + (n_off * tuning.BULK).astype(int), len(values) - 1)
    spread = distance[rank, np.arange(len(rank))] / np.sqrt(chdtri(1, 1 - tuning.BULK))
    return centre, spread


def subsample(n: int) -> Array:
    """Some of n rows, in runs that the golden ratio spaces so that no period can match them."""
    count = 2 * tuning.ENOUGH_ROWS  # half fix the shape, and half the limits
    if n <= 2 * count:
        return np.arange(n)
    starts = np.arange(count // tuning.BURST) * golden % 1 * (n - tuning.BURST)
    return np.unique(starts.astype(int)[:, None] + np.arange(tuning.BURST))


def screen(groups: Sequence[Sequence[Feature]]) -> tuple[list[SizeModel], list[Weighting]]:
    """A model of each feature's sizes, and the weightings worth trying: none if no size stands out.

    The features of a group describe the same rows.
    """
    size_models, wanted = list[SizeModel](), set[Weighting]()
    for group in groups:
        rows = subsample(group[0].n)
        fitted, advice = zip(*(_fit_size_model(feature, rows) for feature in group), strict=True)
        size_models += fitted
        wanted = wanted.union(*advice)
        if all(np.isinf(model.limits).all() for model in fitted):
            continue
        examined = None if group[0].suspect else rows
        sizes = [model.sizes(each, examined) for model, each in zip(fitted, group, strict=True)]
        wild, leverage = np.any(list(map(SizeModel.outlying, fitted, sizes)), 0), np.prod(sizes, 0)
        needed = tuning.GROSS_LEVERAGE if group[0].long_tailed else tuning.OUTLYING_LEVERAGE
        if leverage[wild].sum() > needed * leverage.sum():
            wanted.add(Weighting.GATED)
    return size_models, [*sorted(wanted | {Weighting.GATED}), Weighting.PLAIN] * bool(wanted)


def weights(
    groups: Sequence[Sequence[Feature]], size_models: Sequence[SizeModel]
) -> dict[Weighting, list[Array]]:
    """For each weighting but the plain one, and each group of features, the weight of each row."""
    found: dict[Weighting, list[Array]] = {kind: [] for kind in Weighting if kind}
    remaining = iter(size_models)
    for group in groups:
        kept, small, amplitude = np.ones((3, group[0].n), np.float32)
        for feature, size_model in zip(group, remaining, strict=False):
            sizes = size_model.sizes(feature)
            kept *= ~size_model.outlying(sizes)
            small *= sizes <= size_model.limits[0] if feature.gaussian else 1
            amplitude *= np.sqrt(sizes.clip(1, size_model.limits[1]))  # 1 is the median size
        for kind, weight in zip(found, (kept, kept * small, kept / amplitude), strict=True):
            found[kind].append(weight)
    return found


def settings(weighting: Weighting, limit: float, origin: float) -> dict[str, float]:
    """What `Estimate.model` keeps for each block: scores were clipped to `origin` ± `limit`."""
    values = {"weightings": int(weighting), "limits": limit, "origins": origin, "clipped": True}
    return {f"weighting.{name}": value for name, value in values.items()}


def to_model(size_models: Sequence[SizeModel]) -> dict[str, Array]:
    """What `Estimate.model` keeps, to weight new samples as the old ones were."""
    fields = (each._asdict().items() for each in size_models)
    return {f"weighting.{name}{k}": a for k, items in enumerate(fields) for name, a in items}


def from_model(model: dict[str, Array]) -> list[SizeModel]:
    """The inverse of `to_model`."""
    count = sum(name.startswith("weighting.centre") for name in model)
    return [
        SizeModel(*(model[f"weighting.{n}{k}"] for n in SizeModel._fields)) for k in range(count)
    ]


def limited(scores: Array, model: dict[str, Array], block: int) -> Array:
    """Clip scores as `settings` says. Result files of version 2 used tanh to level them off."""
    if "weighting.limits" not in model:
        return scores
    scores, limit = scores - model["weighting.origins"][block], model["weighting.limits"][block]
    if "weighting.clipped" in model or np.isinf(limit):
        return scores.clip(-limit, limit)
    return limit * np.tanh(scores / limit)


def _fit_size_model(feature: Feature, rows: Array) -> tuple[SizeModel, set[Weighting]]:
    """A model from the given rows, and the weightings that the shape of its sizes calls for."""
    vectors = feature.vectors(rows)
    centre, spread = centre_and_spread(vectors, feature.has_origin)
    spread = np.maximum(spread, feature.least_spread)
    unit = 1 / np.where(spread > 0, spread, np.inf)
    unlimited = SizeModel(centre, unit, np.full(3, np.inf))
    if not spread.any() or (feature.bounded and feature.bounded(centre, spread)):
        return unlimited, set()
    if feature.least_spread:  # one number, which needs no whitening and often equals its median
        whitening, freedom, tail, median = unit, 1.0, 1.0, chdtri(1, 0.5)
        sizes = _squared(vectors, centre, whitening)
    else:
        # Rows look small in a shape fitted to them, so half fit the shape and half set the limits.
        shaping = np.arange(len(rows)) // tuning.BURST % 2 == 0
        if not all((vectors[half] != centre).any() for half in (shaping, ~shaping)):
            return unlimited, set()
        factor, freedom = _whitening((vectors[shaping] - centre) * unit)
        whitening = (factor.T * unit).T
        sizes = _squared(vectors[~shaping], centre, whitening)
        median, upper = np.quantile(sizes[sizes > 0], [0.5, tuning.BULK])
        tail = max(upper / median * chdtri(freedom, 0.5) / chdtri(freedom, 1 - tuning.BULK), 1)
    sizes, advice, burst = sizes / median, set(), np.inf
    usual = chdtri(freedom, [tuning.LARGE_CHANCE, tuning.OUTLYING_CHANCE])  # for χ² sizes
    large, outlying = usual / chdtri(freedom, 0.5) * tail ** np.array(tuning.TAIL_POWERS)
    if feature.gaussian or feature.least_spread:
        # A burst's mean size is clearly unusual, and at least half way from the median to large.
        (level,), (scatter,) = centre_and_spread(_running_mean(sizes, large)[:, None])
        burst = max(level + tuning.CLEAR * scatter, (1 + large) / 2)
    # Trimming is tried if the large samples hold more of the total size than a Gaussian's would.
    top, total = sizes[sizes > large], sizes.sum()
    by_chance = max(tuning.NOTABLE * float(np.linalg.norm(top)), tuning.LARGE_CHANCE * total)
    if feature.gaussian and top.sum() > chdtrc(freedom + 2, usual[0]) * total + by_chance:
        advice.add(Weighting.TRIMMED)
    if tail > tuning.HEAVY_TAIL and not feature.long_tailed:
        advice.add(Weighting.TAPERED)
    limits = np.array([large, tuning.LIMIT_MARGIN * outlying, burst])
    return SizeModel(centre, whitening / np.sqrt(median), limits), advice


def _whitening(scaled: Array) -> tuple[Array, float]:
    """A whitening of the bulk of the non-zero (rows, variables), and their number of dimensions.

    These are concentration steps (Rousseeuw and Van Driessen 1999): the first drops gross outliers,
    and the second those that show only after whitening. With too few rows it is diagonal.
    """
    scaled = scaled[scaled.any(axis=1)]
    factor = np.ones(scaled.shape[1])
    for _ in "gross outliers", "whitened outliers":
        sizes = _squared(scaled, 0, factor)
        bulk = scaled[sizes <= np.quantile(sizes, tuning.BULK)]
        if len(bulk) >= tuning.FEWEST_ROWS * scaled.shape[1]:
            variances, axes = np.linalg.eigh(bulk.T @ bulk / len(bulk))
            factor = axes / np.sqrt(np.maximum(variances, 0) + tuning.PRECISION)
        else:
            factor = (np.mean(bulk**2, axis=0) + tuning.PRECISION) ** -0.5
    return factor, max(float(_squared(bulk, 0, factor).mean()), 1)


def _running_mean(sizes: Array, cap: float) -> Array:
    """Over `tuning.BURST` rows. Sizes are capped, so that one glitch does not pass for a burst."""
    return uniform_filter1d(np.minimum(sizes, cap), tuning.BURST)


def _squared(vectors: Array, centre: Any, whitening: Array) -> Array:
    """The squared length of each row of `vectors`, centred and whitened."""
    moved = vectors - centre
    white = moved @ whitening if whitening.ndim == 2 else moved * whitening
    return np.minimum(np.einsum("ij,ij->i", white, white), 1e100)  # so that products stay finite
