"""method="auto": the one pipeline that every learner goes through.

    folds, with gaps → each learner's trials → calibrate → choose → refit → held-out scores

Every step for a fold uses the other folds alone (cross-fitting; Chernozhukov et al. 2018).
"""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import golden

from .._threads import parallel_map
from ..observables.protocol import Array, Block, Observables
from . import linear, memory, reversibility, tuning
from .averages import Averages
from .bounds import Bound, kim_otsubo_objective
from .calibration import Calibration, protective_limit
from .diagnostics import Concern
from .folds import Folds
from .learner import Learned, Score, Trial
from .result import HeldOut
from .split import BlockFit, Split
from .tail import Tail
from .validation import Judged, Validation


class Choice(NamedTuple):
    """What validation preferred for one fold."""

    learner: int
    trial: Trial
    calibration: Calibration


class FoldFit(NamedTuple):
    """A choice, refitted to all the samples outside its fold."""

    choice: Choice
    score: Score
    rows: Array  # whether each is in the fold
    held_out: Array  # their scores
    training: Averages


class CrossFit(Split):
    """Each fold of stretches is judged by a score that the other folds found."""

    method = "auto"

    def __init__(
        self, observables: Observables, bounds: Sequence[Bound], seed: int, progress: bool | None
    ) -> None:
        super().__init__(observables, bounds, Folds(observables, memory.measure(observables)))
        self.progress, rng = progress, np.random.default_rng(seed)
        usual = tuning.count_folds(observables.n_samples, observables.n_variables)
        self.folds.deal(usual, rng)
        if isinstance(observables, Learned):
            self.learners = observables.learners(self.folds, seed)
        else:
            self.learners = linear.learners(observables, self.folds)
        self.shared: list[Choice] = []
        if observables.blocks_alike:
            # Two folds save time, and suffice if the fit turns out to be sparse.
            self.folds.deal(2 if observables.n_samples >= tuning.AMPLE_FOR_SPARSE else usual, rng)
            self._choose_on_pilots()
            if self.folds.n_folds < usual and not any(each.trial.sparse for each in self.shared):
                self.folds.deal(usual, rng)
                self._choose_on_pilots()

    def _choose_on_pilots(self) -> None:
        """Blocks that are alike share the choices made on a few of them."""
        count, pilots = self.observables.n_blocks, list[Block]()
        for index in np.argsort(np.arange(count) * golden % 1):
            if (block := self.learners[0].block(index)).size >= tuning.FEWEST_IN_BLOCK:
                pilots.append(block)
            if tuning.enough_pilots([pilot.size for pilot in pilots], count):
                break
        products = [sum(map(self.learners[0].stretch_products, pilots))] if pilots else []
        choose, folds = partial(self._choose, [pilots], products), range(self.folds.n_folds)
        self.shared = parallel_map(choose, folds, self.progress, "choosing")

    def _choose(self, blocks: Sequence[Sequence[Block]], products: list[Any], held: int) -> Choice:
        """The best trial on the validation stretches.

        `blocks` and `products` hold each learner's blocks and their `stretch_products`.
        """
        folds, best = self.folds, Choice(0, linear.UNFITTED, Calibration())
        record: Judged | None = None
        roles = (folds.fold != held) & ~folds.validates[held], folds.validates[held]
        proof, n_blocks = self._proof_needed(products, held), self.observables.n_blocks
        for number, (learner, own) in enumerate(zip(self.learners, blocks, strict=True)):
            pairs = [
                [each.take(folds.rows(each, role).nonzero()[0]) for role in roles] for each in own
            ]
            splits = [(a, b) for a, b in pairs if min(a.size, b.size) >= 2]
            for trial in learner.trials(splits, self.target) if splits else ():
                tests = [test for _, test in splits[: len(trial.scores)]]
                judged = Validation(tests, self.target).judge(trial, n_blocks, proof)
                if record is None or judged.beats(record, trial.margin):
                    best, record = Choice(number, trial, judged.calibration), judged
        return best

    def _proof_needed(self, products: list[Any], held: int) -> float:
        """See `Validation.judge`. It is 0 if the other folds reject reversibility."""
        folds, outside = self.folds, np.ix_(*[self.folds.fold != held] * 2)
        if folds.needed or not products:
            return np.inf
        p_value, _ = reversibility.test([each[outside] for each in products], folds.memory)
        inflation = (1 + 4 * folds.memory) ** 0.5  # correlations make the naive error too small
        return 0 if p_value < tuning.SIGNIFICANCE / 2 else tuning.CLEAR * inflation

    def fit(self, index: int) -> BlockFit:
        blocks = [learner.block(index) for learner in self.learners]
        products = [a.stretch_products(b) for a, b in zip(self.learners, blocks, strict=True)]
        if self.target is kim_otsubo_objective and self.observables.n_reverse:
            # Σ_KO depends on the origin of the observables, so they may not be centred.
            blocks = [learner.block(index, conditioned=False) for learner in self.learners]
        fit_fold, folds = partial(self._fit_fold, blocks, products), range(self.folds.n_folds)
        if self.observables.n_blocks > 1:  # the blocks already share the cores
            return self._pooled(blocks, products, list(map(fit_fold, folds)))
        return self._pooled(blocks, products, parallel_map(fit_fold, folds, self.progress, "folds"))

    def _fit_fold(self, blocks: list[Block], products: list[Array], held: int) -> FoldFit:
        outside = self.folds.rows(blocks[0], self.folds.fold != held)
        if blocks[0].size < tuning.FEWEST_IN_BLOCK or np.count_nonzero(outside) < 2:
            choice = Choice(0, linear.UNFITTED, Calibration())
        elif self.shared:
            choice = self.shared[held]
        else:
            choice = self._choose([[block] for block in blocks], products, held)
        block = blocks[choice.learner]
        training, rows = block.take(np.flatnonzero(outside)), ~outside
        score = choice.trial.refit(training)
        scores = choice.calibration(score(block))
        limit = protective_limit(training, scores[outside])
        if self.folds.memory and self.observables.n_blocks == 1:
            # Correlated samples are easily overfitted, and one reversal then counts many times.
            limit = min(limit, max(float(np.log(training.size / (1 + self.folds.memory))), 1.0))
        scores = scores.clip(-limit, limit)
        return FoldFit(choice, score, rows, scores[rows], self.averages(training, scores[outside]))

    def _pooled(self, blocks: list[Block], products: list[Array], fits: list[FoldFit]) -> BlockFit:
        """The value comes from every fold, and the kept score from those that agree with most."""
        kinds = [(fit.choice.learner, fit.score.name) for fit in fits]
        (number, name), count = Counter(kinds).most_common(1)[0]
        agree, block = np.array([kind == (number, name) for kind in kinds]), blocks[number]
        kept = [fit for fit, agrees in zip(fits, agree, strict=True) if agrees]
        calibrated = [(fit.score, fit.choice.calibration) for fit in kept]
        summary = self.learners[number].summary(block, kept[0].choice.trial, calibrated)
        scores, set_aside = np.empty(block.rows.n, np.float32), 0
        for fit in fits:
            scores[fit.rows] = fit.held_out
            if (aside := self.learners[fit.choice.learner].set_aside) is not None:
                set_aside += int(aside[block.time[fit.rows]].sum())
        judged = self.averages(block, scores)
        concerns = {Concern.UNCONVERGED for fit in fits if not fit.score.converged}
        if rare := all(fit.choice.trial is linear.UNFITTED for fit in fits):
            concerns = {Concern.RARE}
        steps = np.array([fit.choice.trial.steps for fit in fits], np.float32)[self.folds.fold]
        held_out = None
        if self.observables.n_blocks == 1:
            stretch = self.folds.stretch[block.time]
            fold = self.folds.fold.astype(np.int8)[stretch]
            models = [(fit.score, fit.choice.calibration) for fit in fits]
            held_out = HeldOut(block.time, scores, stretch, fold, steps[stretch], models)
        return BlockFit(
            products,
            summary,
            judged,
            Averages.stack([fit.training for fit in fits]),
            float(judged.over(agree[None, self.folds.fold]).log_partition[0]),
            None if rare else Tail.of(*block.sides(scores)),
            concerns,
            steps,
            name + f" (in {count} of {len(fits)} folds)" * bool(name and count < len(fits)),
            set_aside,
            held_out,
        )
