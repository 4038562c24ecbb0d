"""What every study returns, and the few steps that they share."""

import sys
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape
from typing import Any, TypeVar

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tqdm import tqdm

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate, layout_of

from ..analysis import plain, spell_p
from ..plotting import STYLE

Item = TypeVar("Item")
LEVEL = 0.05  # a sentence speaks of a finding when its p-value is below this
MOST_SHOWN = 12  # rows of a printed table, or bars of a figure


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
        found: dict[str, Any] = {"sentence": self.sentence}
        for name, value in vars(self).items():
            if isinstance(value, pd.DataFrame):
                value = value.to_dict("records")
            found[name] = value.to_dict() if isinstance(value, Estimate) else value
        return plain(found)

    def __repr__(self) -> str:
        rows = self.table.to_string(index=False, float_format=number, max_rows=MOST_SHOWN)
        cautions = (textwrap.fill(f"Warning: {text}", 80) for text in self.warnings)
        return "\n".join([textwrap.fill(self.sentence, 80), "", rows, *cautions])

    def _repr_html_(self) -> str:
        rows = self.table.to_html(index=False, border=0, float_format=number, max_rows=MOST_SHOWN)
        cautions = "".join(f"<p>Warning: {escape(text)}</p>" for text in self.warnings)
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
            f"<p>{escape(self.sentence)}</p>{rows}{cautions}</div>"
        )


def number(value: float) -> str:
    """Three significant digits, and no exponent for thousands."""
    return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:z.3g}"


def with_error(value: float, stderr: float) -> str:
    """A value ± its standard error, which gets two digits."""
    return f"{number(value)} ± {number(float(f'{stderr:.2g}'))}"


def p_clause(p_value: float) -> str:
    """A p-value as it stands in a sentence, such as "p = 0.03"."""
    spelt = spell_p(p_value)
    return f"p {spelt}" if spelt.startswith("below") else f"p = {spelt}"


def plot_errors(ax: Axes, x: Any, values: Any, errors: Any, unit: str, **look: Any) -> None:
    """Draw bounds with bars of two standard errors, and a line at zero."""
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.errorbar(x, values, 2 * errors, fmt=look.pop("fmt", "o"), capsize=2, **look)
    ax.set(ylabel=f"bound ± 2 s.e.\n({unit})")


def with_progress(items: Iterable[Item], progress: bool | None, label: str) -> Iterable[Item]:
    """Count off the items on a progress bar. `progress=None` draws only on a terminal."""
    hidden = None if progress is None and sys.stderr else not progress
    return tqdm(list(items), label, leave=False, disable=hidden)


def tabulate(fits: Iterable[Estimate], durations: Any = 1.0, tests: int = 1) -> pd.DataFrame:
    """A row for each fit: value, stderr, lower_limit, p_value, freedom and limited_by.

    Args:
        fits: The estimates.
        durations: One number, or (fits,). The first three columns are divided by it.
        tests: How many rows are searched for a finding. A row's lower limit is 0 unless its
            p-value times this is below 0.05 (Bonferroni), so that it agrees with the sentence.
    """
    columns = ["value", "stderr", "lower_limit", "p_value", "freedom", "limited_by"]
    table = pd.DataFrame([{name: getattr(fit, name) for name in columns} for fit in fits])
    table.iloc[:, :3] = table.iloc[:, :3].div(durations, axis=0)
    return table.assign(lower_limit=table["lower_limit"] * (table["p_value"] * tests < LEVEL))


def held_out_fit(
    observables: Any, fit: Estimate | None, seed: int, progress: bool | None
) -> Estimate:
    """The default estimate of these observables. A given `fit` is checked to be that estimate."""
    if fit is None:
        return estimate(observables, seed=seed, progress=progress)
    if fit.bound != "maxent" or fit.held_out is None:
        raise ValueError(
            "`fit` must be epcore.estimate(observables), with the default bound and method, and "
            "not loaded from a file. Leave it out to fit afresh."
        )
    source = fit._layout, fit.n_samples, fit._checksum  # noqa: SLF001
    if source != (layout_of(observables), observables.n_samples, observables.checksum):
        raise ValueError(
            "This fit was made from other data, or with other options. Pass the estimate of "
            "these observables, or omit `fit`."
        )
    return fit


def time_scale(step: float | None) -> tuple[float, str]:
    """The duration of one row, and its unit: `step` seconds, or one step if that is None."""
    if step is not None and not 0 < step < float("inf"):
        raise ValueError(f"step is the seconds from one row to the next; got {step!r}.")
    return (1.0, "step") if step is None else (float(step), "second")
