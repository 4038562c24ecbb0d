"""Laying the segments of a time series end to end, and scanning the table that results."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._threads import parallel_map
from . import checks, tuning
from .rows import Array
from .tuning import CHUNK


def is_segment_list(series: Any) -> bool:
    """A list of arrays or of tables is a list of segments; a list of plain rows is one table."""
    if not isinstance(series, list | tuple) or not series:
        return False
    first = series[0]
    return len(first.shape) > 0 if hasattr(first, "shape") else np.ndim(first) > 1


def joined(series: Any) -> tuple[Any, Array]:
    """One (time, variables) table, and the length of each segment in it."""
    if not is_segment_list(series):
        table = checks.as_numbers(series, "series")
        if table.ndim == 3 and table.size:
            lengths = np.broadcast_to(table.shape[1], len(table))  # there may be millions
            return table.reshape(-1, table.shape[2]), lengths
        table = checks.as_table(table, "series", "(time, variables)")
        return table, np.array([table.shape[0]])
    checks.require_same_columns(series, "The segments")
    tables = [
        checks.as_table(segment, f"segment {index}", "(time, variables)")
        for index, segment in enumerate(series)
        if np.shape(segment)[:1] != (0,)
    ]
    widths = sorted({table.shape[1] for table in tables})
    if len(widths) != 1:
        raise ValueError(
            f"The segments have {widths or 'no'} columns. Each must be (time, variables), "
            "with the same variables."
        )
    lengths = np.array([table.shape[0] for table in tables])
    if any(map(sparse.issparse, tables)):
        return sparse.vstack([sparse.csr_matrix(t) for t in tables], format="csr"), lengths
    return tables[0] if len(tables) == 1 else np.concatenate(tables), lengths


def centred(table: Any, lengths: Array, chosen: Array | bool) -> Array:
    """The (time, variables) table, less each segment's mean in the `chosen` columns."""
    table = checks.dense(table)
    means = np.add.reduceat(table, np.cumsum(lengths) - lengths, dtype=float) / lengths[:, None]
    return table - np.repeat(means * chosen, lengths, axis=0)


def are_rescaled(table: Any, lengths: Array) -> bool:
    """Whether the first two segments have the same spread in every variable, as z-scores do."""
    if len(lengths) < 2 or lengths[0] < tuning.FEWEST_ROWS or sparse.issparse(table):
        return False
    first, second = table[: lengths[0]].std(axis=0), table[lengths[0] :][: lengths[1]].std(axis=0)
    return bool(first.any()) and np.allclose(first, second, rtol=1e-4, atol=0)


def starts(lengths: Array, span: int) -> Array:
    """The times t for which t + span lies in the same segment."""
    counts = np.maximum(lengths - span, 0)
    skipped, times = np.cumsum(lengths - counts) - (lengths - counts), numbered(lengths.sum())
    return times[: counts.sum()] + np.repeat(skipped.astype(times.dtype), counts)


def numbered(count: int) -> Array:
    """0 to count − 1, in 32 bits if that is enough, since every fold copies some sample numbers."""
    return np.arange(count, dtype=np.int32 if count < 2**31 else np.int64)


def chunks(table: Any) -> Iterator[Any]:
    """Consecutive rows of a (time, variables) table, few enough to stay in cache."""
    step = max(1, CHUNK * table.shape[0] // max(table.size, 1))  # `size` counts stored entries
    return (table[start : start + step] for start in range(0, table.shape[0], step))


def projected(table: Any) -> Array:
    """One number for each row of a dense or sparse table, in which every column has a part."""
    direction = 2 + np.cos(np.arange(table.shape[1]) ** 2.0)
    return np.concatenate([part @ direction for part in chunks(table)])


def upper_states(table: Any) -> sparse.csr_matrix | None:
    """Where each variable takes the upper of its two values; None if one has more than two."""
    if sparse.issparse(table):
        table = table.copy()
        table.sum_duplicates()
        return table > 0 if np.isin(table.data, (0, 1)).all() else upper_states(table.toarray())
    if table.dtype == bool:
        return _listed(table, False)
    ordered = np.sort(table[:64], axis=0)  # most real series show three values at once
    if (ordered[1:] != ordered[:-1]).sum(axis=0).max(initial=0) > 1:
        return None
    low, high = table.min(axis=0), table.max(axis=0)
    if not all(((part == low) | (part == high)).all() for part in chunks(table)):
        return None
    return _listed(table, np.where(low == high, 0, low))


def _listed(table: Array, threshold: Any) -> sparse.csr_matrix:
    """`table > threshold` as a CSR matrix, several times as fast as SciPy makes it."""

    def listed(part: Array, width: int = table.shape[1]) -> tuple[Array, Array]:
        flat = np.flatnonzero(part > threshold).astype(np.int32)
        edges = flat.searchsorted(np.arange(len(part) + 1, dtype=np.int32) * width)
        return np.diff(edges), flat - flat // width * width

    counts, on = map(np.concatenate, zip(*parallel_map(listed, chunks(table), False), strict=True))
    return sparse.csr_matrix((np.ones(len(on), bool), on, np.r_[0, counts.cumsum()]), table.shape)
