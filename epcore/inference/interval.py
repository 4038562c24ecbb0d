"""Standard errors and intervals from the scatter between stretches."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtr, stdtrit

from ..observables.protocol import Array
from . import tuning
from .tail import Tail


def jackknife(statistic: Callable[[Array], Array], n_stretches: int) -> tuple[float, int]:
    """(standard error, degrees of freedom), leaving out one stretch at a time.

    `statistic` maps a (cases, stretches) array of 0 and 1 to its value on each case's stretches.
    While neighbouring stretches are correlated, they are merged in pairs.
    """
    groups, stderr = n_stretches, 0.0
    while True:
        group = np.arange(n_stretches) * groups // n_stretches
        without = statistic((group != np.arange(groups)[:, None]).astype(float))
        without -= without.mean()
        stderr = max(stderr, float(np.sqrt((groups - 1) * np.mean(without**2))))
        by_chance = tuning.CORRELATED * (without @ without) / np.sqrt(groups)
        if groups < tuning.FEWEST_STRETCHES or without[1:] @ without[:-1] <= by_chance:
            return stderr, groups - 1
        groups //= 2


def with_shared_noise(value: float, stderr: float) -> float:
    """Cross-fitting multiplies each two folds' noise twice: once as either scores the other.

    The jackknife takes the two for independent. Without a signal it so finds half the variance.
    """
    return float(np.hypot(stderr, stderr**2 / (np.hypot(stderr, max(value, 0)) or 1)))


def fitting_loss(value: float, in_sample: float) -> float:
    """Noise in θ lowers the held-out value about as much as it raises the in-sample one."""
    return max(in_sample - value, 0) / 2


def resolution(n_terms: int, n_transitions: float) -> float:
    """The Σ_g that could go unnoticed. In pure noise, fitting gives 2d/n ± 2√(2d)/n."""
    return tuning.CLEAR * 2 * float(np.sqrt(2 * n_terms)) / n_transitions


def exposure(tail: Tail | None, missed: float) -> float:
    """How far the dual would fall had `missed` more reversals been seen, among the top scores.

    No scatter between stretches reveals a reverse event that is too rare to have been seen.
    """
    if tail is None:
        return 0.0
    beyond = tail.unanswered[tail.unanswered > tail.top]
    limits = np.append(beyond, tail.top)  # capping scores at one of these limits the damage
    capped_away = np.cumsum(limits) - np.arange(1, len(limits) + 1) * limits
    unseen = np.logaddexp(0, limits - tail.top + np.log(missed / tail.weight))
    return float((capped_away / tail.n_forward + unseen).min())


def interval(
    value: float, stderr: float, freedom: int, loss: float = 0.0, unseen: float = 0.0
) -> tuple[float, float]:
    """A 95% interval, widened by two things that the standard error does not see.

    `unseen` is the possible effect of reverse events missing from the data. `loss` is how far
    fitting θ on finite data is expected to lower the value; it makes the lower end err less often
    still, and the upper end takes up what is left of the 5%.
    """
    reach = float(stdtrit(freedom, 1 - tuning.SIGNIFICANCE / 2 / tuning.CAUTION))
    low_errs = stdtr(freedom, -reach - loss / stderr) if stderr > 0 else 0.0
    high = value + loss + float(stdtrit(freedom, 1 - tuning.SIGNIFICANCE + low_errs)) * stderr
    return value - float(np.hypot(reach * stderr, unseen)), high
