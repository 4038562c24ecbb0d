"""`Series`: pair terms compete with learned scores, and each fold keeps the best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from epcore._memory import require_memory
from epcore.inference import linear
from epcore.inference.folds import Folds
from epcore.inference.learner import Learned, Learner
from epcore.inference.result import Estimate
from epcore.observables import artefacts, checks, segments
from epcore.observables.correlations import Correlations
from epcore.observables.protocol import Array, Block, Fitted

from . import retired, search, tuning
from .learner import WindowLearner, WindowScore
from .model import Model
from .paths import Path, centred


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
        n_variables: N.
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
        series: Any,
        lag: int | Sequence[int] = 1,
        *,
        periods: Sequence[float | None] | Array | None = None,
        parity: Sequence[int] | Array | None = None,
        names: Sequence[str] | None = None,
        centre_segments: bool = False,
    ) -> None:
        self.table, self.lengths = segments.joined(series)
        example = series[0] if segments.is_segment_list(series) else series
        self.lag, self.n_variables = lag, self.table.shape[1]
        self.names = checks.names_of(example, names, self.n_variables, "x")
        self.parity = checks.as_parity(parity, self.names)
        self.periods = _checked_periods(periods, self.n_variables)
        self.options: dict[str, Any] = {"lag": lag, "parity": self.parity, "names": self.names}
        self.options |= {"periods": self.periods, "centre_segments": centre_segments}
        self._period = np.array([p or 0.0 for p in self.periods])
        self.pairs = pairs = self._pair_terms()
        if centre_segments and "square" in pairs.terms.kinds:  # else they are two-valued
            plain = (self.parity > 0) & (self._period == 0)
            self.table = segments.centred(self.table, self.lengths, plain)
        self.n_samples, self.breaks, self.overlap = pairs.n_samples, pairs.breaks, pairs.overlap
        self.unit, self.warnings = pairs.unit, pairs.warnings
        angles = np.flatnonzero(self._period).tolist()
        self.layout = pairs.layout = f"Series with angles {angles}, around {pairs.layout}"
        # A step of the models is the longest that divides every lag; a sample is `span` of them.
        self._step = int(np.gcd.reduce(np.atleast_1d(lag)))
        self.span = int(np.max(lag)) // self._step

    def like(self, series: Any, **changes: Any) -> "Series":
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

    def learners(self, folds: Folds, seed: int) -> list[Learner]:
        learners = linear.learners(self.pairs, folds, "pair terms")
        if sparse.issparse(self.table) and self.n_variables > tuning.MOST_VARIABLES:
            return learners
        rows, stretch = (each[folds.stretch >= 0] for each in (self.first_rows, folds.stretch))

        @cache
        def holds(steps: int) -> bool:
            """Whether most samples have such a window, and each stretch has several."""
            if steps <= self.span or np.size(self.lag) > 1:
                return steps <= self.span
            enough = tuning.WINDOWS_PER_SPAN * folds.n_stretches * steps * self._step
            return bool((centred(rows, 1, steps, stretch) >= 0).sum() >= max(len(rows) / 2, enough))

        screen = artefacts.to_model(getattr(learners[0], "size_models", ()))
        for scales, path, found in search.versions(self._path, self._aside(screen), holds, seed):
            used = screen if path.set_aside.any() else {}
            learners.append(WindowLearner(self, folds, scales, path, found, used))
        return learners

    def parts(self, fit: Estimate) -> Array | None:
        """Each variable's part of each held-out score: (len(fit.held_out.time), variables).

        A row adds up to the sample's score. It is zero if its fold chose counts or pair terms. The
        result is None if every fold chose the pair terms, whose θ tells more.
        """
        held = fit.held_out
        if held is None or not any(isinstance(score, WindowScore) for score, _ in held.models):
            return None
        parts = np.zeros((len(held.time), self.n_variables))
        for fold, (score, _) in enumerate(held.models):
            if isinstance(score, WindowScore):
                found = score.parts(held.time[held.fold == fold])
                parts[held.fold == fold] = found.T * (len(found) == self.n_variables)
        total = parts.sum(axis=1)
        return np.asarray(parts * (held.scores / np.where(total != 0, total, np.inf))[:, None])

    def trajectory_ep(self, fit: Fitted) -> Array:
        """For each sample, its share of the score of the window that is centred on it."""
        if "family" not in fit.model:
            return self.pairs.trajectory_ep(fit)
        model, path, rows = Model.from_arrays(fit.model), self._path, self._path.starts(1)
        if (starts := centred(rows, 1, model.steps)).max() < 0:
            raise ValueError(
                f"The estimate scores windows of {model.steps * self._step + 1} rows, and no "
                "segment is that long. Pass longer segments."
            )
        if fit.model["version"] == 1:
            factor, limit, log_partition = fit.model["scaling"]
            limit, aside = factor * limit, retired.artefacts(path, fit.model)
        else:
            factor, limit = fit.model["factor"][0], fit.model["limit"][0]
            log_partition, aside = fit.log_partitions[0], self._aside(fit.model)
        scores = model.parts(replace(model.scales.applied(path), set_aside=aside), starts)[0]
        by_step = np.zeros(len(path.run))
        by_step[rows] = ((factor * scores).clip(-limit, limit) - log_partition) * (starts >= 0)
        return np.asarray(sum(by_step[self.first_rows + k] for k in range(self.span)) / model.steps)

    def _aside(self, screen: dict[str, Array]) -> Array:
        """The steps of the path that these arrays of epcore's screen set aside: (rows,)."""
        found = np.zeros(len(self._path.run), bool)
        if size_models := artefacts.from_model(screen):
            kept = artefacts.weights(self.pairs.features(), size_models)[artefacts.Weighting.GATED]
            found[self.first_rows[kept[-1] == 0, None] + np.arange(self.span)] = True
        return found

    def _pair_terms(self) -> Correlations:
        """An angle enters as its cosine and sine."""
        table, parity, names = self.table, self.parity, list(self.names)
        if any(self.periods):
            embedded = self._laid_out(1).embedded
            table, parity = embedded.values, embedded.signs
            for index in np.flatnonzero(self._period):
                names += [f"sin {names[index]}"]
                names[index] = f"cos {names[index]}"
        if np.ptp(self.lengths) == 0 and not sparse.issparse(table):
            parts = table.reshape(len(self.lengths), -1, table.shape[1])
        else:
            parts = [table[start:end] for start, end in pairwise([0, *np.cumsum(self.lengths)])]
        centres = self.options["centre_segments"]
        return Correlations(parts, self.lag, parity=parity, names=names, centre_segments=centres)

    def _laid_out(self, step: int) -> Path:
        require_memory(
            32 * self.table.shape[0] * (min(self.n_variables, tuning.MOST_VARIABLES) + 8),
            f"Choosing observables for {self.table.shape[0]:,} rows",
            "Use a shorter stretch or fewer variables, or use Correlations.",
        )
        table = self.table.toarray() if sparse.issparse(self.table) else self.table
        return Path.of(table, self.lengths, step, self.parity, self._period)

    @cached_property
    def _path(self) -> Path:
        return self._laid_out(self._step)

    @cached_property
    def first_rows(self) -> Array:
        """The row of the path at which each sample starts."""
        starts = segments.starts(self.lengths, self.span * self._step)
        return np.argsort(self._path.row, kind="stable")[starts]


def _checked_periods(periods: Any, n_variables: int) -> tuple[float | None, ...]:
    given = [None] * n_variables if periods is None else np.atleast_1d(np.array(periods, object))
    usable = all(p is None or (isinstance(p, Real) and 0 < float(p) < np.inf) for p in given)
    if len(given) != n_variables or not usable:
        raise ValueError(
            f"periods needs {n_variables} entries: a positive period for each angle, such as 360 "
            f"or 2π, and None for any other variable; got {periods!r}."
        )
    return tuple(None if period is None else float(period) for period in given)
