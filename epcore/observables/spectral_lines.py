"""Lines in the spectrum of a series' steps, which show a strict period.

A real oscillator also makes a peak, but its phase diffuses. `Spectra` tells the two apart by the
skirts that diffusion gives a peak. Short segments cannot resolve those, and a slowly wandering
frequency has skirts too. So `Halves` asks instead whether the phase lasts through a short piece.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .rows import Array

NEAR_BINS = np.r_[-12:-4, 5:13]  # just outside the taper's main lobe
FAR_BINS = np.r_[-80:-40, 41:81]
LINE = 30  # standard deviations above the near bins; noise does not get there
SKIRT = 4  # the same, of the near bins above the far ones; a diffusing phase gives 50
LEAKAGE = 1e-6  # share of a line's power that the taper and rounding may put in other bins
TAPER = 0.35875, -0.48829, 0.14128, -0.01168  # the four-term window of Harris (1978)
DEVIATION_PER_MEDIAN = 1.48  # a Gaussian's standard deviation over its median deviation

MAIN_LOBE = 2  # bins on either side, over which Hann's taper spreads a line
COHERENT = 8  # a squared mean product over its squared error; chance gives it once in e^8 bins
BUMP = 1.3  # the noise under a line may be so many times that beside it, in a curved spectrum
BUMP_ERRORS = 4  # standard errors more; generous, since a missed line gives a false limit
WANDERING = 0.03  # share of its coherence that mains hum may lose, as its frequency varies


class Lines(NamedTuple):
    """The lines of one spectrum. Each array is (bins,).

    Attributes:
        power: What the lines add to each bin; 0 in most.
        noise: The power between them.
    """

    power: Array
    noise: Array


class Spectra:
    """The power of some variables' steps over a long record.

    Args:
        table: (time, variables).
        joins: The rows whose next step is left out, since it leads to another segment.

    Attributes:
        power: (variables, bins). A row adds up to the variance of the steps.
        frequency: (bins,), in radians a row.
    """

    def __init__(self, table: Array, joins: Array) -> None:
        steps = _scaled_steps(table[None])[0]
        n_steps = steps.shape[1]
        steps[:, joins] = 0
        steps -= steps.sum(axis=1, keepdims=True) / max(n_steps - len(joins), 1)
        steps[:, joins] = 0
        phase = 2 * np.pi * np.arange(n_steps) / n_steps
        taper = np.cos(np.outer(phase, np.arange(len(TAPER)))) @ TAPER
        self.power = np.abs(_amplitudes(steps, taper), dtype=float) ** 2
        self.frequency = _frequencies(n_steps)

    def lines(self, variables: slice) -> Lines | None:
        """Those of these variables' summed spectrum, if its highest or sharpest peak is a line."""
        power = self.power[variables].sum(axis=0)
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
            if stands_out and not has_skirts:
                noise = median / (1 - scatter**2 / 3)  # the mean of a gamma distribution
                is_line = power > (1 + LINE * scatter) * noise  # the peak and its harmonics
                return Lines(np.where(is_line, power - noise, 0), noise)
        return None


class Halves:
    """The Fourier amplitudes of some variables' steps, compared between the halves of each piece.

    Args:
        pieces: (pieces, time, variables). A period's phase may start anew in each.
        fewest_cycles: That a line must make in half a piece.

    Attributes:
        power: (variables, bins). A row adds up to the variance of the steps.
        products: (pieces, variables, bins), the second half's amplitude times the conjugate of the
            first's. For a strict period they are the same in every piece.
        frequency: (bins,), in radians a row.
    """

    def __init__(self, pieces: Array, fewest_cycles: int) -> None:
        steps = _scaled_steps(pieces)
        steps -= steps.mean(axis=(0, 2), keepdims=True)
        n_steps = steps.shape[2] // 2
        taper = np.hanning(n_steps + 1)[:-1]
        first = _amplitudes(steps[..., :n_steps], taper)
        second = _amplitudes(steps[..., -n_steps:], taper)
        self.power = np.mean(np.abs(first) ** 2 + np.abs(second) ** 2, axis=0, dtype=float) / 2
        self.products = second * first.conj()
        self.fewest_cycles = fewest_cycles
        self.frequency = _frequencies(n_steps)

    def lines(self, variables: slice) -> Lines | None:
        """The coherent peaks of these variables' summed spectrum that lose none of their phase."""
        products = self.products[:, variables].sum(axis=1, dtype=complex)
        n_pieces = len(products)
        coherent = np.abs(products.mean(axis=0))
        squared_error = np.mean(np.abs(products) ** 2, axis=0) / n_pieces
        is_peak = coherent == ndimage.maximum_filter1d(coherent, 2 * MAIN_LOBE + 1)
        is_peak &= coherent**2 > COHERENT * squared_error
        is_peak[: self.fewest_cycles] = False
        if not is_peak.any():
            return None

        # A diffusing phase leaves more incoherent power under its peak than there is beside it.
        power = self.power[variables].sum(axis=0)
        noise = np.maximum(power - coherent, LEAKAGE * power.max())
        padded = np.pad(noise, MAIN_LOBE, mode="reflect")
        beside = np.maximum(padded[: -2 * MAIN_LOBE], padded[2 * MAIN_LOBE :])
        most_noise = (BUMP + BUMP_ERRORS / np.sqrt(n_pieces)) * beside + WANDERING * coherent
        is_line = is_peak & (noise < most_noise)
        return Lines(coherent * ndimage.binary_dilation(is_line), noise)


def _scaled_steps(pieces: Array) -> Array:
    """(pieces, variables, steps) of the variables that vary, in their own standard deviations."""
    precision = np.float32 if pieces.dtype == bool else float
    levels = pieces.swapaxes(1, 2).astype(precision, order="C")
    size = np.sqrt(levels.var(axis=2).mean(axis=0))
    varies = size > 0
    return np.diff(levels)[:, varies] / size[varies, None]


def _amplitudes(steps: Array, taper: Array) -> Array:
    """Along the last axis, scaled so that their squares add up to the variance of the steps."""
    scale = np.sqrt(2 / (len(taper) * taper @ taper))
    return fft.rfft(steps * (scale * taper).astype(steps.dtype))


def _frequencies(n_steps: int) -> Array:
    """The mean step counts as the slowest cycle."""
    return 2 * np.pi * fft.rfftfreq(n_steps).clip(min=1 / n_steps)


def _running_median(power: Array) -> Array:
    """For each bin, the median of its group. The few bins that are left over join the last."""
    size = len(FAR_BINS)
    n_groups = len(power) // size
    medians = np.median(power[: n_groups * size].reshape(n_groups, size), axis=1)
    return medians[(np.arange(len(power)) // size).clip(max=n_groups - 1)]


def _around(power: Array, bins: Array) -> Array:
    return power[bins[(bins > 0) & (bins < len(power))]]
