"""Rules for the whole library. `make lint` checks the order of its imports."""

import ast
import doctest
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import epbook
import epcore
import eplab

PACKAGES = [Path(package.__file__).parent for package in (epcore, eplab, epbook)]
SOURCES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): (
        path.read_text(encoding="utf-8")
    )
    for package in PACKAGES
    for path in sorted(package.rglob("*.py"))
}


def private_imports(source):
    """Underscore names taken from another module. An underscore module may be imported whole."""
    modules = {name.rpartition(".")[2] for name in SOURCES}
    imports = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom))
    names = {alias.name for node in imports for alias in node.names} - modules
    return sorted(name for name in names if name.startswith("_") and not name.endswith("__"))


def test_no_module_imports_anothers_private_names():
    assert private_imports("from .a import b, _c, __version__\nfrom . import _files") == ["_c"]
    found = {name: private_imports(source) for name, source in SOURCES.items()}
    assert not {name: names for name, names in found.items() if names}


@pytest.mark.parametrize("name", [name for name, source in SOURCES.items() if ">>> " in source])
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.testmod(import_module(name), optionflags=flags).failed == 0


def test_each_main_entry_point_has_an_example():
    shown_in_the_manual = {"__version__", "Averages", "Block", "Observables", "Rows"}
    entries = {name: getattr(epcore, name) for name in set(epcore.__all__) - shown_in_the_manual}
    assert not [name for name, entry in entries.items() if ">>> " not in inspect.getdoc(entry)]


def test_moved_modules_keep_their_paths_and_cost_nothing_until_used():
    code = """
import os, sys, warnings
state = lambda: [*sys.meta_path, *sys.path_hooks, *sys.path, *warnings.filters, dict(os.environ)]
before = state()
import epcore.results
assert state() == before and not {"numpy", "eplab", "epbook"} & set(sys.modules)
from epcore.notebook import *
from epcore import authoring, notebook
assert say is notebook.say is authoring.say and epcore.results.read_table is authoring.read_table
from epcore.systems.spins import *
from eplab.systems import infinite_sk
assert sk_critical_beta is infinite_sk.sk_critical_beta and SpinModel
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_citations_name_this_version():
    root = PACKAGES[0].parent
    assert f"\nversion: {epcore.__version__}\n" in (root / "CITATION.cff").read_text("utf-8")
    assert f"version = {{{epcore.__version__}}}" in (root / "book/citing.md").read_text("utf-8")
