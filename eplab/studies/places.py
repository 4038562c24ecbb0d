"""Where a series is irreversible: the held-out bound, shared among variables and areas."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import exprel

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.observables.checks import count
from epcore.observables.correlations import Correlations
from epcore.observables.protocol import Array

from ..plotting import literal
from . import cutting
from .clustering import cluster_test
from .study import LEVEL, MOST_SHOWN, Study, held_out_fit, number, p_clause, with_error

_UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False, repr=False)
class Places(Study):
    """What `where` returns. Its `table` has a row for each variable, and sums to `total`.

    Attributes:
        fit: The `Estimate` whose value is shared out.
        total: That value.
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
    areas: pd.DataFrame | None
    clustering: float | None = None
    p_value: float | None = None
    balanced_clustering: float | None = None
    balanced_p_value: float | None = None

    @property
    def sentence(self) -> str:
        total = with_error(self.total, self.fit.stderr)
        said = f"The contributions sum to the held-out bound, {total} {self.unit}."
        if self.fit.p_value >= LEVEL or self.total <= 0:
            return f"{said} That bound establishes no irreversibility, so there is none to place."
        top = self.table.loc[self.table["value"].idxmax()]
        largest = with_error(top["value"], top["stderr"])
        said += f" The largest is that of variable {top['variable']}, {largest}."
        if self.areas is not None and (self.areas["first"] != self.areas["second"]).any():
            ends = self.areas[["first", "second"]]
            unknown, same = (ends == _UNKNOWN).any(axis=1), ends["first"] == ends["second"]
            places = ["involves an unknown area", "lies within areas"]
            kinds = np.select([unknown, same], places, "lies between areas")
            sums = self.areas["value"].groupby(kinds, sort=False).sum()
            listed = ", and ".join(f"{number(value)} {kind}" for kind, value in sums.items())
            said += f" Of the sum, {listed}."
        if self.clustering is None or self.p_value is None or self.balanced_p_value is None:
            return said
        evidence = f"{self.clustering:.2f} times as large within areas, {p_clause(self.p_value)}"
        if self.p_value >= LEVEL:
            return f"{said} No clustering of the multipliers by area was detected ({evidence})."
        return (
            f"{said} The multipliers cluster by area ({evidence}), "
            f"{'and still do' if self.balanced_p_value < LEVEL else 'but not clearly'} once each "
            f"variable's overall strength is divided out ({p_clause(self.balanced_p_value)})."
        )

    def _draw(self, figure: Figure) -> None:
        panels = [("variable", self.table.assign(label=self.table["variable"]))]
        if self.areas is not None and len(self.areas) > 1:
            first, second = self.areas["first"], self.areas["second"]
            labels = np.where(first == second, first, first + " – " + second)
            panels.append(("area", self.areas.assign(label=labels)))
        axes = figure.subplots(1, len(panels), squeeze=False)[0]
        for ax, (noun, table) in zip(axes, panels, strict=True):
            shown = table.nlargest(MOST_SHOWN, "value")[::-1]
            ax.barh(range(len(shown)), shown["value"], xerr=2 * shown["stderr"], ecolor="0.2")
            ax.set_yticks(range(len(shown)), [literal(text, 22) for text in shown["label"]])
            ax.locator_params(axis="x", nbins=4)
            part = f": top {len(shown)} of {len(table)}" * (len(shown) < len(table))
            ax.set(title=f"By {noun}{part}", xlabel=f"contribution ± 2 s.e.\n({self.unit})")


