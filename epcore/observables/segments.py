"""Laying the segments of a time series end to end, and scanning the table that results."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias, TypeGuard

import numpy as np
from scipy import sparse

from .._threads import parallel_map
from . import checks, tuning
from .checks import Table, TableLike
from .rows import Array

# One table, a list of segments, or a (segments, time, variables) array.
SeriesLike: TypeAlias = "TableLike | Sequence[TableLike]"

_SAME_SPREAD = 1e-4  # relative difference; enough for z-scores that were saved in single precision
_FIRST_ROWS = 64  # in which nearly every real series shows a third value
_THINNED_ROWS = 4096  # fix a covariance to about 2%
_THINNED_NUMBERS = 2**21  # of a wide table, so that checks stay a small part of the time


def is_segment_list(series: object) -> TypeGuard[Sequence[TableLike]]:
    """A list of arrays or of tables is a list of segments; a list of plain rows is one table."""
    if not isinstance(series, list | tuple) or not series:
        return False
    first = series[0]
    if hasattr(first, "shape"):
        return len(first.shape) > 0
    return np.ndim(first) > 1


def joined(series: SeriesLike) -> tuple[Table, Array]:
    """One (time, variables) table, and the length of each segment in it."""
    if is_segment_list(series):
        return _joined_segments(series)
    table = checks.as_numbers(series, "series")
    if table.ndim == 3 and table.size:
        n_segments, length, n_variables = table.shape
        lengths = np.broadcast_to(length, n_segments)  # takes no memory; there may be millions
        return table.reshape(-1, n_variables), lengths
    table = checks.as_table(table, "series", "(time, variables)")
    return table, np.array([table.shape[0]])


def _joined_segments(series: Sequence[TableLike]) -> tuple[Table, Array]:
    checks.require_same_columns(series, "The segments")
    tables = []
    for index, segment in enumerate(series):
        is_empty = np.shape(segment)[:1] == (0,)
        if not is_empty:
            tables.append(checks.as_table(segment, f"segment {index}", "(time, variables)"))
    widths = sorted({table.shape[1] for table in tables})
    if len(widths) != 1:
        raise ValueError(
            f"The segments have {widths or 'no'} columns. Each must be (time, variables), "
            "with the same variables."
        )
    lengths = np.array([table.shape[0] for table in tables])
    if any(sparse.issparse(table) for table in tables):
        return sparse.vstack([sparse.csr_matrix(table) for table in tables], format="csr"), lengths
    if len(tables) == 1:
        return tables[0], lengths
    return np.concatenate(tables), lengths


def split(table: Table, lengths: Array) -> SeriesLike:
    """The inverse of `joined`."""
    if np.ptp(lengths) == 0 and not sparse.issparse(table):
        return table.reshape(len(lengths), -1, table.shape[1])
    return [table[start:end] for start, end in pairwise([0, *np.cumsum(lengths)])]


def centred(table: Table, lengths: Array, chosen: Array | bool) -> Array:
    """The (time, variables) table, less each segment's mean in the `chosen` columns."""
    values = checks.dense(table)
    first_rows = np.cumsum(lengths) - lengths
    means = np.add.reduceat(values, first_rows, dtype=float) / lengths[:, None]
    offsets = np.where(chosen, means, 0)
    return values - np.repeat(offsets, lengths, axis=0)


def are_rescaled(table: Table, lengths: Array) -> bool:
    """Whether the first two segments have the same spread in every variable, as z-scores do."""
    if len(lengths) < 2 or lengths[0] < tuning.FEWEST_FOR_RESCALING or sparse.issparse(table):
        return False
    first_end, second_end = np.cumsum(lengths[:2])
    first = table[:first_end].std(axis=0)
    second = table[first_end:second_end].std(axis=0)
    return bool(first.any()) and np.allclose(first, second, rtol=_SAME_SPREAD, atol=0)


