"""Judging rival scores on validation samples: the one meaning of "A beats B"."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..observables.protocol import Array, Block
from . import tuning
from .averages import average
from .bounds import Objective, quadratic_objective
from .calibration import Calibration, calibrate
from .learner import Trial
from .logistic import logistic


def steady(target: Objective) -> Objective:
    """An objective with about the same optimum, on which no sample pulls exponentially."""
    return quadratic_objective if target is quadratic_objective else logistic


def z_score(scores: Array, weights: tuple[Any, Any]) -> float:
    """The mean of (rows,) scores in standard errors, if they were independent and had mean 0."""
    pulls = (weights[0] + weights[1]) * scores
    return float(pulls.sum() / (np.linalg.norm(pulls) + 1e-30))


class Judged(NamedTuple):
    """Calibrated scores of the validation samples, each of which spans `steps` samples' time."""

    validation: "Validation"
    calibration: Calibration
    scores: Array
    steps: float

    def beats(
        self, other: "Judged", margin: float, least: float = 0, by_bound: bool = False
    ) -> bool:
        """Whether it gains `margin` standard errors, and the share `least` of the value.

        The judge is the `steady` objective, unless `by_bound`. Scores that span different times
        can only be compared by their bounds.
        """
        target = self.validation.target
        judge = target if by_bound or self.steps != other.steps else steady(target)
        new, old = (judge(each.scores, *each.validation.weights) for each in (self, other))
        gain = new.value / self.steps - (old.value + least * abs(old.value)) / other.steps
        # The smaller slope keeps one disastrous sample from hiding behind its own variance.
        slope = np.minimum(np.abs(new.slope), np.abs(old.slope))
        change = self.scores / self.steps - other.scores / other.steps
        return gain > margin * np.linalg.norm(slope * change) * max(self.steps, other.steps) ** 0.5


class Validation:
    """The samples of one block, or of several that are judged as one, and the bound's objective."""

    def __init__(self, blocks: Sequence[Block], target: Objective) -> None:
        self.size, self.target = sum(block.size for block in blocks), target
        self.weights = blocks[0].weights if len(blocks) == 1 else (1 / self.size, 1 / self.size)

    def judged(self, raw: Array, calibration: Calibration, steps: float = 1.0) -> Judged:
        """The (rows,) `raw` scores under a calibration, held below their `_ceiling`."""
        calibration = Calibration(calibration.factor, min(calibration.limit, self._ceiling(steps)))
        return Judged(self, calibration, calibration(raw), steps)

    def _ceiling(self, steps: float) -> float:
        """The largest score of a long window.

        A window can be lengthened until no reversal is seen, and the value is then far too high.
        So its scores stay well below the logarithm of the number of separate windows.
        """
        return max(np.log(self.size / steps), 1) if steps > 1 else np.inf

    def newton_factor(self, scores: Array) -> float:
        """One Newton step along the scores, which is the best factor if they are Gaussian."""
        u, v = self.weights
        variance = average(v, (scores - average(v, scores)) ** 2)
        return max(average(u + v, scores), 0) / (variance + 1e-30)

    def judge(self, trial: Trial, n_blocks: int, proof: float) -> Judged:
        """Calibrate a trial's score, and keep it small until the data have shown a signal.

        A score of pure noise lowers the value in proportion to its square, while it adds to the
        error only in proportion to its size.

        Args:
            trial: Its scores are those of these samples.
            n_blocks: How many blocks the observables have in all, since their noise adds up.
            proof: The mean score, in naive standard errors, that puts a signal beyond doubt.
        """
        raw, steps = np.concatenate(trial.scores).astype(np.float32, copy=False), trial.steps
        found = self.judged(raw, Calibration(), steps)
        if not trial.linear:
            # No score may exceed those that validation has judged.
            found = self.judged(raw, Calibration(1.0, float(np.abs(raw).max())), steps)
            rarest = steps / self.size / tuning.VALIDATE_EVERY
            factor, limit = calibrate(raw, self.weights, rarest, self._ceiling(steps))
            if self.target is quadratic_objective and factor:
                again = self.newton_factor(Calibration(factor, limit)(raw))
                factor, limit = again * factor, again * limit
            rival = self.judged(raw, Calibration(factor, limit), steps)
            # A faint signal cannot tell its own best factor, and the fit's prior knows better.
            if z_score(rival.scores, self.weights) / steps**0.5 > 2 * tuning.CLEAR:
                found = found if found.beats(rival, tuning.CLEAR) else rival
            elif rival.beats(found, tuning.RISKY_MARGIN):
                found = rival
        errors = z_score(found.scores, self.weights) / steps**0.5
        size = float(np.linalg.norm(raw)) + 1e-30
        if errors <= (0 if trial.expected else np.sqrt(2 * np.log(2 * n_blocks))):
            # All the record's squared scores then add up to 1, which costs under a standard error.
            most = min(1 / (size * np.sqrt(tuning.VALIDATE_EVERY * n_blocks)), 1)
        else:
            most = tuning.UNPROVEN_SIZE * np.sqrt(len(raw)) / size
            if errors > proof or found.calibration.factor <= most:
                return found
        return self.judged(raw, Calibration(float(most), tuning.UNPROVEN_SIZE), steps)
