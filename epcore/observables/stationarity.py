"""Warnings about data that do not come from one steady state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import fdtri

from . import segments, tuning
from .checks import dense
from .rows import WRITTEN_OUT, Array


def drift_warning(values: Any, names: Sequence[str]) -> tuple[str, ...]:
    """Warn of columns of a (time, variables) table whose level or spread moves over the record."""
    n_parts = 3 * tuning.FEWEST_ROWS  # enough in each third to show how much a level scatters
    length = values.shape[0] // n_parts
    if length < tuning.FEWEST_ROWS:
        return ()
    rows, moments = np.arange(0, length, -(-length // tuning.ENOUGH_ROWS)), []
    mean = np.full(len(rows), 1 / len(rows))
    for index in range(n_parts):
        part = values[index * length + rows].astype(float)
        # Measured from the first row, a large offset costs the squares no accuracy.
        part = sparse.csr_array(part) if sparse.issparse(part) else part - values[0]
        moments.append([mean @ part, mean @ part**2])
    levels, squares = np.swapaxes(moments, 0, 1)
    spreads = np.sqrt(np.maximum(squares - levels**2, 0))
    size = spreads.mean(axis=0)
    drifting = np.flatnonzero(_wanders(levels, size) | _wanders(spreads, 2 * size))
    if not drifting.size:
        return ()
    shown = ", ".join(names[index] for index in drifting[:3])
    return (
        f"The series drifts in {drifting.size} variable(s), such as {shown}. The bound assumes a "
        "steady state: remove the trend or the transient, or analyse shorter periods separately.",
    )


def _wanders(parts: Array, size: Array) -> Array:
    """Whether each column of (parts, variables) has a sizeable trend, or is a slow random walk."""
    thirds = parts.reshape(3, len(parts) // 3, -1)
    change = np.ptp(thirds.mean(axis=1), axis=0)
    noise = np.sqrt(2 * thirds.var(axis=1, ddof=1).mean(axis=0) / thirds.shape[1])
    smooth = (np.diff(parts, axis=0) ** 2).mean(axis=0) < tuning.DRIFT_SMOOTH * parts.var(axis=0)
    return (change > tuning.DRIFT_SIZE * size) & ((change > tuning.CLEAR * noise) | smooth)


def segment_warnings(table: Any, lengths: Array, even: Array) -> tuple[str, ...]:
    """Warn of real-valued segments that spread from one origin, or that have different means.

    Args:
        table: (time, variables), the segments end to end. Only the first million numbers are
            examined, and about `tuning.ENOUGH_ROWS` segments at most.
        lengths: (segments,).
        even: (variables,), whether time reversal leaves each one's sign alone.
    """
    n_whole = lengths[: tuning.ENOUGH_ROWS].cumsum().searchsorted(WRITTEN_OUT / table.shape[1])
    lengths = lengths[: max(n_whole, 1) + 1]
    table, ends = dense(table[: lengths.sum()])[:, even], lengths.cumsum()
    several = (1 - tuning.BULK) * table.shape[1]  # fewer variables may stand out by chance

    # An F-test of the variance across segments, at their ends against their starts. A mean and a
    # median deviation make it err on the quiet side for heavy tails and for counts.
    first, last = (table[rows] - np.median(table[rows], 0) for rows in (ends - lengths, ends - 1))
    by_chance = fdtri(len(lengths) - 1, len(lengths) - 1, 1 - tuning.OUTLYING_CHANCE)
    needed = np.sqrt(tuning.NOTABLE * by_chance) * np.abs(first).mean(axis=0)
    if np.count_nonzero(np.median(np.abs(last), axis=0) > needed) > several:
        return (
            "The segments start close together and then spread, so they are not in a steady state, "
            "and the spreading itself is irreversible. If they are tracks that were shifted to a "
            "common origin, use the original positions; else drop the start of each.",
        )

    # Short pieces of a slow series differ in their means too, so the segments must be many
    # correlation times long. That time is about twice the variance over the mean squared step.
    deviations = segments.centred(table, lengths, True)
    within, between = deviations.var(axis=0), (table - deviations).var(axis=0)
    steps = np.delete(np.diff(deviations, axis=0), ends[:-1] - 1, axis=0)
    settled = np.sum(steps**2, axis=0) / len(lengths) > tuning.FEWEST_ROWS * 2 * within
    if np.count_nonzero(settled & (between > within)) > several:
        return (
            "The segments have different means, which can hide entropy production. If the "
            "offsets mean nothing, as between people or sessions: Pass centre_segments=True.",
        )
    return ()
