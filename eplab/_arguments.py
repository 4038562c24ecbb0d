"""The arguments of the `epcore` command. Imports nothing slow, so that --help is instant."""

import argparse
import math
import re
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, Protocol

from epcore._version import __version__

from ._options import Options

_EXAMPLES = """examples:
  epcore estimate session.nwb --areas VISp,VISl --condition trials --figure ep.png
  epcore estimate kilosort_folder --sample-rate 30000 --bin-width 0.005
  epcore estimate positions.csv --lag 5 --json
  epcore estimate angles.csv --terms auto --periods 360
"""
_REPORT_EXAMPLES = """examples:
  epcore report session.nwb --output page.html
  epcore report wake.csv sleep.csv --output page.html --json-file numbers.json
  epcore report mouse*.nwb --condition trials --condition "not trials" --output page.html
"""
_SOURCES = "a recording: NWB (path or URL), Kilosort, EEG, tracks, xvg, COLVAR, a table or an array"


class _Group(Protocol):
    """A group of arguments. argparse keeps the name of its own class private."""

    def add_argument(self, *flags: str, **settings: Any) -> argparse.Action: ...


def parse(words: list[str]) -> dict[str, Any]:
    """The value of each argument, by its name."""
    joined: list[str] = []
    for word in words:
        # argparse would take a value such as -999,-1 or -1e30 for a flag.
        if joined[-1:] == ["--missing"] and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return vars(_parser().parse_args(joined))


def _parser() -> argparse.ArgumentParser:
    """The parser of `epcore estimate` and `epcore report`."""
    top = argparse.ArgumentParser(prog="epcore", description="Entropy production from samples.")
    top.add_argument("--version", action="version", version=f"epcore {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    estimate = commands.add_parser(
        "estimate",
        usage="epcore estimate FILE [options]",
        help="bound the entropy production of a recording",
        description="Give a lower bound on a recording's entropy production, with its uncertainty.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    report = commands.add_parser(
        "report",
        usage="epcore report FILE... --output PAGE.html [options]",
        help="write a page on how much, at which lag, where and when",
        description="Write one self-contained page. Several files or conditions are compared.",
        epilog=_REPORT_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    estimate.prog = "epcore estimate"
    report.prog = "epcore report"
    for command in estimate, report:
        command.add_argument("--debug", action="store_true", help="show the traceback of an error")
    _fill_estimate(estimate)
    _fill_report(report)
    return top


def _fill_estimate(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help=_SOURCES)

    group = command.add_argument_group("estimate")
    group.add_argument(
        "--lag", type=_lags, help="steps in a transition (default 1); 1,2,3 makes windows"
    )
    group.add_argument("--bound", choices=("maxent", "newton", "tur", "ko"), help="default: maxent")
    group.add_argument(
        "--method", choices=("auto", "paper"), help="default: auto; paper is the paper's recipe"
    )
    _add_observables(group, default_terms="pairs")
    group.add_argument("--device", help="a PyTorch device for pair terms, such as cuda")

    group = command.add_argument_group("output")
    group.add_argument(
        "--figure", type=Path, metavar="PATH", help="draw the multipliers and EP over time"
    )
    group.add_argument(
        "--save", type=Path, metavar="PATH", help="write a result file (.npz) for eplab.load"
    )
    _add_outputs(group)
    _add_reading(command, several_conditions=False)


def _fill_report(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", metavar="FILE", nargs="+", help=_SOURCES)

    group = command.add_argument_group("estimate")
    group.add_argument(
        "--lags", "--lag", type=_lag_list, help="the lags to scan (default: from 1 to 32)"
    )
    _add_observables(group, default_terms="auto for real series, pairs for spikes and states")

    group = command.add_argument_group("output")
    group.add_argument(
        "--output", type=Path, metavar="PAGE.html", required=True, help="the page to write"
    )
    _add_outputs(group)
    _add_reading(command, several_conditions=True)


def _add_observables(group: _Group, default_terms: str) -> None:
    group.add_argument(
        "--terms",
        choices=("pairs", "auto"),
        help=f"auto chooses the observables, nonlinear ones too (default: {default_terms})",
    )
    group.add_argument(
        "--periods",
        type=_periods,
        help="of angles: 360 for all, 2pi,none for each, or phi=360; implies --terms auto",
    )
    group.add_argument(
        "--odd", type=_names, metavar="A,B", help="variables that time reversal negates"
    )
    group.add_argument(
        "--centre-segments", action="store_true", default=None, help="subtract each one's mean"
    )
    group.add_argument("--seed", type=_seed, help="default: 0")


def _add_outputs(group: _Group) -> None:
    group.add_argument(
        "--json", action="store_true", dest="as_json", help="print JSON in place of the text"
    )
    group.add_argument("--json-file", type=Path, metavar="PATH", help="write the JSON to a file")
    group.add_argument("--overwrite", action="store_true", help="replace output files that exist")


def _add_reading(command: argparse.ArgumentParser, several_conditions: bool) -> None:
    """Add a flag for each option of `read`, in the option's own group."""
    groups: dict[str, _Group] = {}
    for option in fields(Options):
        title = f"reading {option.metadata['group']}"
        if title not in groups:
            groups[title] = command.add_argument_group(title)
        _add_option(groups[title], option, several_conditions)


def _add_option(group: _Group, option: Field, several_conditions: bool) -> None:
    flag = "--" + option.name.replace("_", "-")
    kind = option.metadata["kind"]
    text = option.metadata["help"]
    if option.name == "quality":
        text = "also keep units of poor quality"
        group.add_argument(
            "--all-units", action="store_false", dest="quality", default=None, help=text
        )
    elif option.name == "condition" and several_conditions:
        group.add_argument(flag, action="append", help=f"{text}; repeat it to compare conditions")
    elif option.name == "transpose":
        group.add_argument(flag, action=argparse.BooleanOptionalAction, default=None, help=text)
    elif kind is bool:
        group.add_argument(flag, action="store_true", default=None, help=text)
    elif kind is list:
        group.add_argument(flag, type=_names, action="extend", metavar="A,B", help=text)
    else:
        choices = option.metadata["choices"] or None
        group.add_argument(flag, type=kind, choices=choices, help=text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _lag_list(text: str) -> list[int]:
    words = _names(text)
    if not all(word.isdecimal() and int(word) > 0 for word in words):
        raise argparse.ArgumentTypeError("give a whole number of steps from 1, or several: 1,2,3")
    return sorted({int(word) for word in words})


def _lags(text: str) -> int | list[int]:
    lags = _lag_list(text)
    return lags if len(lags) > 1 else lags[0]


def _periods(text: str) -> float | None | list[float | None] | dict[str, float | None]:
    """One period for all variables, a list with one for each, or periods by name."""
    names = []
    periods = []
    for entry in _names(text):
        name, _, period = entry.rpartition("=")
        names.append(name.strip())
        periods.append(_period(period))
    if all(names):
        return dict(zip(names, periods, strict=True))
    if any(names):
        raise argparse.ArgumentTypeError("name every period, as in phi=360,psi=360, or none")
    return periods if len(periods) > 1 else periods[0]


def _period(text: str) -> float | None:
    text = text.strip().lower()
    if text in ("none", ""):
        return None
    factor, n_pi = re.subn(r"\*?(pi|π)$", "", text)
    try:
        period = float(factor or 1) * math.pi**n_pi
    except ValueError:
        period = math.nan
    if not 0 < period < math.inf:
        raise argparse.ArgumentTypeError("give positive periods: 360, or 2pi,none, or phi=360")
    return period


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError("give a whole number from 0")
    return int(text)
