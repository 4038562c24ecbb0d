"""The options of `read`, in one place for Python and the command line. Imports nothing slow."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Real
from typing import Any, Self

SECONDS = {
    "fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3,
    "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0,
}  # fmt: skip
YEAR = 365.25 * SECONDS["day"]
_AXES = {
    "time": "time t sample frame step bin timepoint",
    "variable": "variable channel chan unit neuron cell roi feature coordinate xy xyz space",
    "trial": "trial segment run epoch particle track trajectory subject rpt",
}
# Arguments of the estimate, which messages mention beside the options of `read`.
_ESTIMATE_OPTIONS = ("odd", "lag", "lags", "terms", "periods", "device")
# These act after a format has been read, and so apply to all.
FOR_EVERY_SERIES = ("missing", "keep_codes", "even", "keep_copies", "ignore_ramps")
# These two also occur without backticks, in the messages of epcore.
_BARE_OPTIONS = ("method", "centre_segments")


def axis_role(name: object) -> str | None:
    """Which of time, variable and trial an axis with this name is."""
    word = str(name).strip().lower()
    forms = {word, word.removesuffix("s"), word.replace("ies", "y")}
    for role, words in _AXES.items():
        if forms & set(words.split()):
            return role
    return None


def is_url(source: object) -> bool:
    return str(source).lower().startswith(("http://", "https://"))


def without_secrets(source: str) -> str:
    """The source, less a URL's password and query, since messages and reports get shared."""
    if not is_url(source):
        return source
    return re.sub(r"(?<=://)[^/]*@|[?#].*", "", source, flags=re.S)


def as_flags(text: str) -> str:
    """Respell the options in a message for the command line: `key="a"` becomes --key a."""
    reading = [option.name for option in fields(Options)]
    names = "|".join([*reading, *_ESTIMATE_OPTIONS, *_BARE_OPTIONS])
    text = re.sub(rf"`({names})=([^`\n]*)`", _as_flag, text)
    bare_names = "|".join(_BARE_OPTIONS)
    return re.sub(rf'\b({bare_names})=("\w+"|True)', _as_flag, text)


def _as_flag(match: re.Match[str]) -> str:
    """The flag for a match of an option's name and its value in Python."""
    name = match[1].replace("_", "-")
    value = re.sub(r'^\[?"|"\]?$|"(,) "', r"\1", match[2])  # ["a", "b"] becomes a,b
    if name == "quality":
        return "--all-units"
    if value in ("", "True"):
        return f"--{name}"
    if value == "False":
        return f"--no-{name}"
    return f"--{name} {shlex.quote(value)}"


def internal_error(error: Exception) -> str:
    return f"Unexpected internal error: {error!r}. This is a fault in epcore; please report it."


class Refusal(ValueError):
    """A reader's own verdict, which names a cause and a remedy, as opposed to a library's error."""


def _option(group: str, text: str, kind: type = str, choices: Sequence[str] = ()) -> Any:
    """A field that is None by default, with what the command needs to make a flag of it."""
    return field(default=None, metadata=dict(group=group, help=text, kind=kind, choices=choices))


