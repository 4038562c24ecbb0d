"""Tables of jumps: each row is a state, with the time at which it was entered or its dwell."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._options import Refusal
from .._uneven_readings import are_uneven_readings
from ._columns import MOSTLY_RISING, Table, changes, is_dates, is_labels, is_numbers, rising_share
from ._errors import counted, listed
from ._indicators import indicators
from ._missing import codes_in, is_among, stated_numbers
from ._names import ANY_UNIT, IDENTIFIER, INDEX, STATE, SURE_TIME, UNIT
from ._states import numbered_states
from ._time_columns import times_in
from .recording import Recording

_IN_UNIT = rf"( (in )?({ANY_UNIT}|frames?|samples?))?"
_STATE = rf"{STATE}|site|level|conformation"
_STAY = "dwell|duration|life|wait(ing)?|sojourn|residence|holding"
_DWELL = rf"((state|bout|event) )?({_STAY})( ?time)?s?{_IN_UNIT}"
_START = rf"{SURE_TIME}|(t|(t )?(start|onset|entry|jump|event)( ?time)?){_IN_UNIT}"
_END = rf"(t )?(end|stop|offset)( ?time)?{_IN_UNIT}"
_ROW_NUMBER = rf"index|unnamed 0|{INDEX}"

_ALIKE = 0.25  # relative difference from the median, within which two gaps are the same
_EVEN = 0.9  # a larger share of like gaps shows samples, even if no state repeats
_UNEVEN = 0.5  # a smaller share shows jumps, even if some states repeat
_MOST_REPEATS = 0.8  # of the rows; with more, they are readings of the state, and no jumps
_FEWEST_ROWS = 30  # in which three states would not change every time by chance
_LONGEST_PAUSE = 0.5  # median dwells from one row's end to the next start; more is unobserved


class Roles(NamedTuple):
    """The columns of a table of jumps. It has a start or a dwell, or both."""

    states: list[str]
    start: str | None
    dwell: str | None
    end: str | None


def jumps_in(table: Table, chosen: dict[str, pd.Series], runs: np.ndarray) -> Recording | None:
    """The jumps in a table, or None if it holds something else. `chosen` are stated columns."""
    request = table.request
    is_told = request.layout == "jumps"
    if not is_told and (request.layout or request.unit_column or request.ignore_time):
        return None
    columns = table.columns | chosen
    roles = _roles(table, chosen)
    if roles is None and is_told:
        raise Refusal(
            f"For jumps, name the states with `columns=`, among {listed(columns)}. Give the times "
            "with `time_column=`, or call the column of dwells 'dwell'."
        )
    if roles is None:
        return None
    others = [name for name in columns if name not in (*roles.states, *roles[1:])]
    owners = [name for name in table.labels_among(others) if _says_whose(table, name)]
    if not (is_told or _look_like_jumps(table, columns, roles, _within(table, owners, runs))):
        return None
    runs = table.split_by(owners, runs)
    request.refuse("a table of jumps", "spikes", "unit_column", "ignore_time", "even")
    unused = [name for name in others if name not in owners]
    if unused:
        request.note(f"Left out {listed(unused)}.")
    return _recording(table, columns, roles, runs)


def _says_whose(table: Table, name: str) -> bool:
    """Whether a column of labels tells molecules or animals apart, by its name or its blocks."""
    labels = table.columns[name].ffill()
    n_labels = labels.nunique()
    comes_in_blocks = changes(labels).sum() == n_labels - 1
    return 1 < n_labels <= len(labels) / 2 and (comes_in_blocks or table.is_named(name, IDENTIFIER))


def _within(table: Table, owners: list[str], runs: np.ndarray) -> np.ndarray:
    """The runs that `Table.split_by` would give, without changing the table."""
    labels = [table.columns[name].ffill().to_numpy() for name in owners]
    return pd.Series(runs).groupby([runs, *labels], dropna=False).ngroup().to_numpy()


def _roles(table: Table, chosen: dict[str, pd.Series]) -> Roles | None:
    """By the columns' names or, for a pair without telling names, by what they hold."""
    start = next(iter(table.stated("time_column") + table.named(_START)), None)
    dwell = next((name for name in table.named(_DWELL) if name != start), None)
    end = next(iter(table.named(_END)), None) if start else None
    others = [name for name in table.columns if name not in (start, dwell, end)]
    rest = [name for name in others if not table.is_named(name, _ROW_NUMBER)]
    labels = table.labels_among(rest)
    states = list(chosen) or [name for name in labels if table.is_named(name, _STATE)][:1]
    if not states and labels and table.request.layout and (start or dwell):
        states = labels
    if not states and labels:
        states = [min(labels, key=lambda name: table.columns[name].nunique())]
    if not states:
        return None
    if start or dwell:
        return Roles(states, start, dwell, end)

    # A count of frames may be the clock, but only if nothing else is.
    left = [name for name in rest if name not in states]
    left = left or [name for name in others if name not in states]
    if len(left) != 1 or not is_numbers(table.columns[left[0]]):
        return None
    if rising_share(table.columns[left[0]]) > MOSTLY_RISING:
        return Roles(states, start=left[0], dwell=None, end=None)
    return Roles(states, start=None, dwell=left[0], end=None)


