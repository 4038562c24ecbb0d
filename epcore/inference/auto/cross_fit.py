"""Cross-fitting: each fold of stretches is judged by a θ that the other folds found."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._threads import parallel_map
from ...observables.halves import Halves, divided
from ...observables.protocol import Array, Block, Observables
from ...observables.tuning import GOLDEN_RATIO
from ...observables.weighting import saturated
from .. import tuning
from ..averages import Averages
from ..bounds import Bound, Objective
from ..split import BlockFit, Split, count_stretches
from ..uncertainty import reversibility
from ..uncertainty.diagnostics import Concern
from . import search
from .search import Candidate, Choices
from .selection import select


class CrossFit(Split):
    """Validation inside each fold's training stretches makes that fold's `Choices`."""

    method = "auto"

    def __init__(
        self, observables: Observables, bounds: Sequence[Bound], seed: int, progress: bool | None
    ) -> None:
        super().__init__(observables, bounds, count_stretches(observables))
        self.rng, self.progress = np.random.default_rng(seed), progress
        # For each fold, the sum of its training rows: without those that validate, and with them.
        self.totals: Array | None = None
        self._deal(tuning.count_folds(observables.n_samples, observables.n_variables))
        self.shared = self._shared_choices() if observables.blocks_alike else []

    def _deal(self, n_folds: int) -> None:
        """Neighbouring stretches go to different folds, so that every fold spans the record."""
        rounds = [self.rng.permutation(n_folds) for _ in range(0, self.n_stretches, n_folds)]
        fold = np.concatenate(rounds)[: self.n_stretches].astype(np.int8)
        self.n_folds, self.fold = n_folds, fold[self.stretch]
        self.outside = fold != np.arange(n_folds)[:, None]
        self.validates = np.zeros((n_folds, self.n_stretches), bool)
        for held in range(n_folds):
            first, every = self.rng.integers(tuning.VALIDATE_EVERY), tuning.VALIDATE_EVERY
            self.validates[held, np.flatnonzero(fold != held)[first::every]] = True

    def _shared_choices(self) -> list[list[Choices]]:
        """For each fold and objective, made on a few pilot blocks."""
        n, count, pilots = self.observables.n_samples, self.observables.n_blocks, list[Block]()
        few = tuning.FEWEST_PILOTS
        for index in np.argsort(np.arange(count) * GOLDEN_RATIO % 1):
            block = super().block(index)
            if block.size >= tuning.FEWEST_IN_BLOCK:
                pilots.append(block)
            plenty = len(pilots) >= few and sum(p.size for p in pilots) > tuning.PILOT_ROWS
            if plenty or len(pilots) >= tuning.count_pilots(count):
                break

        def choose(held: int) -> list[Choices]:
            return [chosen for chosen, _ in self._choose(pilots, held, self.objectives)]

        usual = self.n_folds
        if fewer := tuning.count_sparse_folds(n, count):
            self._deal(fewer)
            shared = parallel_map(choose, range(fewer), self.progress, "choosing")
            if fewer == usual or any(choices[0].sparse for choices in shared):
                return shared
            self._deal(usual)
        return parallel_map(choose, range(usual), self.progress, "choosing")

    def block(self, index: int, conditioned: bool = True) -> Block:
        if self.n_folds == 2 and conditioned:
            return self.trimmed(self.observables.halved_block(index, self.fold))
        return super().block(index, conditioned)

    def evidence(self, index: int, block: Block) -> list[reversibility.Evidence]:
        """The stretches' sums also give every fold its first gradients."""
        if self.observables.n_blocks > 1 or block.is_reverse is not None:
            return super().evidence(index, block)
        edges = self.edges(block.time)
        sums = block.rows.part_sums(edges[0])
        members = np.vstack([self.outside & ~self.validates, self.outside]).astype(float)
        self.totals = (members @ sums).reshape(2, self.n_folds, -1)
        return [reversibility.evidence(block, edges, sums)]

    def training_and_validation(self, block: Block, held: int) -> tuple[Block, Block] | None:
        """The rows outside a fold, or None if they are too few to divide."""
        validating = self.validates[held][self.stretch[block.time]]
        training = (self.fold[block.time] != held) & ~validating
        pair = block.take(np.flatnonzero(training)), block.take(np.flatnonzero(validating))
        if self.totals is not None:
            pair[0].total = self.totals[0, held]
        return pair if min(pair[0].size, pair[1].size) >= 2 else None

    def _choose(
        self, blocks: list[Block], held: int, objectives: list[Objective]
    ) -> list[tuple[Choices, Candidate | None]]:
        pairs = [pair for block in blocks if (pair := self.training_and_validation(block, held))]
        default = Choices(ridge=tuning.FEWEST_IN_BLOCK), None
        count = self.observables.n_blocks
        return [search.choose(pairs, each, count) if pairs else default for each in objectives]

    def fit_block(self, block: Block, objectives: list[Objective]) -> list[BlockFit]:
        if block.size < tuning.FEWEST_IN_BLOCK:
            return [self.unfitted(block, np.arange(block.rows.n)) for _ in objectives]
        fit_fold = partial(self._fit_fold, block, objectives)
        if self.observables.n_blocks == 1:
            folds = parallel_map(fit_fold, range(self.n_folds), self.progress, "folds")
        else:
            folds = [fit_fold(held) for held in range(self.n_folds)]
        return [pooled(fits) for fits in zip(*folds, strict=True)]

    def _training_and_judged(self, block: Block, held: int) -> tuple[Block, Array]:
        if isinstance(block.rows, Halves):
            return block.take(block.rows.members[1 - held]), block.rows.members[held]
        others, judged = divided(self.fold, block.time, held)
        return block.take(others), judged

    def _fit_fold(self, block: Block, objectives: list[Objective], held: int) -> list[BlockFit]:
        plans: list[tuple[Choices, Candidate | None]]
        if self.shared:
            plans = [(self.shared[held][self.objectives.index(o)], None) for o in objectives]
        else:
            plans = self._choose([block], held, objectives)
            plans = [(chosen, start and start.as_start()) for chosen, start in plans]
        training, judged = self._training_and_judged(block, held)
        if training.size < 2:
            return [self.unfitted(block, judged) for _ in objectives]
        if self.totals is not None:
            training.total = self.totals[1, held]
        terms = select(training) if any(chosen.sparse for chosen, _ in plans) else None
        fits = []
        for objective, (chosen, start) in zip(objectives, plans, strict=True):
            found = search.follow(chosen, training, objective, terms, start)
            theta, fitted = found.theta(len(block.rows.scale)), found.point.scores
            if block.centre is not None:  # the intercept is arbitrary, but folds must share one
                theta[-1] = 0
                fitted, scores = training.rows.scores(theta), block.rows.take(judged).scores(theta)
            else:
                scores = saturated(found.scores(block.rows, judged), found.saturation)
            limit = search.score_limit(training, fitted)
            seen = self.averages(training, fitted.clip(-limit, limit))
            concerns = set() if found.point.converged else {Concern.UNCONVERGED}
            fits.append(BlockFit(block, theta, judged, scores.clip(-limit, limit), seen, concerns))
        return fits


def pooled(folds: Sequence[BlockFit]) -> BlockFit:
    scores = np.empty(sum(len(fold.judged) for fold in folds), np.float32)
    for fold in folds:
        scores[fold.judged] = fold.scores
    return BlockFit(
        folds[0].block,
        np.mean([fold.theta for fold in folds], axis=0),
        np.arange(len(scores)),
        scores,
        Averages.pool([fold.training for fold in folds]),
        set.union(*(fold.concerns for fold in folds)),
        folds=folds,
    )
