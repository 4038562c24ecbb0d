"""From states and the times at which they were entered to jumps and the dwells between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epcore.observables.protocol import Array

from .._uneven_readings import are_uneven_readings

Runs = ArrayLike | Sequence[ArrayLike]


class Visits(NamedTuple):
    """The jumps of all runs, laid end to end. Each array is (jumps,).

    Attributes:
        labels: The names of the states, in the order of their numbers.
        source, target: The numbers of the states before and after each jump.
        dwell: The time until the next jump. It is NaN after a run's last, where it is censored.
        run: The number of each jump's run.
        elapsed: The observed time that goes with each jump. These add up to the whole record's.
        are_readings: Whether the states seem to be read at uneven times. The dwells are then all 1.
    """

    labels: tuple[str, ...]
    source: Array
    target: Array
    dwell: Array
    run: Array
    elapsed: Array
    are_readings: bool


def visits_of(states: Runs, times: Runs) -> Visits:
    """Check what `Jumps` was given, and find the jumps in it."""
    labels, clock, run = _joined(states, times)
    codes, names = _numbered(labels)
    is_within_run = np.diff(run) == 0
    _check_times(clock, run, is_within_run)

    rows = 1 + np.flatnonzero(is_within_run & (np.diff(codes) != 0))
    if not len(rows):
        raise ValueError("The state never changes, so there are no jumps. Record for longer.")
    is_last = np.append(np.diff(run[rows]) != 0, True)
    dwell = np.where(is_last, np.nan, np.diff(clock[rows], append=np.nan))

    elapsed = np.nan_to_num(dwell)
    last_rows = rows[is_last]
    unused = _run_durations(clock, run, rows) - np.bincount(run[rows], elapsed, run[-1] + 1)
    # What is left are the censored dwells, and the runs without a jump. The nearest run takes them.
    takers = run[last_rows].searchsorted(np.arange(len(unused))).clip(max=len(last_rows) - 1)
    elapsed[is_last] = np.bincount(takers, unused.clip(min=0))
    if not elapsed.any():
        raise ValueError("No time passes. Give the time at which each state was entered.")
    are_readings = are_uneven_readings(
        codes[:-1][is_within_run],
        gaps=np.diff(clock)[is_within_run],
        is_jump=np.diff(codes)[is_within_run] != 0,
    )
    return Visits(
        names,
        source=codes[rows - 1],
        target=codes[rows],
        dwell=np.where(is_last, np.nan, 1.0) if are_readings else dwell,
        run=run[rows],
        elapsed=elapsed,
        are_readings=are_readings,
    )


def _run_durations(clock: Array, run: Array, jump_rows: Array) -> Array:
    """How long each run was observed: (runs,).

    A run that ends with a jump does not say how long its last dwell was watched. To leave that
    time out would raise the rate. In a steady state it is as long as the first, on average.
    """
    first_rows = run.searchsorted(np.arange(run[-1] + 1))
    last_rows = np.append(first_rows[1:], len(run)) - 1
    durations = clock[last_rows] - clock[first_rows]
    ends_with_jump = np.isin(last_rows, jump_rows)
    starts = first_rows[ends_with_jump]
    first_jumps = jump_rows[jump_rows.searchsorted(starts)]
    durations[ends_with_jump] += clock[first_jumps] - clock[starts]
    return durations


def _has_runs(times: Runs) -> bool:
    if isinstance(times, list | tuple):
        return bool(times) and np.ndim(times[0]) > 0
    return np.ndim(np.asarray(times)) > 1


def _joined(states: Runs, times: Runs) -> tuple[pd.Series, Array, Array]:
    """The label, the time and the run of each row. Empty runs get no number."""
    if isinstance(times, pd.DataFrame) or np.isscalar(times) or times is None:
        raise ValueError("times must hold the time at which each state was entered.")
    all_states = list(states) if _has_runs(times) else [states]  # type: ignore[arg-type]
    all_times = list(times) if _has_runs(times) else [times]  # type: ignore[arg-type]
    if len(all_states) != len(all_times):
        raise ValueError(
            f"There are {len(all_states):,} runs of states and {len(all_times):,} of times. "
            "Give two lists with an item for each run."
        )
    labels = []
    clocks = []
    for number, (of_run, clock) in enumerate(zip(all_states, all_times, strict=True)):
        run_labels = _as_labels(of_run)
        run_clock = _as_times(clock)
        if len(run_labels) != len(run_clock):
            raise ValueError(
                f"Run {number} has {len(run_labels):,} states and {len(run_clock):,} times. "
                "Give the time at which each state was entered, the first included."
            )
        if len(run_clock):
            labels.append(run_labels)
            clocks.append(run_clock)
    if not clocks:
        raise ValueError("There are no states. Give the states, and when each was entered.")
    if len({each.dtype.kind for each in labels}) > 1:  # or NumPy would turn numbers into text
        labels = [each.astype(object) for each in labels]
    run = np.repeat(np.arange(len(clocks)), [len(clock) for clock in clocks])
    return pd.Series(np.concatenate(labels)), np.concatenate(clocks), run


def _as_labels(states: object) -> Array:
    """(rows,). A row of several values, such as the numbers of some molecules, is one label."""
    if isinstance(states, np.ndarray | pd.DataFrame) and states.ndim == 2:
        states = list(map(tuple, np.asarray(states).tolist()))
    if isinstance(states, np.ndarray):
        return states
    if not np.iterable(states):
        raise ValueError("states must hold a label for each time, in a list for each run.")
    return pd.Series(list(states) if isinstance(states, str) else states).to_numpy()


def _as_times(times: object) -> Array:
    """(rows,), in seconds if they are dates or durations."""
    values = np.asarray(times)
    if values.dtype.kind == "M":
        values = values - values[:1]
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise ValueError("times must hold one number for each state. The states come first.")
    return values.astype(float)


def _numbered(labels: pd.Series) -> tuple[Array, tuple[str, ...]]:
    """The number of each row's state, and the states' names, which are in alphabetical order."""
    codes, found = pd.factorize(labels)
    if codes.min() < 0:
        raise ValueError(
            f"State {codes.argmin():,} (from 0) is missing. Start a new run after each gap."
        )
    spellings = [f"{label:.15g}" if isinstance(label, float) else str(label) for label in found]
    names, ranks = np.unique(spellings, return_inverse=True)
    return ranks[codes], tuple(names.tolist())


def _check_times(clock: Array, run: Array, is_within_run: Array) -> None:
    def place(row: int) -> str:
        position = row - run.searchsorted(run[row])
        return f"at position {position:,} of run {run[row]:,} (both from 0)"

    is_finite = np.isfinite(clock)
    if not is_finite.all():
        row = int(is_finite.argmin())
        raise ValueError(f"The time is missing {place(row)}. Start a new run after each gap.")
    goes_back = is_within_run & (np.diff(clock) < 0)
    if goes_back.any():
        row = int(goes_back.argmax()) + 1
        raise ValueError(
            f"The times go backwards, from {clock[row - 1]:g} to {clock[row]:g}, {place(row)}. "
            "If the clock restarts, give a list of runs. If these are dwells, give their running "
            "sum, starting from 0."
        )