def _look_like_jumps(
    table: Table, columns: dict[str, pd.Series], roles: Roles, runs: np.ndarray
) -> bool:
    """Whether the rows are neither samples at even steps, nor spikes, nor two real variables."""
    if table.named(UNIT) and not roles.dwell:
        return False
    state = roles.states[0]
    labels = columns[state]
    if len(roles.states) > 1 or not is_labels(labels) or not 1 < labels.nunique() < len(labels):
        return False
    order = np.argsort(runs, kind="stable")
    joined = np.diff(runs[order]) == 0
    if not joined.any():
        return False
    repeats = np.mean(~changes(labels.iloc[order])[joined])
    is_called_state = table.is_named(state, _STATE)
    is_bare_pair = len(columns) == 2 and not table.words[state]
    is_clear_pair = is_bare_pair and repeats == 0 and len(labels) >= _FEWEST_ROWS
    if not (is_called_state or is_clear_pair):
        return False

    if roles.dwell and table.is_named(roles.dwell, _DWELL):
        return columns[roles.dwell].nunique() > 1
    if roles.start is None:
        dwells = columns[str(roles.dwell)]
        return repeats == 0 and not table.words[str(roles.dwell)] and dwells.min() >= 0
    starts = columns[roles.start]
    if not (is_numbers(starts) or is_dates(starts)):
        return False
    times = _quietly_timed(table, roles.start)
    gaps = abs(np.diff(np.sort(times) if not runs.any() else times[order]))[joined]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return False
    alike = np.mean(abs(gaps - np.median(gaps)) <= _ALIKE * np.median(gaps))
    return bool(alike < _EVEN if repeats == 0 else alike < _UNEVEN and repeats < _MOST_REPEATS)


def _quietly_timed(table: Table, name: str) -> np.ndarray:
    """A column's times in any unit. Nothing is asked about that unit yet."""
    column = table.columns[name]
    return times_in(table, name).values if is_dates(column) else column.to_numpy(float)


def _recording(
    table: Table, columns: dict[str, pd.Series], roles: Roles, runs: np.ndarray
) -> Recording:
    request = table.request
    order = np.argsort(runs, kind="stable")
    numbers, names = _numbered(table, columns, roles.states)
    numbers = numbers[order]
    starts, ends, tick = _starts_and_ends(table, roles, order, runs[order])

    is_known = ~np.isnan(numbers) & ~np.isnan(starts)
    joined = (np.diff(runs[order]) == 0) & is_known[1:] & is_known[:-1]
    if roles.dwell or roles.end:
        joined &= _adjoin(starts, ends, joined, table, order)
    n_missing = int((~is_known).sum())
    if n_missing:
        request.note(f"Dropped {counted(n_missing, 'row')} with missing values, and split there.")
    is_jump = joined & (np.diff(numbers) != 0)
    if not is_jump.any():
        raise Refusal("No row is followed at once by another state, so there are no jumps.")
    n_repeats = int((joined & ~is_jump).sum())
    are_visits = bool(request.layout or roles.dwell or roles.end)
    if not are_visits and are_uneven_readings(
        numbers[:-1][joined], gaps=np.diff(starts)[joined], is_jump=is_jump[joined]
    ):
        raise Refusal(
            "Its rows look like readings of a state at uneven times, which give no valid bound. "
            "Read the state at even steps. If each row is the moment of a jump, hidden or not, "
            'give `layout="jumps"`.'
        )
    if n_repeats:
        request.note(f"In {counted(n_repeats, 'row')} the state repeats, and its visit goes on.")

    values, labels = indicators(numbers[:, None], [", ".join(roles.states)], [names], request)
    known = np.flatnonzero(is_known)
    segments = []
    times = []
    for rows in np.split(known, 1 + np.flatnonzero(~joined[known[:-1]])):
        end = np.fmax(ends[rows[-1]], starts[rows[-1]])
        rows = rows[np.append(True, is_jump[rows[:-1]])]  # the first row of each visit
        clock = starts[rows]
        if end > clock[-1]:  # the last state is repeated to say when the run ended
            clock = np.append(clock, end)
            rows = np.append(rows, rows[-1])
        segments.append(values[rows])
        times.append(clock * (tick or 1.0))
    n_jumps = int(is_jump.sum())
    observed = sum(np.ptp(clock) for clock in times)
    return Recording(
        segments,
        labels,
        step=float(observed / n_jumps) if tick else None,
        starts=[float(clock[0]) for clock in times],
        notes=request.notes,
        counts={"rows": table.n_rows, "missing_rows": n_missing, "jumps": n_jumps},
        kind="jumps",
        time_axis="axis 1 (one visit a row)",
        times=times,
    )


