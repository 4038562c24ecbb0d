"""Where a series is irreversible: the held-out bound, shared among variables and areas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import REASON
from epcore.observables.checks import count
from epcore.observables.protocol import Array

from ..plotting import literal
from . import cutting
from .clustering import cluster_test, strengths
from .cutting import TimeSeries
from .fitting import held_out_fit
from .shares import Shares, column_variables, share_out
from .study import LEVEL, Study
from .wording import number, p_clause, with_error

UNKNOWN = "unknown"
_MOST_BARS = 12
_LABEL_CHARACTERS = 22


@dataclass(frozen=True, eq=False, repr=False)
class Places(Study):
    """What `where` returns. Its `table` has a row for each variable, and sums to `total`.

    Attributes:
        fit: The `Estimate` whose value is shared out.
        total: That value.
        total_stderr: Its standard error.
        areas: A table with a row for each area and each pair of areas, which also sums to
            `total`. None without areas. If the score has no pair terms, there is a row for each
            area alone, with the sum of its variables' parts.
        clustering: The mean abs(θ) of pairs within an area, over that of pairs between areas.
            This and the next three are None unless there are both kinds of pair.
        p_value: The share of permutations of the area labels that cluster as much.
        balanced_clustering: The same ratio, once each variable's overall abs(θ) is divided out. It
            does not rise merely because one area's variables have larger multipliers.
        balanced_p_value: The same test of that ratio.
    """

    fit: Estimate
    total: float
    total_stderr: float
    areas: pd.DataFrame | None = None
    clustering: float | None = None
    p_value: float | None = None
    balanced_clustering: float | None = None
    balanced_p_value: float | None = None

    @property
    def has_verdict(self) -> bool:
        """Whether `fit` could be tested."""
        return not self.fit.no_verdict

    @property
    def sentence(self) -> str:
        total = with_error(self.total, self.total_stderr)
        said = f"The contributions sum to the held-out bound, {total} {self.unit}."
        if not self.has_verdict:
            return f"No verdict: the record is {REASON}. {said} All of that could be chance."
        if self.fit.p_value >= LEVEL or self.total <= 0:
            return f"{said} That bound establishes no irreversibility, so there is none to place."
        top = self.table.loc[self.table["value"].idxmax()]
        largest = with_error(top["value"], top["stderr"])
        said += f" The largest is that of variable {top['variable']}, {largest}."
        return " ".join(filter(None, [said, self._about_areas(), self._about_clustering()]))

    def _about_areas(self) -> str | None:
        if self.areas is None:
            return None
        first = self.areas["first"]
        second = self.areas["second"]
        if (first == second).all():
            return None
        kinds = pd.Series("lies between areas", index=self.areas.index)
        kinds[first == second] = "lies within areas"
        kinds[(first == UNKNOWN) | (second == UNKNOWN)] = "involves an unknown area"
        sums = self.areas["value"].groupby(kinds, sort=False).sum()
        listed = ", and ".join(f"{number(value)} {kind}" for kind, value in sums.items())
        return f"Of the sum, {listed}."

    def _about_clustering(self) -> str | None:
        if self.clustering is None or self.p_value is None or self.balanced_p_value is None:
            return None
        evidence = f"{self.clustering:.2f} times as large within areas, {p_clause(self.p_value)}"
        if self.p_value >= LEVEL:
            return f"No clustering of the multipliers by area was detected ({evidence})."
        balanced = "and still do" if self.balanced_p_value < LEVEL else "but not clearly"
        return (
            f"The multipliers cluster by area ({evidence}), {balanced} once each variable's "
            f"overall strength is divided out ({p_clause(self.balanced_p_value)})."
        )

    def _draw(self, figure: Figure) -> None:
        variables = self.table.assign(label=self.table["variable"])
        if self.areas is None or len(self.areas) == 1:
            self._draw_bars(figure.subplots(), variables, "variable")
            return
        first = self.areas["first"]
        second = self.areas["second"]
        labels = np.where(first == second, first, first + " – " + second)
        left, right = figure.subplots(1, 2)
        self._draw_bars(left, variables, "variable")
        self._draw_bars(right, self.areas.assign(label=labels), "area")

    def _draw_bars(self, ax: Axes, table: pd.DataFrame, noun: str) -> None:
        shown = table.nlargest(_MOST_BARS, "value")[::-1]
        places = range(len(shown))
        ax.barh(places, shown["value"], xerr=2 * shown["stderr"], ecolor="0.2")
        ax.set_yticks(places, [literal(text, _LABEL_CHARACTERS) for text in shown["label"]])
        ax.locator_params(axis="x", nbins=4)
        title = f"By {noun}"
        if len(shown) < len(table):
            title += f": top {len(shown)} of {len(table)}"
        if not self.has_verdict:
            title += " (no verdict)"
        ax.set(title=title, xlabel=f"contribution ± 2 s.e.\n({self.unit})")


def where(
    observables: TimeSeries,
    areas: Sequence[object] | None = None,
    *,
    fit: Estimate | None = None,
    permutations: int = 999,
    seed: int = 0,
    progress: bool | None = None,
) -> Places:
    """Share the held-out bound among the variables, and among areas and pairs of areas.

    Each pair term gets its part of the bound, and each variable half of each of its pairs. With
    ample data a term's part is θ⟨g⟩. The parts are not bounds themselves, and can be negative.

    If a `Series` learned a score of its own, each variable gets the part that its step adds to
    that score. A score that is no sum over variables, such as a count of transitions, is shared
    among the variables that moved, by the squares of their standardised steps.

    Args:
        observables: `Correlations` or `Series`.
        areas: A label for each variable, such as `Recording.areas`. None, "" or "unknown"
            keeps a variable in the sums and out of the test for clustering.
        fit: `estimate(observables)`, if you have it already.
        permutations: How often the area labels are permuted to test for clustering.
        seed: Fixes the fits and the permutations.
        progress: Whether to draw a progress bar. By default, only on a terminal.

    Example:
        >>> import numpy as np, epcore as ep, eplab
        >>> x = np.random.default_rng(0).normal(size=(2000, 3))
        >>> x[1:, 1] += x[:-1, 0]  # the third variable takes no part
        >>> (eplab.where(ep.Correlations(x)).table["value"] > 0.1).tolist()
        [True, True, False]
    """
    cutting.require_series(observables, "where")
    labels = None if areas is None else area_labels(areas, observables.n_variables)
    count("permutations", permutations)
    fit = held_out_fit(observables, fit, seed, progress)
    shares = share_out(observables, fit)
    table = shares.by_variable(observables.n_variables)
    table.insert(0, "variable", observables.names)
    places = Places(
        table=table,
        unit=f"nats per {fit.unit}",
        warnings=fit.warnings,
        fit=fit,
        total=fit.value,
        total_stderr=fit.stderr,
    )
    if labels is None:
        return places

    table.insert(1, "area", labels)
    area, names = pd.factorize(labels)
    places = replace(places, areas=_area_table(shares, area, names))
    known = np.flatnonzero(labels != UNKNOWN)
    pairs = cutting.pair_terms(observables)
    # The test sets pairs within an area against pairs between areas, so it needs some of each.
    has_both_kinds = 1 < len(set(area[known])) < len(known)
    if not has_both_kinds or "cross" not in pairs.terms.kinds:
        return places

    pair_fit = fit if pairs is observables else estimate(pairs, seed=seed, progress=progress)
    strength = strengths(pairs, pair_fit.theta, column_variables(observables))
    found = cluster_test(strength[np.ix_(known, known)], area[known], permutations, seed)
    return replace(
        places,
        clustering=found.ratio,
        p_value=found.p_value,
        balanced_clustering=found.balanced_ratio,
        balanced_p_value=found.balanced_p_value,
    )


def area_labels(areas: Sequence[object], n_variables: int) -> Array:
    """Each variable's area as text, with one word for all that are missing."""
    if isinstance(areas, str) or len(areas) != n_variables:
        raise ValueError(f"areas needs one label for each of the {n_variables} variables.")
    labels = []
    for label in areas:
        is_missing = pd.isna(label) or label == ""
        labels.append(UNKNOWN if is_missing else str(label))
    return np.array(labels, object)


def _area_table(shares: Shares, area: Array, names: Array) -> pd.DataFrame:
    """`Places.areas`. `area` gives each variable's area as a position in `names`."""
    if shares.has_pairs:
        first, second = np.triu_indices(len(names))
    else:
        first = second = np.arange(len(names))
    sizes = np.bincount(area)
    within = sizes[first] * (sizes[first] - 1) // 2
    between = sizes[first] * sizes[second]
    n_pairs = np.where(first == second, within, between)
    table = pd.DataFrame({"first": names[first], "second": names[second], "pairs": n_pairs})
    return table.join(shares.by_areas(area, first, second))
