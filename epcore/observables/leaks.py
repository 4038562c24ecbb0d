"""Ways in which a real-valued table is irreversible only by the way that it was put together.

None can be undone here, so each gives a reason for which no rate is claimed.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from . import segments
from .rows import Array

TIE_STEPS = 1, 3, 11, 31  # spans within which a tie is sought; smoothed derivatives need long ones
ROWS_PER_TERM = 10  # with fewer, chance alone fits a tie closely
REDUNDANT = 1e-10  # variance of a combination of standardised variables that is only rounding
EXACT = 1e-3  # of a tie's variance in reverse, for each step; dynamics need 250 nats a step for it

SLIVER = 0.05  # of the root-mean-square step; 4% of Gaussian steps are so small
SLIVER_SHARE = 0.25  # of the steps; the weightings of large steps act only from about a half
SLIVER_CHANGE = 0.1  # share by which a trend may change from one pause to the next
FEWEST_PAUSES = 20  # so many continuous values are never so alike
WATCHED_NUMBERS = 2**19  # at the start of the table

SHORTEST_TRIAL = 5  # rows
FEWEST_TRIALS = 20  # with many fewer, the sign test of their joins could never pass
JOIN = 2  # a join's mean square step exceeds that of every other row by this factor
AGREEING = 4  # standard errors, in the sign test that joins are longer than the median step

PROBES = 32  # pieces of the record whose copies are sought
SEARCHED_ROWS = 2**16  # of long segments only the beginnings are compared, to save time
SEARCHED_ROWS_PER_SEGMENT = 2000  # but epochs are compared whole
PROBE_NUMBERS = 256  # in a piece; a copy that correlates by 0.6 then stands out
FEWEST_PROBE_NUMBERS = 48  # with fewer, not even a perfect copy does
PROBE_VARIABLES = 8  # more would mostly repeat these, as neighbouring electrodes do
PREDICTING_STEPS = 6  # of an autoregression, which takes out what smoothness alone would match
PREDICTION_RIDGE = 1e-3  # keeps it from amplifying bands that a filter has emptied
MOST_COPIES = 30  # of one piece; a pattern that is matched more often belongs to the dynamics
STANDS_OUT = 2.5  # standard deviations above the best of the other matches; chance gives about 1
COPIED_SHARE = 0.25  # of the probes


def derived_variable(table: Array, lengths: Array, parity: Array, names: Sequence[str]) -> str:
    """Why no rate can be given, if nearby rows obey an equation that their reverse breaks; else "".

    That is so if one column is another's difference, speed or delayed copy. The divergence between
    the two directions is then infinite.

    Args:
        table: (time, variables), the segments end to end.
        lengths: (segments,).
        parity: (variables,), −1 where time reversal flips the sign.
        names: One for each variable.
    """
    width = table.shape[1]
    if width == 1:
        return ""
    for steps in TIE_STEPS:
        starts = segments.thinned(segments.starts(lengths, steps), width)
        if len(starts) < ROWS_PER_TERM * width * (steps + 1):
            break
        forward = table[starts[:, None] + np.arange(steps + 1)].astype(float)
        reverse = parity * forward[:, ::-1]
        weights = _tie(forward, reverse, EXACT / steps)
        if weights is None and steps == 1:
            weights = _tie(_squares(forward), _squares(reverse), EXACT)
        if weights is not None:
            first, second = np.sort(np.argsort(weights)[-2:])
            return (
                f"{names[first]} and {names[second]} are tied exactly from row to row, as a "
                "variable is to its difference, its speed or a delayed copy. That alone makes the "
                "table irreversible, so no rate is claimed. Leave out derived variables, and "
                "declare a measured velocity as odd."
            )
    return ""


def _squares(pairs: Array) -> Array:
    """Of (samples, 2, variables) states and of their steps. A squared speed is a sum of these."""
    return np.concatenate([pairs, np.diff(pairs, axis=1)], axis=1) ** 2


def _tie(forward: Array, reverse: Array, share: float) -> Array | None:
    """Each variable's weight in a combination that barely varies forwards, or None if none does.

    Args:
        forward: (samples, terms of each variable, variables).
        reverse: The same terms, for the reversed samples.
        share: Of the combination's variance in reverse, below which it counts as constant.
    """
    sides = [side.reshape(len(side), -1) for side in (forward, reverse)]
    ahead, back = (np.cov(side, rowvar=False) for side in sides)
    size = np.sqrt(np.diag(ahead + back))
    rounding = REDUNDANT * np.abs(sides[0]).max(axis=0)
    unit = 1 / np.where(size > rounding, size, np.inf)
    variances, axes = np.linalg.eigh((ahead + back) * np.outer(unit, unit))
    kept = variances > REDUNDANT
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    shares, directions = np.linalg.eigh(whitening.T @ (ahead * np.outer(unit, unit)) @ whitening)
    if not kept.any() or shares[0] > share:
        return None
    weights = (whitening @ directions[:, 0]).reshape(forward.shape[1:])
    return np.abs(weights).sum(axis=0)


def detrended_levels(table: Array, names: Sequence[str]) -> str:
    """Why no rate can be given, if a coarsely digitised variable has lost a trend; else "".

    While such a variable stays on one level, it now creeps along the trend, and never back.
    """
    steps = np.diff(table[: WATCHED_NUMBERS // table.shape[1] + 2].astype(float), axis=0)
    size = np.sqrt(np.mean(steps**2, axis=0))
    is_sliver = (np.abs(steps) > REDUNDANT * size) & (np.abs(steps) < SLIVER * size)
    for column in np.flatnonzero(is_sliver.mean(axis=0) > SLIVER_SHARE).tolist():
        begins = 1 + np.flatnonzero(is_sliver[1:, column] & ~is_sliver[:-1, column])
        slivers = steps[begins, column]
        are_alike = np.abs(np.diff(slivers)) < SLIVER_CHANGE * np.abs(slivers[1:])
        if len(slivers) >= FEWEST_PAUSES and are_alike.mean() > 1 / 2:
            return (
                f"{names[column]} keeps to a few levels, but creeps steadily while on each, as a "
                "digitised signal does once it is detrended. The creep is never reversed, so no "
                "rate is claimed. Pass the signal as it was digitised."
            )
    return ""


def joined_trials(table: Array, lengths: Array) -> str:
    """Why no rate can be given, if the first segment jumps at a fixed period; else "".

    Trials that were joined end to end do that. Each join then holds the EP of the time that was cut
    out. If every trial starts from its baseline, the jump back is also never reversed.
    """
    series = table[: min(lengths[0], WATCHED_NUMBERS // table.shape[1])].astype(float)
    if len(series) < SHORTEST_TRIAL * FEWEST_TRIALS:
        return ""
    squares = np.diff(series, axis=0) ** 2
    usual = squares.mean(axis=0)
    sizes = squares @ (1 / np.where(usual > 0, usual, np.inf))
    period = _period_of_jumps(sizes)
    trials = sizes[: len(sizes) // period * period].reshape(-1, period)
    by_phase = trials.mean(axis=0)
    second, largest = np.sort(by_phase)[-2:]
    # One glitch can raise a mean, so most of the trials must agree.
    surplus = np.sign(trials[:, by_phase.argmax()] - np.median(sizes)).sum()
    if largest <= JOIN * second or surplus <= AGREEING * np.sqrt(len(trials)):
        return ""
    return (
        f"The record jumps once in every {period} rows, as it does where trials were joined end to "
        "end, or a reading is held. It has no steady state, so no rate is claimed. Pass trials as "
        "a list of segments, and each reading once."
    )


def _period_of_jumps(sizes: Array) -> int:
    """The shortest lag at which the autocorrelation has one of its sharpest peaks."""
    padded_length = 2 * fft.next_fast_len(len(sizes), real=True)
    correlation = fft.irfft(np.abs(fft.rfft(sizes - sizes.mean(), padded_length)) ** 2)
    lags = np.arange(SHORTEST_TRIAL, len(sizes) // FEWEST_TRIALS + 2)
    sharpness = correlation[lags] - np.maximum(correlation[lags - 1], correlation[lags + 1])
    # Multiples of the period peak as sharply as the period itself.
    is_sharp = sharpness >= sharpness.max() / 2
    return int(lags[is_sharp.argmax()])


def near_copies(table: Array, lengths: Array, is_copy: Array) -> str:
    """Why no rate can be given, if segments nearly repeat parts of one another; else "".

    Such copies leak the training samples into the held-out ones. Some pieces of the record are
    compared with all of it, by the signs of what their past could not predict. Rows that `is_copy`
    marks are known to be exact copies, and are left out here as in the fit.
    """
    columns = np.linspace(0, table.shape[1] - 1, min(table.shape[1], PROBE_VARIABLES)).astype(int)
    size = min(PROBE_NUMBERS // len(columns), segments.typical_length(lengths) // 2)
    if len(lengths) < 2 or size * len(columns) < FEWEST_PROBE_NUMBERS:
        return ""
    longest = max(SEARCHED_ROWS // len(lengths), SEARCHED_ROWS_PER_SEGMENT)
    searched = segments.starts(lengths, np.maximum(lengths - longest, 0))
    table = table[searched[:, None], columns]
    is_copy = is_copy[searched]
    lengths = np.minimum(lengths, longest)
    starts = segments.starts(lengths, size + PREDICTING_STEPS)
    starts = starts[~is_copy[starts + PREDICTING_STEPS]]
    if len(starts) < MOST_COPIES * PROBES:
        return ""
    signs = np.column_stack([_signs_of_surprises(column) for column in table.T])
    signs[is_copy[PREDICTING_STEPS:-1]] = 0
    pieces = sliding_window_view(signs.ravel(), size * len(columns))[:: len(columns)]
    probed = np.random.default_rng(0).choice(starts, PROBES, replace=False)
    probes = pieces[probed]
    matches = np.hstack([probes @ np.array(part).T for part in segments.chunks(pieces)])
    n_copied = 0
    for row, match in zip(probed, matches, strict=True):
        match[max(row - size, 0) : row + size] = 0  # the probe itself
        rival = np.partition(match, -MOST_COPIES)[-MOST_COPIES]
        if match.max() - rival > STANDS_OUT * match.std():
            n_copied += 1
    if n_copied < COPIED_SHARE * PROBES:
        return ""
    return (
        "Segments nearly repeat parts of one another, as overlapping epochs that were filtered one "
        "by one do, or two versions of a recording. Held-out samples are then not new, so the "
        "p-value is void and no rate is claimed. Pass each part of the recording once."
    )


def _signs_of_surprises(values: Array) -> Array:
    """Of the errors in predicting each step from those before it; 0 where nothing moves."""
    steps = np.diff(values.astype(float))
    recent = sliding_window_view(steps, PREDICTING_STEPS + 1)
    some = recent[segments.thinned(np.arange(len(recent)), PREDICTING_STEPS)]
    moments = some.T @ some
    ridge = PREDICTION_RIDGE * (moments[0, 0] or 1) * np.eye(PREDICTING_STEPS)
    weights = np.linalg.solve(moments[:-1, :-1] + ridge, moments[:-1, -1])
    errors = np.correlate(steps, np.append(-weights, 1))
    return np.where(recent[:, -1] != 0, np.sign(errors), 0).astype(np.float32)
