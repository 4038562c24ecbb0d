"""Telling readings at uneven times from a list of jumps, for the readers and for `Jumps`."""

import numpy as np
import pandas as pd

from epcore.observables.protocol import Array

_NEARLY_BY_CHANCE = 0.8  # of the repeats that independent readings would have
_CLEAR_EXCESS = 2  # standard errors; readings show here long before they fake an arrow
_GAP_DIGITS = 2  # in units of the mean gap; gaps that agree so far are even


def are_uneven_readings(states: Array, gaps: Array, is_jump: Array) -> bool:
    """Whether rows are readings at uneven times, whose dwells have an arrow even in equilibrium.

    Readings of a reversible process repeat at least as often as by chance, and a longer gap is
    likelier to end in a change. Yet the gap after a change is no shorter than others, as it is if
    rows were added within visits. Each argument has an entry for each pair of consecutive rows.
    """
    _, number, counts = np.unique(states, return_inverse=True, return_counts=True)
    by_chance = np.sum((counts / len(states)) ** 2)
    if np.mean(~is_jump) < _NEARLY_BY_CHANCE * by_chance or not gaps.any():
        return False
    rounded = np.round(gaps / gaps.mean(), _GAP_DIGITS)
    ranks = pd.Series(rounded).groupby(states).rank().to_numpy()
    n_alike = counts[number]
    ranks = (ranks - (n_alike + 1) / 2) / n_alike
    error = ranks.std() * is_jump.std() * np.sqrt(len(ranks))
    before_changes = ranks @ is_jump
    after_changes = ranks[1:] @ is_jump[:-1]
    return bool(before_changes > max(_CLEAR_EXCESS * error, -2 * after_changes))
