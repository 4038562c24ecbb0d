"""Candidates that score windows of a path, as a learner of epcore's pipeline."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, cast

import numpy as np

from epcore.inference.bounds import Objective, quadratic_objective
from epcore.inference.calibration import Calibration
from epcore.inference.folds import Folds
from epcore.inference.learner import Learner, Score, Summary, Trial
from epcore.inference.tuning import MARGIN
from epcore.observables.protocol import Array, Block

from .model import Model
from .paths import Candidate, Path, Scales, centred


class WindowLearner(Learner):
    """Tries candidates on one version of the path. A sample gets the score of the window round it.

    Args:
        series: The `Series`.
        folds: Its stretches.
        scales: Those of `path`.
        path: The data.
        candidates: Simplest first.
        screen: The arrays that find the path's artefacts in new data; empty if it has none.
    """

    def __init__(
        self,
        series: Any,
        folds: Folds,
        scales: Scales,
        path: Path,
        candidates: Sequence[Candidate],
        screen: dict[str, Array],
    ) -> None:
        self.observables, self.folds = series, folds
        self.scales, self.path, self.candidates, self.screen = scales, path, candidates, screen
        self._first, self._span = series.first_rows, series.span
        self.set_aside = ~path.clean(self._first, self._span) if screen else None
        self._known: dict[tuple[Any, ...], tuple[Array, ...]] = {}

    def starts(self, time: Array, steps: int) -> Array:
        """Where the window of each of these samples starts. None leaves its sample's stretch."""
        return centred(self._first[time], self._span, steps, self.folds.stretch[time])

    def moments(self, candidate: Candidate, block: Block) -> list[Array]:
        """Each of the candidate's `moments`, stacked over the stretches of the block."""
        found, steps = [], candidate.family.steps
        for time in filter(len, np.split(block.time, self.folds.edges(block.time)[0, 1:-1])):
            if (key := (candidate, time[0], time[-1])) not in self._known:
                rows = self.starts(time, steps)
                rows = rows[(rows >= 0) & (np.diff(rows, prepend=-1) != 0)]
                self._known[key] = candidate.moments(rows[self.path.clean(rows, steps)])
            found.append(self._known[key])
        return [np.array(each) for each in zip(*found, strict=True)]

    def stretch_products(self, block: Block) -> Array:
        """Groups of features count alike, so that a few simple ones are not lost among many."""
        present = np.diff(self.folds.edges(block.time)[0]) > 0
        total = np.zeros((len(present),) * 2)
        for candidate in self.candidates:
            for sums in candidate.asymmetries(self.moments(candidate, block)):
                products = sums @ sums.T
                # Reversing a stretch changes the signs of its products, but not this norm.
                size = np.linalg.norm(np.triu(products, 1)) or 1
                total[np.ix_(present, present)] += products / size
        return total

    def trials(self, splits: Sequence[tuple[Block, Block]], target: Objective) -> Iterator[Trial]:
        (training, validation), waiting = splits[0], list(self.candidates)
        # A score that is already in nats only loses by calibration, unless artefacts remain.
        may_stand = not self.screen and target is not quadratic_objective
        while waiting:
            moments = self.moments(candidate := waiting.pop(0), training)
            weights = {name: fit(moments) for name, fit in candidate.fits.items()}
            for name, steps in product(weights, candidate.lengths or [candidate.family.steps]):
                scores = WindowScore(self, candidate, name, steps, weights[name])(validation)
                refit = partial(self._refit, candidate, name, steps)
                stands = may_stand and name not in candidate.unscaled and not candidate.lengths
                # Windows are tried only if the data have memory, and then they are the likelier.
                yield Trial([scores], refit, steps / self._span, MARGIN * (steps == 1), stands)
            waiting[:0] = candidate.refined(next(iter(weights.values())))

    def _refit(self, candidate: Candidate, name: str, steps: int, block: Block) -> Score:
        weights = candidate.fits[name](self.moments(candidate, block))
        return WindowScore(self, candidate, name, steps, weights)

    def summary(self, block: Block, trial: Trial, fits: list[tuple[Any, Calibration]]) -> Summary:
        """The trial is refitted to all the samples, and counts as one observable with θ = 1."""
        factor, limit = np.median([calibration for _, calibration in fits], axis=0)
        model = cast(WindowScore, trial.refit(block)).model.to_arrays() | self.screen
        settings = {"factor": factor, "limit": limit}
        return Summary(self.observables, np.ones(1), model=model, settings=settings)


class WindowScore(Score):
    """A `Model` of a `WindowLearner`'s path, with the name of its fit."""

    def __init__(self, learner: Any, candidate: Candidate, name: str, steps: int, weights: Array):
        self.learner, self.model = learner, Model(learner.scales, candidate.family, weights, steps)
        self.name = name + ", on ranks" * bool(len(learner.scales.ranked))
        self.name += f", in windows of {steps} steps" * (steps > 1)

    def __call__(self, block: Block) -> Array:
        return np.asarray(self.parts(block.time, True)[0])

    def parts(self, time: Array, summed: bool = False) -> Array:
        """`Model.parts`, for the windows of these samples."""
        starts = self.learner.starts(time, self.model.steps)
        return self.model.parts(self.learner.path, starts, summed)
