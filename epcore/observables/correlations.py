"""Time-lagged correlations of a multivariate series."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .._memory import require_memory
from .._threads import parallel_map, thread_count
from . import checks, repeats, segments, stationarity, tuning
from .artefacts import Feature, SizeModel, centre_and_spread, subsample
from .device import Device
from .pair_rows import TERMS, PairRows, Terms, WindowRows
from .pairs import DensePairs, SparsePairs, WeightedPairs
from .protocol import Block, Observables
from .rows import Array, Rows, SomeColumns


class Correlations(Observables):
    """Antisymmetric pair observables of a stationary series.

    Two-valued variables count as ±1, however they are written. Real ones are measured from their
    mean, which matters only if "single" is left out of `terms`.

    Args:
        series: (time, variables) as an array, DataFrame, tensor or sparse matrix; or a list of such
            segments; or a (segments, time, variables) array. No transition spans two segments.
        lag: Steps between the two states. With several lags, one sample is a window of
            max(lag) + 1 states that holds the terms of each lag, and the bound is per window.
        terms: Any of "cross", x_i(1) x_j(0) − x_i(0) x_j(1); "same", the change of x_i x_j for
            i < j; "square", the change of x_i²; "single", the change of x_i. By default all four
            for real series, which is exact for Gaussian processes, and "cross" and "single" for
            two-valued ones.
        parity: For each variable, −1 if time reversal flips its sign (a velocity), else +1.
            If the steady state itself changes under that flip, the value includes the change and
            can exceed the EP per lag.
        names: One for each variable. A DataFrame's columns by default.
        device: A PyTorch device such as "cpu" or "cuda". NumPy and Numba by default.
        centre_segments: Whether to subtract each segment's own mean from its real, even variables,
            as scans of several people need. The segments should far outlast the series' memory.

    Attributes:
        n_samples: The number of transitions or windows.
        n_variables: N.
        path: How the terms are computed: "sparse", "dense" or "torch".

    Example:
        >>> import epcore as ep
        >>> from epcore.systems.langevin import Langevin
        >>> vortex = Langevin([[-1, 1], [-1, -1]])
        >>> fit = ep.estimate(ep.Correlations(vortex.series(50_000, dt=0.1)))
        >>> round(fit.value, 1), round(vortex.entropy_production(0.1), 1)
        (0.2, 0.2)
    """

    def __init__(
        self,
        series: Any,
        lag: int | Sequence[int] = 1,
        *,
        terms: str | Sequence[str] | None = None,
        parity: Sequence[int] | Array | None = None,
        names: Sequence[str] | None = None,
        device: str | None = None,
        centre_segments: bool = False,
    ) -> None:
        table, lengths = segments.joined(series)
        self.lag, self._lags, self.n_variables = lag, _lags(lag), table.shape[1]
        example = series[0] if segments.is_segment_list(series) else series
        n, span = self.n_variables, self._lags[-1]
        self.names = checks.names_of(example, names, n, "x")
        counts = np.maximum(lengths - span, 0)
        self.n_samples = int(counts.sum())
        if not self.n_samples:
            raise ValueError(
                f"No segment is longer than the lag of {span}: the longest has {lengths.max()} "
                "row(s). Use a shorter lag, and check that rows are time."
            )
        self.breaks, self.overlap = np.cumsum(counts[:-1]), min(span, int(counts.max())) - 1
        self.unit = "window" if len(self._lags) > 1 else "transition"
        self.warnings = checks.transposed_warning(self.n_samples, n)
        require_memory(
            n * n * len(self._lags) * (200 + 200 * thread_count()),
            f"The pair terms of {n:,} variables",
            "Use fewer variables or lags, and check that rows are time (else pass series.T).",
        )
        self.parity, place = checks.as_parity(parity, self.names), Device.choose(device, example)
        self.options: dict[str, Any] = {"lag": lag, "parity": self.parity, "names": self.names}
        self.options |= {"terms": terms, "device": device, "centre_segments": centre_segments}
        states, even = segments.upper_states(table), self.parity > 0
        if centre_segments and states is None:
            table = segments.centred(table, lengths, even)
        self.table, self.lengths, self._states = table, lengths, table if states is None else states
        self._active = None if states is None else np.diff(states.indptr)
        self.terms = Terms(_kinds(terms, two_valued=states is not None), n)
        if not len(self.terms.sign):
            raise ValueError('One variable has no pairs. Add variables, or "single" to terms.')
        self._store(states, place)
        self.warnings += stationarity.drift_warning(self._states, self.names)
        if states is None and len(lengths) > 1:
            self.warnings += stationarity.segment_warnings(table, lengths, even)
        self.layout = (
            f"Correlations of {n} {'real' if states is None else 'two-valued'} variables, "
            f"lags {self._lags}, terms {self.terms.kinds}, "
            f"odd variables {np.flatnonzero(~even).tolist()}"
        )

    def like(self, series: Any, **changes: Any) -> "Correlations":
        """The same options, but for any `changes`, on other data."""
        return Correlations(series, **self.options | changes)

    def _store(self, states: Any, device: Device) -> None:
        """Keep each lag's pairs as variables y. The user's x is `_unit` · (y + `_origin`)."""
        n, lags = self.n_variables, self._lags
        self._starts = starts = [segments.starts(self.lengths, lag) for lag in lags]
        # Where each window begins among the pairs of each lag.
        self._first = [start.searchsorted(starts[-1]) for start in starts if len(lags) > 1]
        self._swamped = self._suspect = False
        plain = device.name is None and self.parity.min() > 0 and "same" not in self.terms.kinds
        if states is not None and plain and (n <= 32 or states.nnz <= 0.25 * n * states.shape[0]):
            self.path, self._unit, self._origin = "sparse", np.full(n, 2.0), np.full(n, -0.5)
            self.pairs: list[Any] = list(map(partial(SparsePairs, states), starts, lags))
        else:
            require_memory(
                12 * n * self.n_samples * len(lags),
                f"{self.n_samples:,} dense samples of {n:,} variables",
                "Use a shorter stretch, fewer variables or fewer lags.",
            )
            if states is None:
                table, centre, unit = self._real_coordinates(checks.dense(self.table))
            else:
                table, centre, unit = states.toarray() * np.int8(2) - 1, np.zeros(n), np.ones(n)
            self.path, self._unit = "dense" if device.name is None else "torch", unit
            self._origin = centre / unit * ("single" in self.terms.kinds)
            coordinates = np.array([centre, unit, self.parity])
            store = partial(DensePairs.of, table, coordinates=coordinates, device=device)
            self.pairs = list(map(store, starts, lags))
        self.averages = [pairs.averages() for pairs in self.pairs]

    def _real_coordinates(self, table: Array) -> tuple[Array, Array, Array]:
        """The table, clipped if need be, and each variable's centre and unit."""
        centre, unit, furthest = _mean_deviation_and_furthest(table, self.parity > 0)
        bulk, spread = centre_and_spread(table[subsample(len(table))], self.parity < 0)
        # Artefacts that set the centre or the unit would cost the other samples their digits.
        swamped = (spread > 0) & (unit > tuning.NOTABLE * spread)
        centre, unit = np.where(swamped, bulk, centre), np.where(swamped, spread, unit)
        self._swamped, self._suspect = any(swamped), any(furthest > tuning.CLEAR * unit)
        if self._swamped:
            table = table.clip(centre - unit / tuning.PRECISION, centre + unit / tuning.PRECISION)
        self.warnings += checks.extremes_warning(furthest / unit, self.names)
        return np.ascontiguousarray(table), centre, unit

    def block(self, index: int, conditioned: bool = True) -> Block:
        """If not `conditioned`, in the paper's variables: ±1, or real ones less their mean."""
        terms, n_lags = self.terms, len(self._lags)
        shift = self._origin * (self.path == "sparse")
        if conditioned and "single" in terms.kinds:
            # With the single terms present, centring only changes coordinates.
            shift = -self.averages[0][1] * (not self._swamped)
        lags = list(map(partial(PairRows.of, terms=terms, shift=shift), self.pairs, self.averages))
        places = [self._lags[-1] - lag + 1 for lag in self._lags]
        rows: Rows = WindowRows(lags, self._first, places) if self._first else lags[0]
        factors, apart = np.tile(terms.factors(self._unit), n_lags), self._origin - shift
        own = 1 if conditioned else factors  # what the rows themselves are multiplied by
        return Block(
            rows if conditioned else SomeColumns(rows, np.arange(len(factors)), factors),
            segments.numbered(self.n_samples),
            to_user=lambda theta: terms.shifted(theta * own, -apart) / factors,
            from_user=lambda theta: terms.shifted(theta * factors, apart) / own,
        )

    def symbols(self) -> Array:
        """Made from the steps, which do not change if a baseline is taken from each epoch."""
        span, start, states = self._lags[-1], self._starts[-1], self._states
        if self._active is None and segments.are_rescaled(states, self.lengths):
            # Of a step that two epochs share, only the signs are then the same.
            return repeats.quantised(segments.projected(states[span:] > states[:-span])[start])
        level = segments.projected(states)
        return repeats.quantised(level[start + span] - level[start])

    def features(self) -> list[list[Feature]]:
        """For each lag: the step and the midpoint or, if two-valued, how many variables are on."""
        return list(map(self._features, self._starts, self._lags))

    def _features(self, start: Array, lag: int) -> list[Feature]:
        if (active := self._active) is not None:
            # The square root of a Poisson count has a spread of ½, whatever its mean.
            root = np.sqrt(np.maximum(active[start], active[start + lag]))
            return [Feature(len(start), lambda rows: root[rows, None], False, least_spread=1 / 2)]

        def combined(rows: Array, sign: int) -> Array:
            before, after = (checks.dense(self.table[start[rows] + step]) for step in (0, lag))
            return after + sign * self.parity * before

        return [
            Feature(len(start), partial(combined, sign=sign), sign < 0, self._suspect, sign < 0)
            for sign in (-1, 1)
        ]

    def weighted(self, weights: list[Array], size_models: list[SizeModel]) -> "Correlations":
        weighted = copy(self)
        weighted.pairs = list(map(WeightedPairs, self.pairs, weights))
        weighted.averages = [pairs.averages() for pairs in weighted.pairs]
        return weighted

    def theta(self, coefficients: list[Array]) -> Array:
        """The antisymmetric (N, N) matrix of the cross terms, or one for each of several lags."""
        parts = np.split(coefficients[0], len(self._lags))
        if "cross" in self.terms.kinds:
            parts = [self.terms.unpack(part * (self.terms.sign < 0))[:, :-1] for part in parts]
        return np.stack(parts) if np.ndim(self.lag) else parts[0]

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        """The pairs of variables with the largest shares, each summed over its terms and lags."""
        n, names = self.n_variables, self.names
        pair = np.tile(self.terms.i * n + self.terms.j, len(self._lags))
        shares, pairs = np.bincount(pair, by_term), np.flatnonzero(np.bincount(pair))
        count = min(len(pairs), tuning.LISTED_PAIRS)
        pairs = pairs[np.sort(np.argpartition(-shares[pairs], count - 1)[:count])]
        ends = zip(*(part.tolist() for part in np.divmod(pairs, n)), strict=True)
        return [names[i] if i == j else f"{names[i]} – {names[j]}" for i, j in ends], shares[pairs]


