"""Time-lagged correlations of a multivariate series."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._memory import require_memory
from .._threads import parallel_map, thread_count
from . import checks, leaks, repeats, segments, stationarity, tuning, unsteady
from .artefacts import Feature, SizeModel, centre_and_spread, subsample
from .device import Device, explaining_full_memory
from .pair_rows import TERMS, PairRows, Terms, WindowLag, WindowRows
from .pairs import DensePairs, Pairs, SparsePairs, WeightedPairs
from .protocol import Block, Observables, counted
from .rows import Array, Rows, SomeColumns
from .segments import SeriesLike

# The peak memory of a fit, as measured.
_BYTES_PER_TERM = 700  # with a margin of about a tenth
_BYTES_PER_TERM_AND_THREAD = 150
_BYTES_PER_VALUE = 12  # of a dense series, for each lag

# Lists of the variables that are on are faster than dense products in either of two cases.
_FEW_VARIABLES = 32
_SPARSE_SHARE = 0.25  # of the variables that are on, at most

_POISSON_ROOT_SPREAD = 0.5  # the square root of a Poisson count has this spread, whatever its mean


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
        n_variables: The number of variables, N.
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
        series: SeriesLike,
        lag: int | Sequence[int] = 1,
        *,
        terms: str | Sequence[str] | None = None,
        parity: Sequence[int] | Array | None = None,
        names: Sequence[str] | None = None,
        device: str | None = None,
        centre_segments: bool = False,
    ) -> None:
        table, self.lengths = segments.joined(series)
        first_segment = series[0] if segments.is_segment_list(series) else series
        self.lag = lag
        self._lags = _checked_lags(lag)
        self.n_variables = table.shape[1]
        self.names = checks.names_of(first_segment, names, count=self.n_variables, prefix="x")
        self._count_samples()
        self.warnings = checks.transposed_warning(self.n_samples, self.n_variables)
        self.parity = checks.as_parity(parity, self.names)
        is_even = self.parity > 0
        chosen_device = Device.choose(device, first_segment)
        self.options: dict[str, Any] = {
            "lag": lag,
            "parity": self.parity,
            "names": self.names,
            "terms": terms,
            "device": device,
            "centre_segments": centre_segments,
        }

        upper_states = segments.upper_states(table)
        self._two_valued = upper_states is not None
        if centre_segments and not self._two_valued:
            table = segments.centred(table, self.lengths, is_even)
        self.table = table
        self._states = table if upper_states is None else upper_states
        kinds = _kinds(terms, self._two_valued)
        self._require_memory_for_terms(kinds)
        self.terms = Terms(kinds, self.n_variables)
        if not len(self.terms.sign):
            raise ValueError('One variable has no pairs. Add variables, or "single" to terms.')
        self._store_pairs(upper_states, chosen_device)

        is_lenient = self._two_valued or len(self.lengths) >= tuning.FEWEST_TRIALS
        self.warnings += stationarity.drift_warning(self._states, self.names, is_lenient)
        if not self._two_valued and len(self.lengths) > 1:
            self.warnings += stationarity.segment_warnings(table, self.lengths, is_even)
        self.layout = (
            f"Correlations of {self.n_variables} {self._kind_of_values} variables, "
            f"lags {self._lags}, terms {self.terms.kinds}, "
            f"odd variables {np.flatnonzero(~is_even).tolist()}"
        )

    def __repr__(self) -> str:
        variables = counted(self.n_variables, f"{self._kind_of_values} variable")
        held = f"{counted(self.n_samples, self.unit)} of {variables}"
        n_odd = np.count_nonzero(self.parity < 0)
        if n_odd:
            held += f" ({n_odd:,} odd)"
        if len(self.lengths) > 1:
            held += f" in {counted(len(self.lengths), 'segment')}"
        lags = f"lags {self._lags}" if len(self._lags) > 1 else f"lag {self._lags[0]}"
        terms = counted(len(self.terms.sign) * len(self._lags), "term")
        return f"<{type(self).__name__}: {held}, {lags}, {terms} ({', '.join(self.terms.kinds)})>"

    @property
    def _kind_of_values(self) -> str:
        return "two-valued" if self._two_valued else "real"

    def like(self, series: SeriesLike, **changes: Any) -> "Correlations":
        """The same options, but for any `changes`, on other data."""
        return Correlations(series, **(self.options | changes))

    def _count_samples(self) -> None:
        """A sample spans the longest lag, and lies within one segment."""
        span = self._lags[-1]
        per_segment = np.maximum(self.lengths - span, 0)
        self.n_samples = int(per_segment.sum())
        if not self.n_samples:
            raise ValueError(
                f"No segment is longer than the lag of {span}: the longest has "
                f"{self.lengths.max()} row(s). Use a shorter lag, and check that rows are time."
            )
        self.breaks = np.cumsum(per_segment[:-1])
        self.overlap = min(span, int(per_segment.max())) - 1
        self.duration = span
        self.unit = "window" if len(self._lags) > 1 else "transition"

    def _require_memory_for_terms(self, kinds: tuple[str, ...]) -> None:
        """The cross terms fill half of an N × N matrix, and the same-time terms the other half."""
        n_halves = 2 if "cross" in kinds and "same" in kinds else 1
        n_terms = len(self._lags) * n_halves * self.n_variables**2 / 2
        require_memory(
            n_terms * (_BYTES_PER_TERM + _BYTES_PER_TERM_AND_THREAD * thread_count()),
            f"The pair terms of {self.n_variables:,} variables",
            "Use fewer variables or lags, and check that rows are time (else pass series.T).",
        )

    @explaining_full_memory()
    def _store_pairs(self, upper_states: sparse.csr_matrix | None, device: Device) -> None:
        """Keep each lag's pairs as variables y. The user's x is `_unit` · (y + `_origin`)."""
        self._starts = [segments.starts(self.lengths, lag) for lag in self._lags]
        # With several lags: where each window begins among the pairs of each lag.
        self._first_pairs = []
        if len(self._lags) > 1:
            self._first_pairs = [start.searchsorted(self._starts[-1]) for start in self._starts]
        self._is_swamped = False  # whether artefacts dominate a variable's mean and deviation
        self._is_suspect = False  # whether any value is too far out for chance
        self.pairs: list[Pairs] = []
        if upper_states is not None and self._suits_lists(upper_states, device):
            self._store_sparse(upper_states)
        else:
            self._store_dense(upper_states, device)
        self.averages = [pairs.averages() for pairs in self.pairs]

    def _suits_lists(self, upper_states: sparse.csr_matrix, device: Device) -> bool:
        """Whether `SparsePairs` can compute these terms, and will be the faster."""
        if device.name is not None or self.parity.min() < 0 or "same" in self.terms.kinds:
            return False
        n_values = upper_states.shape[0] * self.n_variables
        return self.n_variables <= _FEW_VARIABLES or upper_states.nnz <= _SPARSE_SHARE * n_values

    def _store_sparse(self, upper_states: sparse.csr_matrix) -> None:
        self.path = "sparse"
        # Here y is 0 or 1, and x is ±1.
        self._unit = np.full(self.n_variables, 2.0)
        self._origin = np.full(self.n_variables, -0.5)
        for start, lag in zip(self._starts, self._lags, strict=True):
            self.pairs.append(SparsePairs(upper_states, start, lag))

    def _store_dense(self, upper_states: sparse.csr_matrix | None, device: Device) -> None:
        require_memory(
            _BYTES_PER_VALUE * self.n_variables * self.n_samples * len(self._lags),
            f"{self.n_samples:,} dense samples of {self.n_variables:,} variables",
            "Use a shorter stretch, fewer variables or fewer lags.",
        )
        self.path = "dense" if device.name is None else "torch"
        if upper_states is None:
            table, centre, unit = self._real_coordinates(checks.dense(self.table))
        else:
            table = upper_states.toarray() * np.int8(2) - 1
            centre = np.zeros(self.n_variables)
            unit = np.ones(self.n_variables)
        self._unit = unit
        # Without single terms to take up a shift, x itself is measured from the centre.
        self._origin = centre / unit if "single" in self.terms.kinds else np.zeros(self.n_variables)
        for start, lag in zip(self._starts, self._lags, strict=True):
            pairs = DensePairs.of(
                table, start, lag, centre=centre, unit=unit, parity=self.parity, device=device
            )
            self.pairs.append(pairs)

    def _real_coordinates(self, table: Array) -> tuple[Array, Array, Array]:
        """The table, clipped if need be, and each variable's centre and unit."""
        mean, deviation, furthest = _mean_deviation_and_furthest(table, even=self.parity > 0)
        some_rows = table[subsample(len(table))]
        bulk_centre, bulk_spread = centre_and_spread(some_rows, has_origin=self.parity < 0)
        # Artefacts that set the centre or the unit would cost the other samples their digits.
        swamped = (bulk_spread > 0) & (deviation > tuning.SWAMPING_DEVIATION * bulk_spread)
        centre = np.where(swamped, bulk_centre, mean)
        unit = np.where(swamped, bulk_spread, deviation)
        self._is_swamped = bool(swamped.any())
        self._is_suspect = bool(np.any(furthest > tuning.SUSPECT_REACH * unit))
        if self._is_swamped:
            reach = tuning.FURTHEST_REACH * unit
            table = table.clip(centre - reach, centre + reach)
        self.warnings += checks.extremes_warning(furthest / unit, self.names)
        return np.ascontiguousarray(table), centre, unit

    def block(self, index: int, conditioned: bool = True) -> Block:
        """If not `conditioned`, in the paper's variables: ±1, or real ones less their mean."""
        shift = self._shift(conditioned)
        rows = self._rows(shift)
        # The rows are in the variables y + shift. The user's differ by an offset and by factors.
        offset = self._origin - shift
        factors = np.tile(self.terms.factors(self._unit), len(self._lags))
        row_factors: Array | float = 1.0
        if not conditioned:
            rows = SomeColumns(rows, np.arange(len(factors)), factors)
            row_factors = factors

        def to_user(theta: Array) -> Array:
            return self.terms.shifted(theta * row_factors, -offset) / factors

        def from_user(theta: Array) -> Array:
            return self.terms.shifted(theta * factors, offset) / row_factors

        time = segments.numbered(self.n_samples)
        return Block(rows, time, to_user=to_user, from_user=from_user, steady=self._steady_terms)

    @cached_property
    def _steady_terms(self) -> Array | None:
        """A motor's steps are steady, but not their products with its position. None if all are."""
        if self._two_valued or "single" not in self.terms.kinds:
            return None
        velocity = unsteady.motor_velocity(checks.dense(self.table), self.lengths)
        advances = (velocity != 0) & (self.parity > 0)
        if not advances.any():
            return None
        is_steady = (self.terms.sign == 0) | ~(advances[self.terms.i] | advances[self.terms.j])
        return np.flatnonzero(np.tile(is_steady, len(self._lags)))

    def _shift(self, conditioned: bool) -> Array:
        """What a block adds to the stored variables y: (N,)."""
        no_shift = np.zeros(self.n_variables)
        if conditioned and "single" in self.terms.kinds:
            # With the single terms present, centring only changes coordinates. A swamped variable
            # is already centred on its bulk, which its mean would miss.
            return no_shift if self._is_swamped else -self.averages[0].midpoint
        return self._origin if self.path == "sparse" else no_shift

    def _rows(self, shift: Array) -> Rows:
        by_lag = []
        for pairs, averages in zip(self.pairs, self.averages, strict=True):
            by_lag.append(PairRows.of(pairs, averages, self.terms, shift))
        if len(by_lag) == 1:
            return by_lag[0]
        span = self._lags[-1]
        window_lags = []
        for rows, first, lag in zip(by_lag, self._first_pairs, self._lags, strict=True):
            window_lags.append(WindowLag(rows, first, n_places=span - lag + 1))
        return WindowRows(window_lags)

    def symbols(self) -> Array:
        """Made from the steps, which do not change if a baseline is taken from each epoch."""
        span = self._lags[-1]
        start = self._starts[-1]
        if not self._two_valued and segments.are_rescaled(self._states, self.lengths):
            # Of a step that two epochs share, only the signs are then the same.
            rises = self._states[span:] > self._states[:-span]
            return repeats.quantised(segments.projected(rises)[start])
        level = segments.projected(self._states)
        return repeats.quantised(level[start + span] - level[start])

    def fingerprints(self) -> list[tuple[Array, Array]]:
        """The state at which each sample starts, and that at which it ends."""
        if np.median(self.lengths) > self._lags[-1] + tuning.SHORTEST_WORD:
            return []
        level = segments.projected(self._states)
        start = self._starts[-1]
        return [(level[start], level[start + self._lags[-1]])]

    def unsteady(self, lag: int) -> unsteady.Unsteady:
        even = self.parity > 0
        states = self._states if even.all() else self._states[:, even]
        found = unsteady.measure(states, self.lengths, lag)
        if even.all() or segments.typical_length(self.lengths) > 2:
            return found
        table = checks.dense(self._states)
        signed = np.where(table, 1, -1) if self._two_valued else table
        with_flips = unsteady.flipped_pairs(signed, self.lengths, self.parity)
        return found._replace(flip=max(with_flips - found.ends, 0.0))

    def single_steps(self) -> "Correlations | None":
        if not segments.hold_lone_samples(self.lengths, self.duration):
            return None
        return self.like(segments.split(self.table, self.lengths), lag=1)

    def objection(self) -> str:
        if self._two_valued:
            return ""
        table = checks.dense(self.table)
        is_copy = np.zeros(len(table), bool)
        if self.repeated is not None:
            is_copy[self._starts[-1]] = self.repeated
        return (
            leaks.derived_variable(table, self.lengths, self.parity, self.names)
            or leaks.detrended_levels(table, self.names)
            or leaks.joined_trials(table, self.lengths)
            or leaks.near_copies(table, self.lengths, is_copy)
        )

    def features(self) -> list[list[Feature]]:
        """For each lag: the step and the midpoint or, if two-valued, how many variables are on."""
        of_lag = self._activity_features if self._two_valued else self._real_features
        return [of_lag(start, lag) for start, lag in zip(self._starts, self._lags, strict=True)]

    def _activity_features(self, start: Array, lag: int) -> list[Feature]:
        n_on = np.diff(sparse.csr_matrix(self._states).indptr)
        root = np.sqrt(np.maximum(n_on[start], n_on[start + lag]))
        activity = Feature(
            n=len(start),
            vectors=lambda rows: root[rows, None],
            has_origin=False,
            least_spread=_POISSON_ROOT_SPREAD,
        )
        return [activity]

    def _real_features(self, start: Array, lag: int) -> list[Feature]:
        def before(rows: Array) -> Array:
            return self.parity * checks.dense(self.table[start[rows]])

        def after(rows: Array) -> Array:
            return checks.dense(self.table[start[rows] + lag])

        step = Feature(
            n=len(start),
            vectors=lambda rows: after(rows) - before(rows),
            has_origin=True,
            suspect=self._is_suspect,
            gaussian=True,
        )
        twice_midpoint = Feature(
            n=len(start),
            vectors=lambda rows: after(rows) + before(rows),
            has_origin=False,
            suspect=self._is_suspect,
        )
        return [step, twice_midpoint]

    def weighted(self, weights: list[Array], size_models: list[SizeModel]) -> "Correlations":
        weighted = copy(self)
        weighted.pairs = []
        for pairs, weight in zip(self.pairs, weights, strict=True):
            weighted.pairs.append(WeightedPairs(pairs, weight))
        weighted.averages = [pairs.averages() for pairs in weighted.pairs]
        return weighted

    def theta(self, coefficients: list[Array]) -> Array:
        """The antisymmetric (N, N) matrix of the cross terms, or one for each of several lags."""
        by_lag = np.split(coefficients[0], len(self._lags))
        if "cross" in self.terms.kinds:
            by_lag = [self._cross_matrix(part) for part in by_lag]
        return np.stack(by_lag) if np.ndim(self.lag) else by_lag[0]

    def _cross_matrix(self, theta: Array) -> Array:
        only_cross = np.where(self.terms.sign < 0, theta, 0)
        return self.terms.unpack(only_cross)[:, :-1]

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        """The pairs of variables with the largest shares, each summed over its terms and lags."""
        pair_of_term = np.tile(self.terms.i * self.n_variables + self.terms.j, len(self._lags))
        shares = np.bincount(pair_of_term, weights=by_term)
        pairs = np.flatnonzero(np.bincount(pair_of_term))
        n_listed = min(len(pairs), tuning.LISTED_PAIRS)
        largest = np.argpartition(-shares[pairs], n_listed - 1)[:n_listed]
        listed = pairs[np.sort(largest)]
        labels = []
        for pair in listed.tolist():
            i, j = divmod(pair, self.n_variables)
            labels.append(self.names[i] if i == j else f"{self.names[i]} – {self.names[j]}")
        return labels, shares[listed]


