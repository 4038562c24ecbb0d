"""The learner of the paper: a score θ·g of fixed observables g, perhaps with weighted samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from ..observables import artefacts
from ..observables.artefacts import SizeModel, Weighting
from ..observables.protocol import Array, Block, Observables
from . import reversibility, search, tuning
from .ascent import Point
from .bounds import Objective, dual_objective
from .calibration import Calibration
from .folds import Folds
from .learner import Learner, Summary, Trial
from .search import LinearScore
from .validation import steady

_WORDS = {
    Weighting.PLAIN: "all samples at full weight",
    Weighting.GATED: "samples of outlying size set aside",
    Weighting.TRIMMED: "the largest samples set aside",
    Weighting.TAPERED: "samples divided by their size, and outlying ones set aside",
}


UNFITTED = Trial((), lambda block: LinearScore(np.zeros(len(block.rows.scale))))


@dataclass(eq=False)
class LinearLearner(Learner):
    """Fits θ by the best `search.Recipe`.

    Attributes:
        observables: Already weighted, if `weighting` asks for it.
        folds: The stretches and their roles.
        name: Of its scores, for `Estimate.chosen`.
        weighting: What was done to the samples.
        size_models: From `artefacts.screen`; none if no sample stood out.
        outlying: For each sample, whether `Weighting.GATED` sets it aside.
        sums: (stretches, terms), which spare every fold its first pass.
    """

    observables: Observables
    folds: Folds
    name: str = ""
    weighting: Weighting = Weighting.PLAIN
    size_models: Sequence[SizeModel] = ()
    outlying: Array | None = None
    sums: Array | None = None

    def stretch_products(self, block: Block) -> Array:
        sums = reversibility.stretch_sums(block, self.folds.edges(block.time))
        if self.observables.n_blocks == 1 and block.is_reverse is None:
            self.sums = sums
        return reversibility.whitened_products(block, sums)

    def _summed(self, block: Block) -> Block:
        """Tell a block of whole stretches its column sums."""
        if self.sums is not None:
            present = np.diff(self.folds.edges(block.time)[0]) > 0
            block.total = (present.astype(self.sums.dtype) @ self.sums).astype(float)
        return block

    def trials(self, splits: Sequence[tuple[Block, Block]], target: Objective) -> Iterator[Trial]:
        margin = tuning.MARGIN
        if self.outlying is not None and self.weighting is Weighting.PLAIN:
            # Outlying samples may be the signal, as rare jumps are, but they must prove it.
            if self.outlying[splits[0][1].time].sum() < tuning.OUTLYING_TO_JUDGE:
                return
            margin = tuning.RISKY_MARGIN
        splits = [(self._summed(training), test) for training, test in splits]
        found = search.Search(splits, target, self.observables.n_blocks)
        found.run()
        recipe, fit = found.recipe, found.fits[0]
        warm = fit.score() if len(splits) == 1 else None
        refit = partial(self._refit, recipe, target, warm)
        linear = recipe.climb and not self.size_models
        yield Trial(found.scores, refit, 1.0, margin, linear, found.expected, recipe.sparse)

    def _refit(
        self, recipe: search.Recipe, target: Objective, start: LinearScore | None, block: Block
    ) -> LinearScore:
        fit = search.follow(recipe, Point(self._summed(block), steady(target)), start)
        fit = search.refitted(fit, target) if recipe.refit else fit
        score = LinearScore(fit.point.theta, fit.support, None, self.name, fit.point.converged)
        if block.centre is not None:  # the intercept is arbitrary, but the folds must share one
            score.theta, score.support = np.append(score.whole(len(block.rows.scale))[:-1], 0), None
        return score

    def summary(self, block: Block, trial: Trial, fits: list[tuple[Any, Calibration]]) -> Summary:
        """The folds' θ, averaged."""
        thetas = [scaling.factor * score.whole(len(block.rows.scale)) for score, scaling in fits]
        limit = median(calibration.limit for _, calibration in fits)
        return self.summary_of(self._summed(block), np.mean(thetas, axis=0), limit)

    def summary_of(self, block: Block, theta: Array, limit: float = np.inf) -> Summary:
        """Of one θ, in the coordinates of `block`, whose scores are clipped to ±limit."""
        coefficients, asymmetry = block.to_user(theta), np.zeros(len(theta))
        if self.observables.n_blocks == 1:  # (⟨g⟩_p − ⟨g⟩_p̃)/2
            asymmetry = Point(block, dual_objective).gradient() / 2
        settings = artefacts.settings(self.weighting, limit, block.offset(coefficients))
        model = artefacts.to_model(self.size_models)
        return Summary(self.observables, coefficients, theta * asymmetry, model, settings)


def learners(observables: Observables, folds: Folds, name: str = "") -> list[Learner]:
    """One learner for each weighting that the samples' sizes call for, the safest first.

    `name` tells their scores from those of other learners, in `Estimate.chosen`.
    """
    size_models, weightings = artefacts.screen(observables.features())
    if not weightings:
        return [LinearLearner(observables, folds, name)]
    weights = artefacts.weights(observables.features(), size_models)
    outlying, found = weights[Weighting.GATED][-1] == 0, list[Learner]()
    for kind in weightings:
        version = observables.weighted(weights[kind], size_models) if kind else observables
        words = f"{name}, {_WORDS[kind]}" if name else _WORDS[kind]
        found.append(LinearLearner(version, folds, words, kind, size_models, outlying))
        found[-1].set_aside = weights[kind][-1] == 0 if kind else None
    return found
