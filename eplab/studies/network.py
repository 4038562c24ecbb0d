"""Which couplings are real: each pair's multiplier, with an error and a false discovery rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epcore._memory import require_memory
from epcore.inference.fitting import memory, tuning
from epcore.inference.fitting.folds import Stretches, cut_into_stretches
from epcore.inference.uncertainty.verdict import REASON
from epcore.observables import artefacts
from epcore.observables.correlations import Correlations
from epcore.observables.protocol import Array
from epcore.observables.spin_flips import SpinFlips
from epcore.observables.stationarity import drift_warning

from ..plotting import plot_pairs
from ..recordings._errors import counted
from .fitting import with_progress
from .multipliers import Multipliers, debiased, q_values
from .places import UNKNOWN, area_labels
from .study import LEVEL, Study
from .wording import with_error

# One pair in thousands is judged far out in the tail, where a t test needs many stretches.
_MOST_STRETCHES = 100
_FEWEST_ROWS = 50  # in a stretch, beyond the number of stretches that `estimate` takes
_BYTES_PER_STEP = 24  # for each stretch and pair of variables: a few copies in single precision
# A random walk is measured from its mean, which depends on all its steps. The sum of a pair's term
# then varies so many times as much as its scatter says: 1/2 against 1/3, in units of the walk.
_WALK_VARIANCE = 3 / 2
_UNCLIPPED = 0.95  # share of the finds; the few largest would wash out the colours
_REVERSING_KEY = 1204  # keeps the draws apart from those of a simulation with the same seed


@dataclass(frozen=True, eq=False, repr=False)
class Couplings(Study):
    """What `couplings` returns.

    Its `table` has a row for each pair, the clearest first: the positions `i` < `j`, their names
    and any areas, `theta`, `stderr`, `p_value` and `q_value`. A positive `theta` means that j
    leads i. Of the pairs with `q_value` ≤ q, a share of at most q is expected to be false.

    Attributes:
        control: The same table for the control.
        control_name: What the control is.
        level: The false discovery rate of `found`, the sentence and the figure.
        names: One for each variable.
        areas: One for each variable, or None.
        stretches: How many stretches of the record the errors come from.
        is_too_short: Whether the record is too short for its memory. Every q-value is then 1.
    """

    control: pd.DataFrame
    control_name: str
    level: float
    names: tuple[str, ...]
    areas: tuple[str, ...] | None
    stretches: int
    is_too_short: bool

    @property
    def found(self) -> pd.DataFrame:
        """The rows of `table` whose q-value is at most `level`."""
        return self.table[self.table["q_value"] <= self.level]

    @property
    def found_in_control(self) -> pd.DataFrame:
        """The same rows of `control`."""
        return self.control[self.control["q_value"] <= self.level]

    @property
    def has_verdict(self) -> bool:
        """Whether the record is long enough for its memory."""
        return not self.is_too_short

    @property
    def _n_pairs(self) -> int:
        return len(self.names) * (len(self.names) - 1) // 2

    @property
    def sentence(self) -> str:
        if not self.has_verdict:
            return f"No verdict on any pair: the record is {REASON}. Record for longer."
        count = (
            f"At a false discovery rate of {100 * self.level:g}%, the multiplier differs from zero "
            f"for {len(self.found):,} of {counted(self._n_pairs, 'pair')}, and for "
            f"{len(self.found_in_control):,} in the {self.control_name}."
        )
        if self.found.empty:
            return f"{count} Many weak couplings can still add up to an arrow of time."
        top = self.found.iloc[0]
        leader = top["name_j"] if top["theta"] > 0 else top["name_i"]
        follower = top["name_i"] if top["theta"] > 0 else top["name_j"]
        size = with_error(abs(top["theta"]), top["stderr"])
        clearest = f"The clearest is that {leader} leads {follower}, with θ = {size}."
        caution = "A common input that arrives at different times gives the same pattern."
        return " ".join(filter(None, [count, clearest, self._about_areas(), caution]))

    def _about_areas(self) -> str | None:
        if self.areas is None:
            return None
        sizes = pd.Series(self.areas).value_counts().drop(UNKNOWN, errors="ignore")
        found = self.found
        found = found[(found["area_i"] != UNKNOWN) & (found["area_j"] != UNKNOWN)]
        if len(sizes) < 2 or found.empty:
            return None
        share_of_all = (sizes * (sizes - 1)).sum() / (sizes.sum() * (sizes.sum() - 1))
        n_within = (found["area_i"] == found["area_j"]).sum()
        return (
            f"Of the {counted(len(found), 'find')} with known areas, {n_within / len(found):.0%} "
            f"lie within one area, as do {share_of_all:.0%} of all such pairs."
        )

    def _draw(self, figure: Figure) -> None:
        panels = {"as recorded": self.found, self.control_name: self.found_in_control}
        sizes = pd.concat(panels.values())["theta"].abs()
        limit = 1.0 if sizes.empty else sizes.quantile(_UNCLIPPED, interpolation="higher")
        axes = figure.subplots(1, 2, sharey=True)
        for ax, (name, found) in zip(axes, panels.items(), strict=True):
            marks = plot_pairs(ax, found, self.names, areas=self.areas, limit=limit)
            outcome = counted(len(found), "pair") if self.has_verdict else "no verdict"
            ax.set(title=f"{name}: {outcome}")
            ax.label_outer()
        label = rf"$\theta_{{ij}}$ where $q \leq {self.level:g}$"
        ends = "both" if sizes.max() > limit else "neither"
        figure.colorbar(marks, ax=axes, label=label, shrink=0.7, extend=ends)


def couplings(
    observables: Correlations | SpinFlips,
    areas: Sequence[object] | None = None,
    *,
    level: float = LEVEL,
    control: Correlations | SpinFlips | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Couplings:
    """Test each pair's multiplier against zero, at a given false discovery rate.

    The multiplier is that of x_i(1) x_j(0) − x_i(0) x_j(1). For `SpinFlips` that is half of
    θ_ij − θ_ji. Unlike `Estimate.theta` it is not shrunk towards zero.

    Args:
        observables: `Correlations` at one lag, or `SpinFlips`.
        areas: A label for each variable, such as `Recording.areas`. The figure groups by it.
        level: The false discovery rate at which a pair counts as found.
        control: Observables of the same variables to show beside these, such as
            `shuffled_trials(observables)`. By default, a random half of the stretches is reversed.
        seed: Fixes which stretches. The table itself involves no random draw.
        progress: Whether to draw a progress bar over spins. By default, only on a terminal.

    Example:
        >>> import numpy as np, epcore as ep, eplab
        >>> x = np.random.default_rng(0).normal(size=(5000, 4))
        >>> x[1:, 1] += 0.3 * x[:-1, 3]  # variable 3 leads variable 1
        >>> eplab.couplings(ep.Correlations(x)).found[["i", "j"]].values.tolist()
        [[1, 3]]
    """
    _require_pairs(observables)
    if not 0 < level < 1:
        raise ValueError(f"level is a false discovery rate, such as 0.05, and cannot be {level!r}.")
    labels = None if areas is None else area_labels(areas, observables.n_variables)
    if control is not None:
        _require_pairs(control)
        if control.names != observables.names:
            raise ValueError("The control must have the same variables, in the same order.")

    pairs = _fit_pairs(observables, progress)
    if control is None:
        control_pairs = _reversed_at_random(pairs, seed)
    else:
        control_pairs = _fit_pairs(control, progress)
    warnings = observables.warnings
    if pairs.set_aside:
        warnings += (f"The pairs' tests leave out {counted(pairs.set_aside, 'outlying sample')}.",)
    return Couplings(
        table=_table(pairs, observables.names, labels),
        unit="inverse units of each pair's product",
        warnings=warnings,
        control=_table(control_pairs, observables.names, labels),
        control_name="reversible control" if control is None else "control",
        level=level,
        names=observables.names,
        areas=None if labels is None else tuple(labels),
        stretches=pairs.stretches.count,
        is_too_short=bool(pairs.stretches.needed),
    )


def _require_pairs(observables: object) -> None:
    if isinstance(observables, SpinFlips):
        return
    if not isinstance(observables, Correlations):
        raise TypeError(
            "couplings needs a multiplier for each pair. Pass epcore.Correlations(series) or "
            "epcore.SpinFlips."
        )
    if np.size(observables.lag) > 1:
        raise ValueError("couplings takes one lag at a time. Pass Correlations(series, lag).")
    if observables.n_variables < 2 or "cross" not in observables.terms.kinds:
        raise ValueError('couplings needs two or more variables, and the terms "cross".')


class _Pairs(NamedTuple):
    """The multipliers of the pairs i < j in the user's units, row by row."""

    multipliers: Multipliers
    first_step: Multipliers
    stretches: Stretches
    widening: float  # of the variances
    set_aside: int  # samples