def _lags(lag: Any) -> list[int]:
    lags = np.atleast_1d(lag)
    if lags.ndim > 1 or lags.dtype.kind not in "iu" or lags[0] < 1 or (lags[1:] <= lags[:-1]).any():
        raise ValueError(
            f"lag must be a whole number of steps, at least 1, or an ascending list; got {lag!r}."
        )
    return lags.tolist()


def _kinds(terms: str | Sequence[str] | None, two_valued: bool) -> tuple[str, ...]:
    if terms is None:
        return ("cross", "single") if two_valued else TERMS
    chosen = {terms} if isinstance(terms, str) else set(terms)
    usable = tuple(t for t in TERMS if t in chosen and not (two_valued and t == "square"))
    if not chosen <= set(TERMS) or not usable:
        raise ValueError(
            f"terms must be some of {TERMS}; got {terms!r}. "
            '"square" alone says nothing about a two-valued series.'
        )
    return usable


def _mean_deviation_and_furthest(table: Array, even: Array) -> tuple[Array, Array, Array]:
    """Each column's mean, its standard deviation (1 if constant) and its largest deviation.

    Odd variables are measured from 0, since a mean velocity is itself irreversible.
    """
    origin = table[0].astype(float) * even  # makes a constant column exactly zero

    def summed(part: Array) -> list[Array]:
        x = np.subtract(part.T, origin[:, None], order="C")
        return [x.sum(axis=1), np.einsum("ij,ij->i", x, x), x.min(axis=1), x.max(axis=1)]

    found = parallel_map(summed, segments.chunks(table), progress=False)
    total, square, lowest, highest = np.swapaxes(found, 0, 1)
    if not np.isfinite(square := square.sum(axis=0)).all():
        raise ValueError("The series has values too large to square. Rescale it.")
    mean = total.sum(axis=0) / len(table) * even
    unit = np.sqrt(np.maximum(square / len(table) - mean**2, 0))
    furthest = np.maximum(highest - mean, mean - lowest).max(axis=0)
    return origin + mean, np.where(unit > 0, unit, 1.0), furthest
