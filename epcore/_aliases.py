"""Released names that now live in `eplab` or `epbook`. Only this file names those packages."""

import sys
from importlib import import_module
from importlib.abc import InspectLoader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# For a module of `epcore`: the new home of some of its functions and classes, and their names.
_STUDIES = "compare", "control", "scan_lags", "when", "where"
_SK = "sk_critical_beta", "sk_infinite_entropy_production"
_NAMES = {
    "epcore": ("eplab", ("Series", "estimate_file", "load", "read", "save", *_STUDIES)),
    "epcore.systems.spins": ("eplab.systems.infinite_sk", _SK),
}

# Modules that have the same path in their new package.
_TOOLS = "analysis", "cli", "plotting", "recordings", "series", "spike_study", "studies", "sweep"
_READERS = "allen", "nwb", "recording", "spikes"
_SYSTEMS = "chains", "nonlinear", "ramp", "rotor", "spiking"
_HELPERS = "claims", "datasets", "fetch", "parameters", "real_results", "stored_tables"

# From a module's path under `epcore` to its new home. A package comes before its modules.
_MODULES = {
    **{name: f"eplab.{name}" for name in _TOOLS},
    **{f"recordings.{name}": f"eplab.recordings.{name}" for name in _READERS},
    **{f"systems.{name}": f"eplab.systems.{name}" for name in _SYSTEMS},
    **{f"inference.{name}": f"eplab.{name}" for name in ("hierarchy", "lynn", "neural")},
    **{f"observables.{name}": f"eplab.{name}" for name in ("interactions", "trajectories")},
    "authoring": "epbook",
    **{f"authoring.{name}": f"epbook.{name}" for name in _HELPERS},
    "notebook": "epbook",
    "results": "epbook.stored_tables",
}


def moved_names(module: str) -> tuple[str, ...]:
    """What `from module import *` must also give, where the laboratory is installed."""
    return _NAMES[module][1] if find_spec("eplab") else ()


def moved(module: str, name: str) -> Any:
    """A function or class that has left `module`."""
    home, names = _NAMES[module]
    if name not in names:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(import_module(home), name)


class _Alias(ModuleType, InspectLoader):
    """Stands for a moved module, and imports it only when one of its names is used."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [name for name in dir(self) if not name.startswith("_")]
        if name.startswith("_"):  # tools that scan every module must not set off the import
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(import_module(self._home), name)

    def __dir__(self) -> list[str]:
        return dir(import_module(self._home))

    def get_source(self, fullname: str) -> str:
        """What `python -m` runs under the old path."""
        return f"import runpy; runpy.run_module({self._home!r}, run_name='__main__')"


def register() -> None:
    """Enter the old paths as submodules of `epcore`, as importing them would. No hook is added."""
    for old, new in _MODULES.items():
        path = f"epcore.{old}"
        alias: Any = _Alias(path, f"The same as `{new}`.")
        alias._home, alias.__spec__ = new, ModuleSpec(path, alias)  # noqa: SLF001
        alias.__path__ = []  # or `python -m` warns that the module is imported already
        parent, _, name = path.rpartition(".")
        setattr(import_module(parent), name, sys.modules.setdefault(path, alias))