def _checked_lags(lag: int | Sequence[int]) -> list[int]:
    lags = np.atleast_1d(lag)
    is_list_of_integers = lags.ndim == 1 and lags.dtype.kind in "iu"
    if not is_list_of_integers or lags[0] < 1 or np.any(lags[1:] <= lags[:-1]):
        raise ValueError(
            f"lag must be a whole number of steps, at least 1, or an ascending list; got {lag!r}."
        )
    return lags.tolist()


def _kinds(terms: str | Sequence[str] | None, two_valued: bool) -> tuple[str, ...]:
    if terms is None:
        return ("cross", "single") if two_valued else TERMS
    chosen = {terms} if isinstance(terms, str) else set(terms)
    useful = chosen - {"square"} if two_valued else chosen
    usable = tuple(kind for kind in TERMS if kind in useful)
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
    origin = np.where(even, table[0].astype(float), 0)  # makes a constant column exactly zero

    def summarised(part: Array) -> list[Array]:
        x = np.subtract(part.T, origin[:, None], order="C")
        return [x.sum(axis=1), np.einsum("ij,ij->i", x, x), x.min(axis=1), x.max(axis=1)]

    by_chunk = parallel_map(summarised, segments.chunks(table), progress=False)
    sums, squares, lowest, highest = np.swapaxes(by_chunk, 0, 1)
    mean_square = squares.sum(axis=0) / len(table)
    if not np.isfinite(mean_square).all():
        raise ValueError("The series has values too large to square. Rescale it.")
    mean = np.where(even, sums.sum(axis=0) / len(table), 0)
    deviation = np.sqrt(np.maximum(mean_square - mean**2, 0))
    furthest = np.maximum(highest - mean, mean - lowest).max(axis=0)
    return origin + mean, np.where(deviation > 0, deviation, 1.0), furthest
