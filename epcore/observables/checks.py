"""Turning users' input into arrays, and saying what is wrong with it."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import sparse

from . import tuning
from .rows import Array


def as_numbers(data: Any, what: str) -> Any:
    """A finite, real NumPy array or CSR matrix, from any of the usual containers."""
    if sparse.issparse(data):
        matrix = sparse.csr_matrix(data)
        as_numbers(matrix.data, f"the stored entries of {what}")
        return matrix
    if hasattr(data, "detach"):
        data = data.detach().cpu().numpy()
    if np.ma.is_masked(data):
        raise ValueError(f"{what} has masked values. Remove them, or split the series there.")
    try:
        array = np.asarray(data)
        if array.dtype.kind in "OUS":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{what} must be a rectangular table of numbers ({error}). Drop text, date and missing "
            "entries, or let eplab.read sort them out."
        ) from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} holds {array.dtype} values. Convert them to real numbers.")
    if array.dtype.kind == "f" and array.size and not np.isfinite([array.min(), array.max()]).all():
        bad = np.argwhere(~np.isfinite(array))
        raise ValueError(
            f"{what} has {len(bad)} NaN or infinite value(s), the first at index "
            f"{tuple(bad[0].tolist())}. Remove them; eplab.read splits a series at missing values."
        )
    return array


def count(name: str, value: int, least: int = 1) -> int:
    """A whole number of at least `least`. Errors call it `name`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")
    return int(value)


def square_matrix(name: str, value: Any) -> Array:
    """A copy in double precision. Errors call it `name`."""
    matrix = np.array(value, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} holds NaN or infinite values. Replace them with numbers.")
    return matrix


def dense(table: Any) -> Array:
    """A sparse matrix as an array, and an array as it is."""
    return table.toarray() if sparse.issparse(table) else table


def as_table(data: Any, what: str, layout: str) -> Any:
    """A 2-D table; a 1-D array is one column. Errors call it `what`, and its axes `layout`."""
    table = as_numbers(data, what)
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or 0 in table.shape:
        raise ValueError(f"{what} has shape {table.shape}. Pass a non-empty {layout} table.")
    return table


def as_parity(parity: Any, names: Sequence[str]) -> Array:
    """A sign for each variable. A mapping or a labelled series is matched by name."""
    n_variables = len(names)
    if hasattr(parity, "items") and all(isinstance(name, str) for name, _ in parity.items()):
        if unknown := [name for name, _ in parity.items() if name not in names]:
            raise ValueError(f"parity names {unknown[0]!r}. The variables are {list(names)}.")
        parity = [parity.get(name, 1) for name in names]
    signs = np.ones(n_variables) if parity is None else np.asarray(parity)
    if signs.shape != (n_variables,) or not np.isin(signs, (-1, 1)).all():
        raise ValueError(
            f"parity needs {n_variables} entries: −1 for each odd variable, such as a velocity, "
            "and +1 for the others."
        )
    return signs.astype(float)


def as_probabilities(weights: Any, reverse_weights: Any, sizes: Sequence[int]) -> list[Array]:
    """The normalised weights of the forward rows and of any reverse ones; [] if none are given.

    `sizes` holds the number of forward rows and, if there are reverse rows, theirs.
    """
    if (reverse_weights is not None) != (weights is not None and len(sizes) > 1):
        raise ValueError(
            "With exact probabilities, give `weights` for forward and, exactly when there is a "
            "`reverse`, `reverse_weights` for it."
        )
    given = [each for each in (weights, reverse_weights) if each is not None]
    masses = [as_numbers(each, "weights").astype(float) for each in given]
    for mass, n_rows in zip(masses, sizes, strict=False):
        if mass.shape != (n_rows,) or mass.min() < 0 or mass.sum() == 0:
            raise ValueError(
                f"weights must be {n_rows} probabilities, one for each row, none negative and not "
                f"all zero; got shape {mass.shape}."
            )
    return [mass / mass.sum() for mass in masses]


def names_of(data: Any, names: Sequence[str] | None, count: int, prefix: str) -> tuple[str, ...]:
    """The given names, else a DataFrame's columns, else numbered ones."""
    chosen = getattr(data, "columns", None) if names is None else names
    if chosen is None:
        return tuple(f"{prefix}{index}" for index in range(count))
    if len(chosen) != count:
        raise ValueError(f"There are {len(chosen)} names for {count} columns. Give one for each.")
    return tuple(str(name) for name in chosen)


def require_same_columns(tables: Sequence[Any], what: str) -> None:
    """DataFrames, alone or in lists, are matched by position, so their columns must agree."""
    parts = (table if isinstance(table, list | tuple) else [table] for table in tables)
    headers = {tuple(t.columns) for part in parts for t in part if hasattr(t, "columns")}
    if len(headers) > 1:
        raise ValueError(f"{what} have different columns. Select the same ones in the same order.")


def require_same_names(fitted: Sequence[str], given: Sequence[str]) -> None:
    """Variables are matched by position if one side has no names, and else must agree."""
    unnamed = _unnamed(fitted) + _unnamed(given)
    prefix = "^(x|g|spin )" if unnamed else ""
    before, after = ([re.sub(prefix, "", name) for name in names] for names in (fitted, given))
    if before == after or (unnamed == 1 and sorted(before) != sorted(after)):
        return
    old, new = next(pair for pair in zip_longest(fitted, given) if pair[0] != pair[1])
    raise ValueError(
        f"The estimate has {old!r} where these data have {new!r}. Select the same columns in the "
        "same order. To match them by position, pass `names=`, or an array without names."
    )


def _unnamed(names: Sequence[str]) -> bool:
    """Whether they are numbered in order, or are products of numbered variables."""
    numbered = (names_of(None, None, len(names), prefix) for prefix in ("x", "g", "spin "))
    return tuple(names) in numbered or all(re.fullmatch(r"(x\d+\(\d+\)[ +-]*)+", n) for n in names)


def transposed_warning(n_samples: int, n_variables: int) -> tuple[str, ...]:
    """A warning if there are more variables than samples. All warnings come as tuples."""
    if n_variables <= n_samples:
        return ()
    return (
        f"The data look transposed: {n_variables:,} variables but only {n_samples:,} samples. "
        "Rows must be time; if they are not, pass data.T.",
    )


def extremes_warning(reach: Array, names: Sequence[str]) -> tuple[str, ...]:
    """`reach` is each variable's furthest value from its mean, in standard deviations."""
    count, worst = np.count_nonzero(reach > tuning.EXTREME), int(reach.argmax())
    if not count:
        return ()
    return (
        f"There are extreme values in {count} variable(s): {names[worst]} reaches "
        f"{reach[worst]:,.3g} standard deviations. If they are real, take logarithms or let "
        "eplab.Series transform them; if they code for missing data, remove them.",
    )
