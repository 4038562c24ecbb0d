"""How much of a series' bound may come from a drive with a strict period.

Such a drive is a clock whose phase never diffuses. Variables that follow it with different phases
look irreversible, however little heat they give off. `spectral_lines` finds it.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from . import segments
from .checks import Table, dense
from .rows import Array
from .spectral_lines import Halves, Lines, Spectra

SPECTRUM_ROWS = 2**15  # show a line that holds 0.5% of the variance
SPECTRUM_NUMBERS = 2**19  # of a wide table, so that the spectra stay a small part of the time
FEWEST_STEPS = 320  # give the bins that a sharp line is compared with
FEWEST_ROWS = 17  # in a piece, so that a half has bins on both sides of a line
FEWEST_CYCLES = 2  # in half a piece; lower bins also hold the mean step
AMPLE_CYCLES = 8  # in half a piece; over so many, most free rhythms lose some of their phase
SHORTENING = 4  # so that some half holds 8 to 32 cycles, over which mains hum keeps its phase
FEWEST_PIECES = 16  # among which a coherence can stand out from chance
ROUND_LENGTH = 64  # steps; a multiple of this has small prime factors


def bound(table: Table, lengths: Array, lag: int) -> float:
    """About the most that strict periods can add to the bound of a score that spans `lag` rows.

    A drive is seen if its phase runs on from segment to segment or restarts with each, or if each
    segment holds about four of its cycles. Its frequency and strength may wander, as hum's do.

    Args:
        table: (time, variables), the segments end to end.
        lengths: (segments,).
        lag: In rows.
    """
    views = _views(table, lengths)
    return max((_bound_in(view, lag, sparse.issparse(table)) for view in views), default=0.0)


def _views(table: Table, lengths: Array) -> Iterator[Spectra | Halves]:
    """The whole record, for faint lines; then ever shorter pieces, for lines that wander."""
    most_rows = min(SPECTRUM_ROWS, SPECTRUM_NUMBERS // table.shape[1])
    n_steps = _quick_length(min(table.shape[0] - 1, most_rows))
    if n_steps >= FEWEST_STEPS:
        ends = lengths.cumsum()
        yield Spectra(dense(table[: n_steps + 1]), joins=ends[ends <= n_steps] - 1)

    n_rows = min(segments.typical_length(lengths), most_rows // FEWEST_PIECES)
    if n_rows < FEWEST_ROWS:
        return
    pieces = _pieces(table, lengths, n_rows, count=most_rows // n_rows)
    # Over a few cycles a free rhythm looks strict. So once a longer view has tested the slow
    # frequencies, shorter pieces test only the fast ones.
    has_whole_spectrum = len(lengths) == 1 and n_steps >= FEWEST_STEPS
    fewest_cycles = AMPLE_CYCLES if has_whole_spectrum else FEWEST_CYCLES
    while pieces.shape[1] >= FEWEST_ROWS:
        yield Halves(pieces, fewest_cycles)
        if len(pieces) < FEWEST_PIECES:
            pieces = _cut(pieces, math.ceil(FEWEST_PIECES / len(pieces)))
        else:
            pieces = _cut(pieces, SHORTENING)
            fewest_cycles = AMPLE_CYCLES


def _pieces(table: Table, lengths: Array, n_rows: int, count: int) -> Array:
    """(pieces, n_rows, variables), up to `count` from all over the record, each in one segment."""
    pieces_per_segment = lengths // n_rows
    pieces_so_far = pieces_per_segment.cumsum()
    total = pieces_so_far[-1]
    chosen = np.linspace(0, total, min(count, total), endpoint=False, dtype=int)
    segment = pieces_so_far.searchsorted(chosen, "right")
    pieces_to_end = pieces_so_far[segment] - chosen
    firsts = lengths.cumsum()[segment] - n_rows * pieces_to_end
    rows = firsts[:, None] + np.arange(n_rows)
    return dense(table[rows.ravel()]).reshape(*rows.shape, -1)


def _cut(pieces: Array, n_parts: int) -> Array:
    """Each of the (pieces, time, variables) in so many shorter ones."""
    n_pieces, n_rows, n_variables = pieces.shape
    length = n_rows // n_parts
    return pieces[:, : n_parts * length].reshape(n_pieces * n_parts, length, n_variables)


def _quick_length(n_steps: int) -> int:
    """A little fewer, so that the Fourier transform is quick."""
    return n_steps - n_steps % ROUND_LENGTH


def _bound_in(view: Spectra | Halves, lag: int, is_sparse: bool) -> float:
    """From the lines of all the variables together or of each alone, whichever gives more."""
    n_variables = len(view.power)
    # Lines that are too faint in any one variable, as in spike trains, show in their sum.
    together = 0.0
    lines = view.lines(slice(None))
    if lines:
        # A short score cannot tell nearby frequencies apart, so it suffers the noise of them all.
        noise = _averaged(lines.noise, width=len(lines.noise) // lag) / n_variables
        together = _bound_of(Lines(lines.power, noise), view.frequency, lag)
    if is_sparse:
        return together

    each = 0.0
    for variable in range(n_variables):
        lines = view.lines(slice(variable, variable + 1))
        if lines:
            each += _bound_of(lines, view.frequency, lag)
    return max(together, each)


def _bound_of(lines: Lines, frequency: Array, lag: int) -> float:
    """Steps along the lines give 2 ⟨Δ²⟩/noise, as far as the level tells their phase."""
    signal_to_noise = np.mean(lines.power / lines.noise)
    share_of_level = lines.power @ (2 * np.sin(frequency / 2)) ** -2
    return float(2 * lag * signal_to_noise * min(2 * lag * share_of_level, 1))


def _averaged(noise: Array, width: int) -> Array:
    """For each bin, the mean of the `width` nearest ones."""
    width = max(width, 1)
    first = (np.arange(len(noise)) - width // 2).clip(0, len(noise) - width)
    running = np.append(0, noise.cumsum(dtype=float))
    return np.maximum((running[first + width] - running[first]) / width, noise.min())