def _numbered(
    table: Table, columns: dict[str, pd.Series], states: list[str]
) -> tuple[np.ndarray, dict[float, str]]:
    """As `numbered_states`, without codes for missing values. Several columns make one state."""
    column = columns[states[0]]
    for name in states[1:]:
        is_known = column.notna() & columns[name].notna()
        column = (column.astype(str) + " " + columns[name].astype(str)).where(is_known)
    numbers, names = numbered_states(column, table.request)
    codes = codes_in(numbers, table.request)
    return np.where(is_among(numbers, codes), np.nan, numbers), names


def _starts_and_ends(
    table: Table, roles: Roles, order: np.ndarray, runs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """When each row's state was entered and left, or NaN; and the seconds in a unit of those."""
    ends = np.full(len(order), np.nan)
    if roles.dwell:
        dwells, dwell_tick = _times(table, roles.dwell, order, "The dwells come")
        _refuse_first(dwells < 0, table, order, f"The dwell in {roles.dwell!r} is negative")
        if roles.start is None:
            filled = np.nan_to_num(dwells)
            ends = pd.Series(filled).groupby(runs).cumsum().to_numpy()
            starts = pd.Series(ends).groupby(runs).shift(fill_value=0.0).to_numpy()
            return starts, np.where(np.isnan(dwells), np.nan, ends), dwell_tick

    starts, tick = _times(table, str(roles.start), order, "The times of entry come")
    latest = pd.Series(starts).groupby(runs).cummax().to_numpy()
    _refuse_first(
        starts < latest,
        table,
        order,
        f"The time in {roles.start!r} goes backwards",
        "Sort the rows by time. If the clock restarts, number the runs in a column and give "
        "`segment_column=`. If these are dwells, call the column 'dwell'.",
    )
    if roles.dwell:
        ends = starts + dwells * (dwell_tick / tick if dwell_tick and tick else 1.0)
    elif roles.end and not is_dates(table.columns[roles.end]):
        ends = times_in(table, roles.end, spikes=True).values[order]
        _refuse_first(ends < starts, table, order, f"The time in {roles.end!r} is before its start")
    else:
        ends = pd.Series(starts).groupby(runs).shift(-1).to_numpy()
    return starts, ends, tick


def _times(
    table: Table, name: str, order: np.ndarray, subject: str
) -> tuple[np.ndarray, float | None]:
    column = table.columns[name]
    values, tick, in_words = times_in(table, name, spikes=True)
    if column.dtype.kind == "m":
        values = column.dt.total_seconds().to_numpy()
        in_words = "as durations"
    table.request.note(f"Each row is one visit. {subject} from {name!r}, {in_words}.")
    is_code = is_among(values, stated_numbers(table.request))
    return np.where(is_code, np.nan, values)[order], tick


def _adjoin(
    starts: np.ndarray, ends: np.ndarray, joined: np.ndarray, table: Table, order: np.ndarray
) -> np.ndarray:
    """Whether each row starts when the one before it ends, but for rounding: (rows − 1,)."""
    pauses = np.where(joined, starts[1:] - ends[:-1], 0)
    tolerance = _LONGEST_PAUSE * np.nanmedian(ends - starts)
    _refuse_first(
        pauses < -tolerance,
        table,
        order,
        "The visit lasts beyond the start of the next",
        "Only one state may hold at a time. If the rows mix several runs, give `segment_column=`.",
    )
    adjoin = pauses <= tolerance
    if not adjoin.all():
        table.request.note(f"Split at {counted(int((~adjoin).sum()), 'gap')} in time.")
    return adjoin


def _refuse_first(
    is_wrong: np.ndarray,
    table: Table,
    order: np.ndarray,
    fault: str,
    remedy: str = "Correct it. If it stands for a missing value, give it as `missing=`.",
) -> None:
    if is_wrong.any():
        row_labels = next(iter(table.columns.values())).index
        raise Refusal(f"{fault} in row {row_labels[order[is_wrong.argmax()]]}. {remedy}")
