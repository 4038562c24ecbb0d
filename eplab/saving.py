"""Result files: an `Estimate` as a versioned .npz archive, with no pickle."""

import json
import os
import zipfile
import zlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from epcore._version import __version__
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.rate import Rate
from epcore.inference.uncertainty.verdict import REASON, UNDECIDED
from epcore.observables.protocol import Array

from ._files import atomic_path
from .neural import NeuralEstimate

_FORMAT = "epcore-estimate"
_FORMAT_VERSION = 4  # files of older versions lack some fields, which have defaults
_MODEL = "model."  # begins the name of each array of `Estimate.model`
_ARRAYS = ("theta", "_log_partitions", "_shares")  # fields stored without their underscore
_TUPLES = ("interval", "warnings", "names")  # fields that JSON turns into lists
_UNREADABLE = (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def save(
    fit: Estimate | NeuralEstimate,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    metadata: dict[str, Any] | None = None,
) -> None:
    """Write an estimate atomically. `metadata` may hold any JSON values.

    Of a neural estimate the result is kept, but not the network.

    Example:
        >>> import pathlib, tempfile, epcore as ep, eplab
        >>> fit = ep.estimate(ep.Samples([1, -1], weights=[0.75, 0.25]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     eplab.save(fit, pathlib.Path(folder, "fit.npz"))
    """
    if not isinstance(fit, Estimate | NeuralEstimate):
        raise TypeError(
            f"save needs an Estimate, not {type(fit).__name__}. Pass what `estimate` returned, "
            "or the `.estimate` of an analysis."
        )
    values, arrays = _taken_apart(fit)
    values["metadata"] = fit.metadata | (metadata or {})
    header = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "epcore_version": __version__,
        "estimate": values,
    }
    with atomic_path(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, header=np.array(json.dumps(header)), **arrays)


def _taken_apart(fit: Estimate | NeuralEstimate) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields that go into the JSON header, and the arrays."""
    values = {field.name: getattr(fit, field.name) for field in fields(fit)}
    if isinstance(fit, NeuralEstimate):
        return values, {}
    del values["held_out"]
    values["_rate"] = fit._rate and asdict(fit._rate)  # noqa: SLF001
    arrays = {}
    for name in _ARRAYS:
        arrays[name.lstrip("_")] = values.pop(name)
    for name, array in values.pop("model").items():
        arrays[_MODEL + name] = array
    blocks = values.pop("_coefficients")
    arrays["coefficients"] = np.concatenate(blocks)
    arrays["block_sizes"] = [len(block) for block in blocks]
    return values, arrays


def load(path: str | os.PathLike[str]) -> Estimate | NeuralEstimate:
    """Read the estimate in a file written by `save` or by `epcore estimate`.

    Example:
        >>> import pathlib, tempfile, epcore as ep, eplab
        >>> fit = ep.estimate(ep.Samples([1, -1], weights=[0.75, 0.25]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     eplab.save(fit, pathlib.Path(folder, "fit.npz"))
        ...     eplab.load(pathlib.Path(folder, "fit.npz")).value == fit.value
        True
    """
    damaged = f"{path} is not a whole epcore result file. Write it again with eplab.save."
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays["header"]))
        version = header["format_version"] if header["format"] == _FORMAT else None
    except _UNREADABLE:
        raise ValueError(damaged) from None
    if version is None:
        raise ValueError(damaged)
    if version not in range(1, _FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format version {version}, and epcore {__version__} reads up to version "
            f"{_FORMAT_VERSION}. Upgrade epcore."
        )
    try:
        return _put_together(header["estimate"], arrays)
    except (KeyError, TypeError):
        raise ValueError(damaged) from None


def _put_together(values: dict[str, Any], arrays: dict[str, Array]) -> Estimate | NeuralEstimate:
    """The inverse of `_taken_apart`."""
    for name in _TUPLES:
        if name in values:
            values[name] = tuple(values[name])
    if values["method"] == "neural":
        return NeuralEstimate(**values)
    if values.get("limited_by") == UNDECIDED:  # before version 4, only the warnings said why
        values.setdefault("no_verdict", f"The record is {REASON}.")
    if values.get("_rate"):
        values["_rate"] = Rate(**values["_rate"])
    for name in _ARRAYS:
        values[name] = arrays[name.lstrip("_")]
    model = {}
    for name, array in arrays.items():
        if name.startswith(_MODEL):
            model[name.removeprefix(_MODEL)] = array
    block_ends = np.cumsum(arrays["block_sizes"])
    blocks = np.split(arrays["coefficients"], block_ends[:-1])
    return Estimate(**values, _coefficients=blocks, model=model)
