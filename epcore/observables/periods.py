"""How much of a series' bound may come from a drive with a strict period.

Such a drive is a clock whose phase never diffuses. Variables that follow it with different phases
look irreversible, however little heat they give off. It shows as lines in the spectrum of the
steps, which lack the skirts that a diffusing phase would give them.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from . import segments
from .checks import Table, dense
from .rows import Array

SPECTRUM_ROWS = 2**15  # show a line that holds 0.5% of the variance
SPECTRUM_NUMBERS = 2**19  # of a wide table, so that the spectra stay a small part of the time
FEWEST_STEPS = 320  # give the bins that a line is compared with
ROUND_LENGTH = 64  # steps; a multiple of this has small prime factors
NEAR_BINS = np.r_[-12:-4, 5:13]  # just outside the taper's main lobe
FAR_BINS = np.r_[-80:-40, 41:81]
LINE = 30  # standard deviations above the near bins; noise does not get there
SKIRT = 4  # the same, of the near bins above the far ones; a diffusing phase gives 50
LEAKAGE = 1e-6  # share of a line's power that the taper and rounding may put in other bins
FEWEST_CYCLES = 32  # in one segment of many; a slower oscillator's skirts are lost in its noise
TAPER = 0.35875, -0.48829, 0.14128, -0.01168  # the four-term window of Harris (1978)
DEVIATION_PER_MEDIAN = 1.48  # a Gaussian's standard deviation over its median deviation


class Spectra(NamedTuple):
    """Of some variables' steps, in units of each variable's own variance.

    Attributes:
        power: (variables, bins). A row adds up to the variance of the steps.
        frequency: (bins,), in radians a row.
    """

    power: Array
    frequency: Array


class Lines(NamedTuple):
    """The lines of one spectrum. Each array is (bins,).

    Attributes:
        power: What the lines add to each bin; 0 in most.
        noise: The power between them.
    """

    power: Array
    noise: Array


def bound(table: Table, lengths: Array, lag: int) -> float:
    """About the most that strict periods can add to the bound of a score that spans `lag` rows.

    A drive is seen if its phase runs on from segment to segment or restarts with each, or if each
    segment holds enough of its cycles.

    Args:
        table: (time, variables), the segments end to end.
        lengths: (segments,).
        lag: In rows.
    """
    most_rows = min(SPECTRUM_ROWS, SPECTRUM_NUMBERS // table.shape[1])
    ends = lengths.cumsum()
    n_steps = _quick_length(min(table.shape[0] - 1, most_rows))
    if n_steps < FEWEST_STEPS:
        return 0.0
    is_sparse = sparse.issparse(table)
    start = dense(table[: n_steps + 1])
    spectra = _spectra(start[None], joins=ends[ends <= n_steps] - 1)
    found = _bound_in(spectra, lag, fewest_cycles=1, is_sparse=is_sparse)

    n_steps = _quick_length(min(segments.typical_length(lengths) - 1, most_rows))
    if len(lengths) == 1 or n_steps < FEWEST_STEPS:
        return found
    firsts = (ends - lengths)[lengths > n_steps][: most_rows // n_steps]
    pieces = np.array([dense(table[first : first + n_steps + 1]) for first in firsts])
    spectra = _spectra(pieces, joins=ends[:0])
    return max(found, _bound_in(spectra, lag, fewest_cycles=FEWEST_CYCLES, is_sparse=is_sparse))


def _quick_length(n_steps: int) -> int:
    """A little fewer, so that the Fourier transform is quick."""
    return n_steps - n_steps % ROUND_LENGTH


def _bound_in(spectra: Spectra, lag: int, *, fewest_cycles: int, is_sparse: bool) -> float:
    """From the lines of all the variables together or of each alone, whichever gives more."""
    # Lines that are too faint in any one variable, as in spike trains, show in their sum.
    together = 0.0
    lines = _lines(spectra.power.sum(axis=0), fewest_cycles)
    if lines:
        # A short score cannot tell nearby frequencies apart, so it suffers the noise of them all.
        noise = _averaged(lines.noise, width=len(lines.noise) // lag) / len(spectra.power)
        together = _bound_of(Lines(lines.power, noise), spectra.frequency, lag)
    if is_sparse:
        return together

    each = 0.0
    for power in spectra.power:
        lines = _lines(power, fewest_cycles)
        if lines:
            each += _bound_of(lines, spectra.frequency, lag)
    return max(together, each)


def _spectra(pieces: Array, joins: Array) -> Spectra:
    """Averaged over (pieces, time, variables), without the steps that leave the rows `joins`."""
    precision = np.float32 if pieces.dtype == bool else float
    levels = pieces.swapaxes(1, 2).astype(precision, order="C")
    steps = np.diff(levels)
    n_steps = steps.shape[2]
    steps[..., joins] = 0
    steps -= steps.sum(axis=2, keepdims=True) / max(n_steps - len(joins), 1)
    steps[..., joins] = 0
    phase = 2 * np.pi * np.arange(n_steps) / n_steps
    taper = np.cos(np.outer(phase, np.arange(len(TAPER)))) @ TAPER
    steps *= taper.astype(precision)
    power = np.mean(np.abs(fft.rfft(steps)) ** 2, axis=0)
    variance = levels.var(axis=2).mean(axis=0)
    varies = variance > 0
    power = power[varies] / variance[varies, None]
    power *= 2 / (n_steps * taper @ taper)
    return Spectra(power, frequency=phase[: power.shape[1]].clip(min=phase[1]))


def _lines(power: Array, fewest_cycles: int) -> Lines | None:
    """Those of a spectrum whose highest or sharpest peak is a line; else None."""
    if not power.any():
        return None
    median = _running_median(power) + 1e-30 * power.max()
    relative = power / median
    # The relative scatter is 1 in one variable's spectrum, and less in a sum of many.
    usual_scatter = DEVIATION_PER_MEDIAN * np.median(np.abs(relative - 1))
    for heights in power, relative:
        peak = 1 + int(heights[1:].argmax())
        near = _around(power, peak + NEAR_BINS)
        far = _around(power, peak + FAR_BINS)
        scatter = min(max(usual_scatter, near.std() / (near.mean() + 1e-300)), 1)
        stands_out = power[peak] > (1 + LINE * scatter) * near.mean()
        has_skirts = near.mean() > (1 + SKIRT * scatter) * far.mean() + LEAKAGE * power[peak]
        if stands_out and not has_skirts and peak >= fewest_cycles:
            noise = median / (1 - scatter**2 / 3)  # the mean of a gamma distribution
            is_line = power > (1 + LINE * scatter) * noise  # the peak and its harmonics
            return Lines(np.where(is_line, power - noise, 0), noise)
    return None


def _bound_of(lines: Lines, frequency: Array, lag: int) -> float:
    """Steps along the lines give 2 ⟨Δ²⟩/noise, as far as the level tells their phase."""
    signal_to_noise = np.mean(lines.power / lines.noise)
    share_of_level = lines.power @ (2 * np.sin(frequency / 2)) ** -2
    return float(2 * lag * signal_to_noise * min(2 * lag * share_of_level, 1))


def _running_median(power: Array) -> Array:
    """For each bin, the median of its group. The few bins that are left over join the last."""
    size = len(FAR_BINS)
    n_groups = len(power) // size
    medians = np.median(power[: n_groups * size].reshape(n_groups, size), axis=1)
    return medians[(np.arange(len(power)) // size).clip(max=n_groups - 1)]


def _averaged(noise: Array, width: int) -> Array:
    """For each bin, the mean of the `width` nearest ones."""
    width = max(width, 1)
    first = (np.arange(len(noise)) - width // 2).clip(0, len(noise) - width)
    running = np.append(0, noise.cumsum(dtype=float))
    return np.maximum((running[first + width] - running[first]) / width, noise.min())


def _around(power: Array, bins: Array) -> Array:
    return power[bins[(bins > 0) & (bins < len(power))]]
