"""Entropy production from samples, by nonequilibrium maximum entropy.

`observables` turns data into rows of numbers, `inference` turns those into a bound, and `systems`
holds the paper's three models.
"""

from importlib import import_module
from typing import Any

from . import _aliases
from ._version import __version__

_aliases.register()

# Names load on first use, so that `epcore --help` does not wait for NumPy and Numba.
_HOMES = {
    "Averages": "inference.averages",
    "Block": "observables.protocol",
    "Bound": "inference.bounds",
    "Observables": "observables.protocol",
    "Rows": "observables.rows",
    "Correlations": "observables.correlations",
    "Estimate": "inference.result",
    "Samples": "observables.samples",
    "SpinFlips": "observables.spin_flips",
    "estimate": "inference.estimator",
    "estimate_bounds": "inference.estimator",
}

__all__ = ["__version__", *_HOMES, *_aliases.moved_names(__name__)]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return _aliases.moved(__name__, name)


def __dir__() -> list[str]:
    return ["__version__", *_HOMES, "systems"]
