"""`Series`: pair terms compete with learned scores, and each fold keeps the best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from epcore._memory import require_memory
from epcore.inference.fitting import linear
from epcore.inference.fitting.folds import LEFT_OUT, Stretches
from epcore.inference.fitting.learner import Learned, Learner
from epcore.inference.result import Estimate
from epcore.inference.solvers.point import Objective
from epcore.observables import artefacts, checks, segments
from epcore.observables.correlations import Correlations
from epcore.observables.protocol import Array, Block, Fitted, counted
from epcore.observables.segments import SeriesLike
from epcore.observables.unsteady import Unsteady

from . import retired, search, tuning
from .learner import WindowLearner, WindowScore
from .model import Model
from .paths import Path, centred

Periods = Sequence[float | None] | Array

_BYTES_PER_VALUE = 32  # the path and its rescaled versions, in double precision
_BYTES_PER_ROW = 256  # row numbers, scores and their temporaries


class Series(Learned):
    """A stationary series whose observables are chosen by validation. Goes beyond the paper.

    The candidates are the pair terms of `Correlations`, a nonlinear regression of each step on its
    midpoint, fitted linear models and counted patterns. They are tried on the variables or their
    ranks, over one step or a longer window. `Estimate.chosen` names the winner. The bound is per
    lag even if the winner looks further.

    Args:
        series: What `Correlations` takes: a (time, variables) table, a list of such segments, or
            a (segments, time, variables) array.
        lag: Rows between two states. With several lags, the bound is per window of max(lag) + 1
            rows, and no candidate looks beyond that window.
        periods: For each variable, its period (such as 360 or 2π) if it is an angle, else None.
            An angle may be wrapped or unwrapped.
        parity: For each variable, −1 if time reversal flips its sign (a velocity), else +1.
        names: One for each variable. A DataFrame's columns by default.
        centre_segments: Whether to subtract each segment's own mean, as in `Correlations`.

    Attributes:
        n_samples: The number of transitions or windows.
        n_variables: The number of variables, N.
        pairs: The pair terms, in which an angle is a cosine and a sine.
        span: The steps in one sample: 1, unless there are several lags.

    Example:
        One channel that steps round three levels has no pair term to show it.

        >>> import epcore as ep, eplab
        >>> from eplab.systems.nonlinear import NoisyLevels
        >>> levels = NoisyLevels(up=0.3, down=0.1)
        >>> fit = ep.estimate(eplab.Series(levels.sample(20_000)))
        >>> round(fit.value, 1), round(levels.entropy_production(), 1)
        (0.2, 0.2)
    """

    def __init__(
        self,
        series: SeriesLike,
        lag: int | Sequence[int] = 1,
        *,
        periods: Periods | None = None,
        parity: Sequence[int] | Array | None = None,
        names: Sequence[str] | None = None,
        centre_segments: bool = False,
    ) -> None:
        self.table, self.lengths = segments.joined(series)
        example = series[0] if segments.is_segment_list(series) else series
        self.lag = lag
        self.n_variables = self.table.shape[1]
        self.names = checks.names_of(example, names, self.n_variables, "x")
        self.parity = checks.as_parity(parity, self.names)
        self.periods = _checked_periods(periods, self.n_variables)
        self.options: dict[str, Any] = {
            "lag": lag,
            "parity": self.parity,
            "names": self.names,
            "periods": self.periods,
            "centre_segments": centre_segments,
        }
        self._period = np.array([period or 0.0 for period in self.periods])

        self.pairs = self._pair_terms()
        is_real_valued = "square" in self.pairs.terms.kinds
        if centre_segments and is_real_valued:
            has_a_mean = (self.parity > 0) & (self._period == 0)
            self.table = segments.centred(self.table, self.lengths, has_a_mean)
        self.n_samples = self.pairs.n_samples
        self.breaks = self.pairs.breaks
        self.overlap = self.pairs.overlap
        self.duration = self.pairs.duration
        self.unit = self.pairs.unit
        self.warnings = self.pairs.warnings
        angles = np.flatnonzero(self._period).tolist()
        self.layout = f"Series with angles {angles}, around {self.pairs.layout}"

        # A step of the models is the longest that divides every lag; a sample is `span` of them.
        self._step = int(np.gcd.reduce(np.atleast_1d(lag)))
        self.span = int(np.max(lag)) // self._step

    def __repr__(self) -> str:
        held = f"{counted(self.n_samples, self.unit)} of {counted(self.n_variables, 'variable')}"
        kinds = []
        if self._period.any():
            kinds.append(counted(int(np.count_nonzero(self._period)), "angle"))
        if self.parity.min() < 0:
            kinds.append(f"{np.count_nonzero(self.parity < 0):,} odd")
        if kinds:
            held += f" ({', '.join(kinds)})"
        if len(self.lengths) > 1:
            held += f" in {counted(len(self.lengths), 'segment')}"
        lags = np.atleast_1d(self.lag).tolist()
        held += f", lags {lags}" if len(lags) > 1 else f", lag {lags[0]}"
        return f"<{type(self).__name__}: {held}, observables chosen by validation>"

    def like(self, series: SeriesLike, **changes: Any) -> "Series":
        """The same options, but for any `changes`, on other data."""
        return Series(series, **self.options | changes)

    def block(self, index: int, conditioned: bool = True) -> Block:
        """That of the pair terms."""
        return self.pairs.block(index, conditioned)

    def contributions(self, by_block: Array, by_term: Array) -> tuple[list[str], Array]:
        """A learned score is one observable."""
        return ["the chosen score"], by_block.sum(keepdims=True)

    def theta(self, coefficients: list[Array]) -> Array:
        return np.ones(1)

    def symbols(self) -> Array:
        return self.pairs.symbols()

    def fingerprints(self) -> list[tuple[Array, Array]]:
        return self.pairs.fingerprints()

    def unsteady(self, lag: int) -> Unsteady:
        """Learned scores can use changes of the state that are not of second order."""
        found = self.pairs.unsteady(lag)
        gain = tuning.UNSTEADY_GAIN
        return found._replace(ends=gain * found.ends, flip=gain * found.flip)

    def single_steps(self) -> "Series | None":
        if not segments.hold_lone_samples(self.lengths, self.duration):
            return None
        return self.like(segments.split(self.table, self.lengths), lag=1)

    def objection(self) -> str:
        return self.pairs.objection()

    def learners(self, stretches: Stretches, target: Objective, seed: int) -> list[Learner]:
        of_pairs = linear.learners(self.pairs, stretches, target, name="pair terms")
        learners: list[Learner] = list(of_pairs)
        if sparse.issparse(self.table) and self.n_variables > tuning.MOST_VARIABLES:
            return learners
        screen = artefacts.to_model(of_pairs[0].size_models)
        holds = cache(partial(self._holds_windows, stretches))
        for version in search.versions(self._path, self._aside(screen), holds, seed):
            used = screen if version.path.set_aside.any() else {}
            learners.append(WindowLearner(self, stretches, version, used))
        return learners

    def _holds_windows(self, stretches: Stretches, steps: int) -> bool:
        """Whether most samples have a window of so many steps, and each stretch has several."""
        if steps <= self.span:
            return True
        if np.size(self.lag) > 1:  # no candidate looks beyond a sample of several lags
            return False
        is_kept = stretches.label != LEFT_OUT
        starts = centred(self.first_rows[is_kept], 1, steps, stretches.label[is_kept])
        enough = tuning.FEWEST_WINDOWS * stretches.count * steps * self._step
        return bool(np.count_nonzero(starts >= 0) >= max(len(starts) / 2, enough))

    def parts(self, fit: Estimate) -> Array | None:
        """Each variable's part of each held-out score: (len(fit.held_out.time), variables).

        A row adds up to the sample's score. It is zero if its fold chose counts or pair terms. The
        result is None if every fold chose the pair terms, whose θ tells more.
        """
        held_out = fit.held_out
        if held_out is None:
            return None
        scores = [model.score for model in held_out.models]
        if not any(isinstance(score, WindowScore) for score in scores):
            return None
        parts = np.zeros((len(held_out.time), self.n_variables))
        for fold, score in enumerate(scores):
            if isinstance(score, WindowScore):
                in_fold = held_out.fold == fold
                found = score.parts(held_out.time[in_fold])
                if len(found) == self.n_variables:  # counts cannot tell the variables apart
                    parts[in_fold] = found.T
        # Calibration has scaled and clipped each total, and its parts follow in proportion.
        totals = parts.sum(axis=1)
        ratios = held_out.scores / np.where(totals != 0, totals, np.inf)
        return np.asarray(parts * ratios[:, None])

    def trajectory_ep(self, fit: Fitted) -> Array:
        """For each sample, its share of the score of the window that is centred on it."""
        if "family" not in fit.model:
            return self.pairs.trajectory_ep(fit)
        model = Model.from_arrays(fit.model)
        rows = self._path.starts(1)
        starts = centred(rows, span=1, steps=model.steps)
        if starts.max() < 0:
            raise ValueError(
                f"The estimate scores windows of {model.steps * self._step + 1} rows, and no "
                "segment is that long. Pass longer segments."
            )
        if fit.model["version"] == 1:
            factor, unscaled_limit, log_partition = fit.model["scaling"]
            limit = factor * unscaled_limit
            set_aside = retired.artefacts(self._path, fit.model)
        else:
            factor = fit.model["factor"][0]
            limit = fit.model["limit"][0]
            log_partition = fit.log_partitions[0]
            set_aside = self._aside(fit.model)

        path = replace(model.scales.applied(self._path), set_aside=set_aside)
        scores = (factor * model.parts(path, starts)[0]).clip(-limit, limit)
        by_step = np.zeros(len(path.run))
        by_step[rows] = np.where(starts >= 0, scores - log_partition, 0) / model.steps
        return np.sum([by_step[self.first_rows + step] for step in range(self.span)], axis=0)

    def _aside(self, screen: dict[str, Array]) -> Array:
        """The steps of the path that these arrays of epcore's screen set aside: (rows,)."""
        found = np.zeros(len(self._path.run), bool)
        size_models = artefacts.from_model(screen)
        if size_models:
            weights = artefacts.weights(self.pairs.features(), size_models)
            is_outlying = weights[artefacts.Weighting.GATED][-1] == 0
            found[self.first_rows[is_outlying, None] + np.arange(self.span)] = True
        return found

    def _pair_terms(self) -> Correlations:
        """An angle enters as its cosine and sine."""
        table = self.table
        parity = self.parity
        names = list(self.names)
        if any(self.periods):
            embedded = self._laid_out(1).embedded
            table = embedded.values
            parity = embedded.signs
            for index in np.flatnonzero(self._period):
                names.append(f"sin {names[index]}")
                names[index] = f"cos {names[index]}"
        parts = segments.split(table, self.lengths)
        centres = self.options["centre_segments"]
        return Correlations(parts, self.lag, parity=parity, names=names, centre_segments=centres)

    def _laid_out(self, step: int) -> Path:
        n_columns = min(self.n_variables, tuning.MOST_VARIABLES)
        require_memory(
            self.table.shape[0] * (_BYTES_PER_VALUE * n_columns + _BYTES_PER_ROW),
            f"Choosing observables for {self.table.shape[0]:,} rows",
            "Use a shorter stretch or fewer variables, or use Correlations.",
        )
        table = checks.dense(self.table)
        return Path.of(table, self.lengths, step, self.parity, self._period)

    @cached_property
    def _path(self) -> Path:
        return self._laid_out(self._step)

    @cached_property
    def first_rows(self) -> Array:
        """The row of the path at which each sample starts."""
        starts = segments.starts(self.lengths, self.span * self._step)
        return np.argsort(self._path.row, kind="stable")[starts]


def _checked_periods(periods: Periods | None, n_variables: int) -> tuple[float | None, ...]:
    given = [None] * n_variables if periods is None else np.atleast_1d(np.array(periods, object))
    of_angles = [period for period in given if period is not None]
    usable = all(isinstance(period, Real) and 0 < float(period) < np.inf for period in of_angles)
    if len(given) != n_variables or not usable:
        raise ValueError(
            f"periods needs {n_variables} entries: a positive period for each angle, such as 360 "
            f"or 2π, and None for any other variable; got {periods!r}."
        )
    return tuple(None if period is None else float(period) for period in given)