def _fit_pairs(observables: Correlations | SpinFlips, progress: bool | None) -> _Pairs:
    set_aside = 0
    if isinstance(observables, Correlations):
        observables, set_aside = _without_artefacts(observables)
    stretches = _stretches(observables)
    n = observables.n_variables
    require_memory(
        _BYTES_PER_STEP * stretches.count * n * n,
        f"The errors of the pairs of {n:,} variables",
        "Use fewer variables.",
    )
    are_spikes = isinstance(observables, Correlations) and observables.path == "sparse"
    finals = []
    firsts = []
    shows_progress = progress if observables.n_blocks > 1 else False
    for index in with_progress(range(observables.n_blocks), shows_progress, "couplings"):
        block = stretches.without_gaps(observables.block(index))
        if block.size < tuning.FEWEST_IN_BLOCK:  # a spin that hardly ever flips
            final = first = Multipliers(np.zeros(n), np.zeros((stretches.count, n), np.float32))
        else:
            final, first = debiased(block, stretches.edges(block.time)[0], are_spikes=are_spikes)
        finals.append(final)
        firsts.append(first)
    return _Pairs(
        multipliers=_of_pairs(observables, finals),
        first_step=_of_pairs(observables, firsts),
        stretches=stretches,
        widening=_WALK_VARIANCE if _wanders(observables) else 1.0,
        set_aside=set_aside,
    )