@dataclass
class Options:
    """The options of `read`. One that is None is decided from the data, or has its default."""

    bin_width: float | None = _option("spikes", "seconds per bin (default 0.01)", float)
    min_activity: float | None = _option("spikes", "share of bins to fire in (default 0.02)", float)
    areas: Sequence[str] | None = _option("spikes", "keep these brain areas", list)
    units: Sequence[str | int] | None = _option("spikes", "keep these units", list)
    condition: str | None = _option(
        "spikes", "keep these times: an annotation, tag, NWB TABLE, TABLE:column=value or 'not …'"
    )
    quality: bool | None = _option("spikes", "drop units of poor quality (default: yes)", bool)
    max_silence: float | None = _option("spikes", "seconds; longer silences are gaps", float)
    time_unit: str | None = _option("time", "the unit of the times", choices=tuple(SECONDS))
    sample_rate: float | None = _option(
        "time", "in Hz: times are sample numbers, or rows come at this rate", float
    )
    layout: str | None = _option(
        "tables and arrays", "what each row holds", choices=("series", "states", "spikes", "jumps")
    )
    key: Sequence[str] | None = _option(
        "tables and arrays", "the array, sheet, NWB series or Units table to read", list
    )
    axes: Sequence[str] | None = _option(
        "tables and arrays", "what each axis of the array is, such as trial,variable,time", list
    )
    transpose: bool | None = _option("tables and arrays", "time runs along each row", bool)
    columns: Sequence[str | int] | None = _option(
        "tables and arrays", "the variables, by name or by position from 1", list
    )
    time_column: str | None = _option("tables and arrays", "the column of times")
    unit_column: str | None = _option("tables and arrays", "the column that says which unit fired")
    segment_column: str | None = _option("tables and arrays", "the column of trials or runs")
    ignore_time: bool | None = _option(
        "tables and arrays", "take rows as consecutive steps, whatever their times", bool
    )
    date_order: str | None = _option(
        "tables and arrays", "how to read a date like 01/02/2024", choices=("dmy", "mdy")
    )
    missing: Sequence[str | float] | None = _option(
        "tables and arrays", "further numbers or words that stand for a missing value", list
    )
    keep_codes: bool | None = _option(
        "tables and arrays", "take padding, and values such as -999, as data", bool
    )
    even: Sequence[str | int] | None = _option(
        "tables and arrays", "variables that are no velocities, whatever their names say", list
    )
    ignore_ramps: bool | None = _option(
        "tables and arrays", "take no ramp for a protocol that drives the system", bool
    )
    keep_copies: bool | None = _option("copies", "keep columns and units that repeat another", bool)
    header: int | None = _option("text", "the line of the column names, or 0 for none", int)
    delimiter: str | None = _option("text", "what separates columns: a character, tab or space")
    decimal: str | None = _option("text", "the decimal mark", choices=("point", "comma"))
    encoding: str | None = _option("text", "the text encoding, such as cp1251")

    @classmethod
    def checked(cls, given: Mapping[str, object]) -> Self:
        """Build the options, refusing a misspelt name or a value of the wrong kind."""
        known = {option.name: option.metadata for option in fields(Options)}
        values = {}
        for name, value in given.items():
            if name not in known:
                near = get_close_matches(name, known) or known
                raise TypeError(f"There is no option {name!r}. Choose from: {', '.join(near)}.")
            if value is not None:
                about = known[name]
                values[name] = _checked(name, value, kind=about["kind"], choices=about["choices"])
        if "time_unit" in values and "sample_rate" in values:
            raise ValueError("Give `time_unit=` or `sample_rate=`, not both.")
        if "axes" in values:
            if "transpose" in values:
                raise ValueError("Give `axes=` or `transpose=`, not both.")
            roles = _roles(values["axes"])
            values["axes"] = roles
            if sorted(roles) == ["time", "variable"]:
                values["transpose"] = roles[1] == "time"
        return cls(**values)

    @property
    def tick(self) -> float | None:
        """Seconds per unit of the file's times, if the user said."""
        if self.sample_rate:
            return 1 / self.sample_rate
        if self.time_unit:
            return SECONDS[self.time_unit]
        return None

    def refuse(self, what: str, *unusable: str) -> None:
        """Stop if one of these options, or groups of options, was given: it would do nothing."""
        for option in fields(Options):
            is_unusable = option.name in unusable or option.metadata["group"] in unusable
            if is_unusable and getattr(self, option.name) is not None:
                raise Refusal(f"`{option.name}=` does not apply to {what}. Leave it out.")

    def allow(self, what: str, *usable: str, layout: str | None = None) -> None:
        """Stop if an option other than these was given, or a `layout` other than this one."""
        unusable = {option.name for option in fields(Options)} - {*usable, *FOR_EVERY_SERIES}
        if self.layout == layout:
            unusable.discard("layout")
        self.refuse(what, *unusable)


@dataclass
class Request(Options):
    """One call of `read`: its options, and the notes that the readers have made so far."""

    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)


def _roles(names: Iterable[object]) -> list[str]:
    """The role of each axis, from a list of names or from names joined by commas."""
    words = ",".join(map(str, names)).split(",")
    roles = [role for role in map(axis_role, words) if role]
    if len(roles) < len(words) or roles.count("time") > 1:
        raise ValueError(
            "`axes=` calls each axis time, variable or trial, and at most one of them time, "
            f'as in `axes="trial,variable,time"`. It cannot be {",".join(words)!r}.'
        )
    return roles


def _checked(name: str, value: Any, kind: type, choices: Sequence[str]) -> Any:
    """The value that a user gave for one option, as the kind that its field holds."""
    if kind is list:
        return [value] if isinstance(value, str | Real) else list(value)
    if choices:
        wanted = f"one of {', '.join(choices)}"
        is_valid = value in choices
    elif kind is str:
        return str(value)
    elif kind is bool:
        wanted = "True or False"
        is_valid = value in (True, False)
    elif name == "min_activity":
        wanted = "between 0 and 1"
        is_valid = isinstance(value, int | float) and 0 <= value <= 1
    elif kind is int:
        wanted = "a whole number from 0"
        is_valid = isinstance(value, int) and value >= 0
    else:
        wanted = "a positive number"
        is_valid = isinstance(value, Real) and 0 < float(value) < math.inf
    if not is_valid:
        raise ValueError(f"`{name}=` must be {wanted}, not {value!r}.")
    return value
