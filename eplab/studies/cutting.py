"""The same kind of observables on a part of a series."""

from typing import Any

import numpy as np
from scipy import sparse

from epcore.observables.protocol import Array

from ..series import Series

_BY_VARIABLE = "names", "parity", "periods"  # the options that have an entry for each


def is_series(observables: Any) -> bool:
    """Whether the observables keep the time series that they were made from."""
    return hasattr(observables, "like") and hasattr(observables, "table")


def require_series(observables: Any, call: str) -> None:
    """Raise a TypeError that names `call`, unless `is_series`."""
    if not is_series(observables):
        raise TypeError(f"{call} needs a time series. Pass epcore.Correlations or eplab.Series.")


def pair_terms(observables: Any) -> Any:
    """The `Correlations` of the same samples."""
    return observables.pairs if isinstance(observables, Series) else observables


def dense(table: Any) -> Array:
    """A dense or sparse table as an array of floats."""
    return np.asarray(table.toarray() if sparse.issparse(table) else table, float)


def is_two_valued(table: Array) -> bool:
    """Whether no column of a dense table takes more than two values. They then count as ±1."""
    return bool(((table == table.min(axis=0)) | (table == table.max(axis=0))).all())


def flip_odd(table: Array, parity: Array) -> Array:
    """A dense table with its odd variables negated. Two-valued ones swap their two values."""
    mirror = (table.min(axis=0) + table.max(axis=0)) * is_two_valued(table)
    return np.where(parity < 0, mirror - table, table)


def span(observables: Any) -> int:
    """The steps from a sample's first state to its last."""
    return int(np.max(observables.lag))


def offsets(lengths: Array) -> Array:
    """Where each run starts, when runs of these lengths are laid end to end."""
    return np.cumsum(lengths) - lengths


def ranges(starts: Any, lengths: Array) -> Array:
    """The numbers start, start + 1, … of each run, joined: shape (sum(lengths),)."""
    return np.arange(lengths.sum()) + np.repeat(starts - offsets(lengths), lengths)


def locate(observables: Any) -> tuple[Array, Array, Array]:
    """Each sample's segment, its place in that segment, and its first row in the joined table."""
    counts = np.maximum(observables.lengths - span(observables), 0)
    segment, place = np.repeat(np.arange(len(counts)), counts), ranges(0, counts)
    return segment, place, offsets(observables.lengths)[segment] + place


def distinct(observables: Any) -> Array:
    """The numbers of the samples that do not repeat an earlier one."""
    repeated, n = observables.repeated, observables.n_samples
    return np.arange(n) if repeated is None else np.flatnonzero(~repeated[:n])


def runs(rows: Array) -> tuple[Array, Array]:
    """The first number and the length of each run of consecutive numbers in `rows`."""
    edges = np.flatnonzero(np.r_[True, np.diff(rows) != 1, True])
    return rows[edges[:-1]], np.diff(edges)


def segments_of(table: Any, lengths: Array) -> Any:
    """A joined (rows, variables) table as the segments that `like` takes."""
    if not sparse.issparse(table) and (lengths == lengths[0]).all():
        return table.reshape(len(lengths), lengths[0], -1)
    return [table[at : at + n] for at, n in zip(offsets(lengths), lengths, strict=True)]


def rebuilt(observables: Any, table: Any, lengths: Array, variables: Array | None = None) -> Any:
    """The same kind of observables on pieces of their `table`, which are not centred again."""
    by_variable = observables.options.keys() & (() if variables is None else _BY_VARIABLE)
    kept = {name: np.array(observables.options[name], object)[variables] for name in by_variable}
    return observables.like(segments_of(table, lengths), centre_segments=False, **kept)


def take(observables: Any, samples: Array, variables: Array | None = None) -> Any:
    """Observables of the samples with these ascending numbers, for all the variables or some."""
    if len(samples) == observables.n_samples and variables is None:
        return observables
    starts, counts = runs(locate(observables)[2][samples])
    lengths = counts + span(observables)
    table = observables.table[ranges(starts, lengths)]
    table = table if variables is None else table[:, variables]
    return rebuilt(observables, table, lengths, variables)


def at_lag(observables: Any, lag: int) -> Any:
    """The same observables at another lag."""
    return observables.like(segments_of(observables.table, observables.lengths), lag=lag)


def trial_length(observables: Any, fewest: int) -> int:
    """The rows of the shortest segment. Raises unless there are `fewest` of similar lengths."""
    lengths = observables.lengths
    if len(lengths) < fewest:
        raise ValueError(
            f"This needs at least {fewest} repeated trials, and there are {len(lengths)} "
            "segment(s). Pass a (trials, time, variables) array, or a list of one table a trial."
        )
    if lengths.min() <= max(span(observables), lengths.mean() / 2):
        raise ValueError(
            f"The trials have from {lengths.min():,} to {lengths.max():,} rows, and cutting all to "
            "the shortest would lose most of the data. Leave out the short ones."
        )
    return int(lengths.min())
