"""What every study returns: a table, a sentence and a figure."""

import textwrap
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, replace
from html import escape
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from epcore.inference.result import Estimate

from ..analysis import plain
from ..plotting import STYLE
from .time_scale import TimeScale
from .undecided import for_reading, undecided_rows
from .wording import number

LEVEL = 0.05  # a sentence speaks of a finding when its p-value is below this
GREY = "0.45"  # for controls and single fits, which stand behind the result
_PRINTED_ROWS = 12
_PRINTED_WIDTH = 80
# The names of the attributes and columns, in any study, whose numbers are in the study's `unit`.
_IN_NATS = frozenset(
    ("value", "stderr", "lower_limit", "ep", "total", "total_stderr", "excess", "excess_stderr")
    + ("difference", "interval", "low", "high")
)


@dataclass(frozen=True, eq=False, repr=False)
class Study(ABC):
    """The answer to one question. Print it for the sentence and the table.

    Attributes:
        table: A tidy DataFrame, with standard errors.
        unit: The unit of the table's values, such as "nats per transition".
        warnings: Reasons for caution.
    """

    table: pd.DataFrame
    unit: str
    warnings: tuple[str, ...]

    @property
    @abstractmethod
    def sentence(self) -> str:
        """The answer in plain words."""

    @property
    @abstractmethod
    def has_verdict(self) -> bool:
        """False if data too short for their memory leave the question open.

        A p-value of 1 or a lower limit of 0 is then no evidence of reversibility.
        """

    @abstractmethod
    def _draw(self, figure: Figure) -> None: ...

    def figure(self) -> Figure:
        """A Matplotlib figure of the answer. Save it with `savefig`."""
        with mpl.rc_context(STYLE):
            figure = Figure(figsize=(5.8, 3.2))
            self._draw(figure)
        return figure

    def to_dict(self) -> dict[str, Any]:
        """The sentence, the tables and the numbers, as plain values for JSON."""
        found: dict[str, object] = {"sentence": self.sentence, "has_verdict": self.has_verdict}
        for name, value in vars(self).items():
            if isinstance(value, pd.DataFrame):
                found[name] = value.to_dict("records")
            elif isinstance(value, Estimate):
                found[name] = value.to_dict()
            elif isinstance(value, TimeScale):
                found[name] = asdict(value)
            else:
                found[name] = value
        return plain(found)

    def __repr__(self) -> str:
        table = for_reading(self.table)
        rows = table.to_string(index=False, float_format=number, max_rows=_PRINTED_ROWS)
        lines = [textwrap.fill(self.sentence, _PRINTED_WIDTH), "", rows]
        for text in self.warnings:
            lines.append(textwrap.fill(f"Warning: {text}", _PRINTED_WIDTH))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table = for_reading(self.table)
        rows = table.to_html(index=False, border=0, float_format=number, max_rows=_PRINTED_ROWS)
        cautions = "".join(f"<p>Warning: {escape(text)}</p>" for text in self.warnings)
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
            f"<p>{escape(self.sentence)}</p>{rows}{cautions}</div>"
        )


AnyStudy = TypeVar("AnyStudy", bound=Study)


def as_rates(
    study: AnyStudy, scale: TimeScale, steps: int, fit: Estimate | None = None
) -> AnyStudy:
    """The same study per unit time, if it is per sample and a sample spans so many `steps`.

    If it shares out the bound of `fit`, its numbers are rescaled to the rate and the rate's error.
    Lower limits are on the rate already.
    """
    if study.unit == scale.rate_unit:
        return study

    def converted(name: str, nats: Any) -> Any:
        if fit is None or not fit.rate_differs or name == "lower_limit":
            return scale.rate(nats, steps)
        share = fit.rate_stderr / fit.stderr if "stderr" in name else fit.rate / fit.value
        return scale.rate(share * nats, steps)

    changes: dict[str, Any] = {"unit": scale.rate_unit}
    for name, value in vars(study).items():
        if isinstance(value, pd.DataFrame):
            columns = _IN_NATS.intersection(value.columns)
            rates = {column: converted(column, value[column]) for column in columns}
            changes[name] = value.assign(**rates)
        elif name in _IN_NATS and isinstance(value, tuple):
            changes[name] = tuple(converted(name, end) for end in value)
        elif name in _IN_NATS:
            changes[name] = converted(name, value)
    return replace(study, **changes)


def plot_bounds(
    ax: Axes,
    x: ArrayLike,
    rows: pd.DataFrame,
    unit: str,
    *,
    fmt: str = "o",
    color: str | None = None,
    label: str | None = None,
) -> None:
    """Draw the `value` of each row with a bar of twice its `stderr`, and a line at zero.

    A row that gives no verdict is crossed out.
    """
    places = np.asarray(x)
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    reach = 2 * rows["stderr"]
    ax.errorbar(places, rows["value"], reach, fmt=fmt, capsize=2, color=color, label=label)
    ax.set(ylabel=f"bound ± 2 s.e.\n({unit})")
    undecided = undecided_rows(rows).to_numpy()
    if undecided.any():
        (crosses,) = ax.plot(places[undecided], rows["value"][undecided], "kx", markersize=11)
        _, labels = ax.get_legend_handles_labels()
        if "no verdict" not in labels:
            crosses.set_label("no verdict")
        ax.legend()