def where(
    observables: Any,
    areas: Sequence[Any] | None = None,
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
    n = observables.n_variables
    if areas is not None and (isinstance(areas, str) or len(areas) != n):
        raise ValueError(f"areas needs one label for each of the {n} variables.")
    count("permutations", permutations)
    given = [_UNKNOWN] * n if areas is None else areas
    known_or_not = [_UNKNOWN if pd.isna(label) or label == "" else str(label) for label in given]
    area, labels = pd.factorize(np.array(known_or_not))
    fit = held_out_fit(observables, fit, seed, progress)
    # An angle has two columns among the pair terms: its cosine in its place, its sine last.
    pairs = cutting.pair_terms(observables)
    angles = [k for k, period in enumerate(getattr(observables, "periods", ())) if period]
    variable = np.append(np.arange(n), angles).astype(int)
    learned = None if pairs is observables else observables.parts(fit)
    if learned is None:
        i, j, parts = variable[pairs.terms.i], variable[pairs.terms.j], _by_term(pairs, fit)
        first, second = np.triu_indices(len(labels))
    else:
        i, j, parts = np.arange(n), np.arange(n), _by_variable(observables, fit, learned)
        first = second = np.arange(len(labels))
    cell = np.minimum(area[i], area[j]) * len(labels) + np.maximum(area[i], area[j])
    by_variable, by_cell = [], []
    for part in parts:
        by_variable.append((np.bincount(i, part, n) + np.bincount(j, part, n)) / 2)
        by_cell.append(np.bincount(cell, part, len(labels) ** 2)[first * len(labels) + second])

    table = pd.DataFrame({"variable": observables.names} | _summed(by_variable, fit))
    common = table, f"nats per {fit.unit}", fit.warnings, fit, fit.value
    if areas is None:
        return Places(*common, None)
    table.insert(1, "area", labels[area])
    one, other = np.bincount(area)[[first, second]]
    counts = np.where(first == second, one * (one - 1) // 2, one * other)
    ends = {"first": labels[first], "second": labels[second], "pairs": counts}
    by_area = pd.DataFrame(ends | _summed(by_cell, fit))
    known = np.flatnonzero(labels[area] != _UNKNOWN)
    if not 1 < len(set(area[known])) < len(known) or "cross" not in pairs.terms.kinds:
        return Places(*common, by_area)
    pair_fit = fit if pairs is observables else estimate(pairs, seed=seed, progress=progress)
    strength = _strengths(pairs, pair_fit.theta, variable)
    found = cluster_test(strength[np.ix_(known, known)], area[known], permutations, seed)
    return Places(*common, by_area, *found)


def _sample_shares(fit: Estimate) -> Array:
    """Each held-out sample's part of the bound, in the order of `fit.held_out.time`.

    With scores s and Z = ⟨e^(−s)⟩, the bound ⟨s⟩ − ln Z equals ⟨w s⟩ for
    w = 1 + (1 − e^(−s))/s × ln Z/(Z − 1). A score that spans several steps counts per step.
    """
    assert fit.held_out is not None
    scores, steps = fit.held_out.scores.astype(float), fit.held_out.steps
    log_z = np.log(pd.Series(np.exp(-scores)).groupby(steps).transform("mean").to_numpy())
    return np.asarray((1 + exprel(-scores) / exprel(log_z)) * scores / steps / len(scores))


def _by_term(pairs: Correlations, fit: Estimate) -> Iterator[Array]:
    """For each stretch, the (terms,) parts of the bound. Term k gets θ_k g_k / θ·g of a share."""
    held_out, block = fit.held_out, pairs.block(0)
    assert held_out is not None
    shares = _sample_shares(fit)
    for stretch in np.unique(held_out.stretch):
        here = np.flatnonzero(held_out.stretch == stretch)
        score, _ = held_out.models[held_out.fold[here[0]]]
        rows = block.rows.take(held_out.time[here])
        scores = rows.scores(theta := score.whole(len(rows.scale)))
        weights = shares[here] / np.where(scores == 0, np.inf, scores)
        by_term = rows.weighted_sum(weights.astype(np.float32)) * theta
        yield by_term.reshape(-1, len(pairs.terms.i)).sum(axis=0)  # over the lags


def _by_variable(observables: Any, fit: Estimate, parts: Array) -> Iterator[Array]:
    """For each stretch, the (variables,) parts of the bound.

    `parts` is (held-out samples, variables), and in proportion to each variable's part of the
    score. A row is 0 where the score is no such sum.
    """
    held_out = fit.held_out
    assert held_out is not None
    rows, table = cutting.locate(observables)[2][held_out.time], observables.table
    moves = cutting.dense(table[rows + cutting.span(observables)]) - cutting.dense(table[rows])
    moves **= 2
    moves = moves / np.where(moves.any(axis=0), moves.mean(axis=0), 1) + np.finfo(float).eps
    parts = np.where(parts.sum(axis=1, keepdims=True) == 0, moves, parts)
    shares = parts * (_sample_shares(fit) / parts.sum(axis=1))[:, None]
    return (shares[held_out.stretch == k].sum(axis=0) for k in np.unique(held_out.stretch))


def _summed(by_stretch: list[Array], fit: Estimate) -> dict[str, Array]:
    """The sum of (stretches, rows) parts, with its error from the scatter between stretches."""
    assert fit.held_out is not None
    sizes, total = np.unique(fit.held_out.stretch, return_counts=True)[1], np.sum(by_stretch, 0)
    scatter = np.sum((by_stretch - np.outer(sizes / sizes.sum(), total)) ** 2, axis=0)
    return {"value": total, "stderr": np.sqrt(scatter * len(sizes) / (len(sizes) - 1))}


def _strengths(pairs: Correlations, theta: Array, variable: Array) -> Array:
    """|θ| between variables, summed over lags and freed of the variables' units."""
    spreads = np.ones(len(variable))
    if pairs.path != "sparse" and not cutting.is_two_valued(table := cutting.dense(pairs.table)):
        spreads = table.std(axis=0)
    by_column = np.abs(theta).reshape(-1, len(variable), len(variable)).sum(axis=0)
    strength = np.zeros([variable.max() + 1] * 2)
    np.add.at(strength, np.ix_(variable, variable), by_column * np.outer(spreads, spreads))
    return strength