def _without_artefacts(pairs: Correlations) -> tuple[Correlations, int]:
    """With no weight on the samples whose size stands out, and their number.

    One glitch would swamp every error. Sizes are the same in reverse, so this adds no arrow.
    """
    size_models, weightings = artefacts.screen(pairs.features())
    if not weightings:
        return pairs, 0
    weights = artefacts.weights(pairs.features(), size_models)[artefacts.Weighting.GATED]
    return pairs.weighted(weights, size_models), int(np.count_nonzero(weights[0] == 0))


def _wanders(observables: Correlations | SpinFlips) -> bool:
    """Whether some level drifts as a random walk would. Spikes cannot stray from 0 and 1."""
    if isinstance(observables, SpinFlips) or observables.path == "sparse":
        return False
    return bool(drift_warning(observables.table, observables.names))


def _stretches(observables: Correlations | SpinFlips) -> Stretches:
    """Those of `estimate`, or more where the record's length and memory allow."""
    remembered = memory.measure(observables)
    usual = cut_into_stretches(observables, memory=remembered)
    shortest = max(_FEWEST_ROWS, tuning.MEMORIES_PER_STRETCH * max(remembered, observables.overlap))
    count = min(int(np.count_nonzero(usual.label >= 0)) // shortest, _MOST_STRETCHES)
    if count <= usual.count:
        return usual
    return cut_into_stretches(observables, memory=remembered, count=count)


def _of_pairs(observables: Correlations | SpinFlips, by_block: list[Multipliers]) -> Multipliers:
    i, j = np.triu_indices(observables.n_variables, 1)
    if isinstance(observables, Correlations):
        # The cross terms come first, and a change of coordinates only rescales each of them.
        (only,) = by_block
        factors = observables.block(0).to_user(np.ones(len(only.start)))[: len(i)]
        return Multipliers(only.start[: len(i)] * factors, only.steps[:, : len(i)] * factors)
    start = np.array([spin.start for spin in by_block])
    steps = np.stack([spin.steps for spin in by_block], axis=1)
    # Half of a difference says nothing if one of its two terms could not be fitted.
    is_known = np.asarray(steps.any(axis=0))
    halves = (is_known[i, j] & is_known[j, i]) * np.float32(0.5)
    antisymmetric_start = (start[i, j] - start[j, i]) * halves
    return Multipliers(antisymmetric_start, (steps[:, i, j] - steps[:, j, i]) * halves)


def _reversed_at_random(pairs: _Pairs, seed: int) -> _Pairs:
    """Playing a stretch backwards negates its observables, and so its part of the first step."""
    rng = np.random.default_rng([seed, _REVERSING_KEY])
    signs = rng.choice(np.array([-1, 1], np.float32), (pairs.stretches.count, 1))
    mixed = pairs.first_step._replace(steps=signs * pairs.first_step.steps)
    return pairs._replace(multipliers=mixed)


def _table(pairs: _Pairs, names: Sequence[str], areas: Array | None) -> pd.DataFrame:
    i, j = np.triu_indices(len(names), 1)
    stderr, p_values = pairs.multipliers.test(pairs.widening)
    if pairs.stretches.needed:
        p_values = np.ones(len(i))
    all_names = np.array(names, object)
    table = pd.DataFrame({"i": i, "j": j, "name_i": all_names[i], "name_j": all_names[j]})
    if areas is not None:
        table = table.assign(area_i=areas[i], area_j=areas[j])
    table = table.assign(
        theta=pairs.multipliers.theta, stderr=stderr, p_value=p_values, q_value=q_values(p_values)
    )
    return table.sort_values("p_value", kind="stable", ignore_index=True)