def starts(lengths: Array, span: int) -> Array:
    """The times t for which t + span lies in the same segment."""
    n_starts = np.maximum(lengths - span, 0)
    n_unused = lengths - n_starts
    n_unused_before = np.cumsum(n_unused) - n_unused
    times = numbered(lengths.sum())
    return times[: n_starts.sum()] + np.repeat(n_unused_before.astype(times.dtype), n_starts)


def numbered(count: int) -> Array:
    """0 to count − 1, in 32 bits if that is enough, since every fold copies some sample numbers."""
    return np.arange(count, dtype=np.int32 if count < 2**31 else np.int64)


def chunks(table: Table) -> Iterator[Table]:
    """Consecutive rows of a (time, variables) table, few enough to stay in cache."""
    n_rows = table.shape[0]
    n_stored = max(table.size, 1)  # of a sparse matrix, only the entries that it stores
    step = max(1, tuning.CHUNK * n_rows // n_stored)
    for start in range(0, n_rows, step):
        yield table[start : start + step]


def projected(table: Table) -> Array:
    """One number for each row of a dense or sparse table, in which every column has a part."""
    # These weights lie between 1 and 3 and follow no pattern, so different rows seldom agree.
    direction = 2 + np.cos(np.arange(table.shape[1]) ** 2.0)
    return np.concatenate([part @ direction for part in chunks(table)])


def upper_states(table: Table) -> sparse.csr_matrix | None:
    """Where each variable takes the upper of its two values; None if one has more than two."""
    if not isinstance(table, np.ndarray):
        matrix = table.copy()
        matrix.sum_duplicates()
        if np.isin(matrix.data, (0, 1)).all():
            return matrix > 0
        table = matrix.toarray()
    if table.dtype == bool:
        return _sparse_above(table, threshold=False)

    ordered = np.sort(table[:_FIRST_ROWS], axis=0)
    n_values = 1 + np.count_nonzero(ordered[1:] != ordered[:-1], axis=0)
    if np.any(n_values > 2):
        return None
    low = table.min(axis=0)
    high = table.max(axis=0)
    for part in chunks(table):
        if not np.all((part == low) | (part == high)):
            return None
    # A constant variable is in its upper state if it is positive.
    return _sparse_above(table, threshold=np.where(low == high, 0, low))


def _sparse_above(table: Array, threshold: Array | bool) -> sparse.csr_matrix:
    """`table > threshold` as a CSR matrix, several times as fast as SciPy makes it."""
    width = table.shape[1]

    def listed(part: Array) -> tuple[Array, Array]:
        """The number of entries in each row, and the columns of all the entries."""
        places = np.flatnonzero(part > threshold).astype(np.int32)
        row_starts = np.arange(len(part) + 1, dtype=np.int32) * width
        counts = np.diff(places.searchsorted(row_starts))
        return counts, places - places // width * width  # NumPy's % is slower

    parts = parallel_map(listed, chunks(table), progress=False)
    counts = np.concatenate([counts for counts, _ in parts])
    columns = np.concatenate([columns for _, columns in parts])
    offsets = np.append(0, counts.cumsum())
    return sparse.csr_matrix((np.ones(len(columns), bool), columns, offsets), table.shape)


def typical_length(lengths: Array) -> int:
    """The length such that half of all rows lie in segments at least as long."""
    ordered = np.sort(lengths)
    return int(ordered[ordered.cumsum().searchsorted(lengths.sum() / 2)])


def hold_lone_samples(lengths: Array, span: int) -> bool:
    """Whether most samples of `span` steps fill a whole segment that has several steps."""
    return span > 1 and typical_length(np.maximum(lengths - span, 0)) == 1


def thinned(rows: Array, width: int) -> Array:
    """Enough of these rows to fix the covariances of `width` variables, in order."""
    count = min(_THINNED_ROWS, _THINNED_NUMBERS // width)
    if len(rows) <= count:
        return rows
    # Not evenly, which could pick the same place in every segment.
    return rows[np.sort(np.random.default_rng(0).integers(len(rows), size=count))]
