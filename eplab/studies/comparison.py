"""Whether the bound differs between conditions, or between groups of subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import REASON, UNDECIDED
from epcore.observables.protocol import Observables

from ..plotting import literal
from . import cutting
from .differences import by_subject, difference_test, summary
from .fitting import InNats, is_fit_of, rate_of, tabulate, with_progress
from .matching import Part, matched_parts
from .study import GREY, LEVEL, Study, plot_bounds
from .undecided import undecided_rows
from .wording import listed, number, p_clause

Conditions: TypeAlias = Mapping[Any, Observables | Sequence[Observables]]  # any name will do
_Groups: TypeAlias = dict[str, list[Observables]]  # for each condition, its subjects

_EXAMPLE = '{"wake": epcore.Correlations(a), "sleep": epcore.Correlations(b)}'
_ERRORS_IN_INTERVAL = 4  # a 95% interval is about so many standard errors wide
_DOT_OFFSET = 0.12  # single fits are drawn so far to the left of their mean
_AXIS_CHARACTERS = 60  # the conditions' names share this much room


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Study):
    """What `compare` returns. Its `table` has a row for each condition, at the matched size.

    Attributes:
        difference: The second condition's bound minus the first's.
        stderr: Its standard error.
        interval: Its 95% interval. It holds 0 unless `p_value` is below 0.05.
        p_value: Two-sided, against equal bounds. It is never below that of the higher condition
            against reversibility. With three or more conditions, this and the interval allow for
            the number of pairs (Bonferroni). It is 1 if any fit of either condition gives no
            verdict.
        differences: A table of the same for every pair of conditions.
        fits: A table with a row for each fit.
        paired: Whether subjects were compared with themselves.
    """

    difference: float
    stderr: float
    interval: tuple[float, float]
    p_value: float
    differences: pd.DataFrame
    fits: pd.DataFrame
    paired: bool

    @property
    def has_verdict(self) -> bool:
        """Whether every fit could be tested. `differences` has `limited_by` for each pair."""
        return not undecided_rows(self.fits).any()

    @property
    def sentence(self) -> str:
        said = [self._about_pair(pair) for _, pair in self.differences.iterrows()]
        if not self.has_verdict:
            said.append(self._about_undecided())
        samples = _range_of(self.fits["samples"])
        variables = _range_of(self.fits["variables"])
        matching = ", matched within each subject" if self.paired else ""
        said.append(
            f"This compares lower bounds, each from {samples} samples of {variables} variables"
            f"{matching}. The entropy production itself may differ by more, by less, or the other "
            "way."
        )
        return " ".join(said)

    def _about_pair(self, pair: pd.Series) -> str:
        """The sentence for one row of `differences`."""
        first = pair["first"]
        second = pair["second"]
        if pair["limited_by"] == UNDECIDED:
            return f"No verdict on the difference from {first} to {second}."
        if pair["p_value"] >= LEVEL:
            verdict = f"No difference was detected from {first} to {second}"
        elif pair["difference"] > 0:
            verdict = f"The bound is higher in {second} than in {first}"
        else:
            verdict = f"The bound is lower in {second} than in {first}"
        change = f"{number(pair['difference'])} {self.unit}"
        interval = f"95% interval {number(pair['low'])} to {number(pair['high'])}"
        return f"{verdict}: {change} ({interval}, {p_clause(pair['p_value'])})."

    def _about_undecided(self) -> str:
        """Which recordings could not be tested, and what to do."""
        undecided = self.fits[undecided_rows(self.fits)]
        if self.table["subjects"].max() == 1:
            names = list(undecided["condition"].unique())
            remedy = "Record for longer."
        else:
            who = undecided[["condition", "subject"]].drop_duplicates().itertuples(index=False)
            names = [f"subject {subject} of {condition}" for condition, subject in who]
            remedy = "Subjects count from 0. Record for longer, or leave out the shortest records."
        subject = "the record of" if len(names) == 1 else "each of the records of"
        return f"At the matched length, {subject} {listed(names)} is {REASON}. {remedy}"

    def _draw(self, figure: Figure) -> None:
        ax = figure.subplots()
        table = self.table
        are_groups = table["subjects"].max() > 1
        dots = []
        for name in table["condition"]:
            fits = self.fits[self.fits["condition"] == name]
            dots.append(by_subject(fits) if are_groups else fits["value"])
        beside = table.index - _DOT_OFFSET
        places = np.repeat(beside, [len(values) for values in dots])
        label = "one subject" if are_groups else "one matched fit"
        ax.plot(places, np.concatenate(dots), ".", color=GREY, label=label)
        if self.paired:
            ax.plot(beside, np.array(dots), color="0.75", linewidth=0.7, zorder=1)
        plot_bounds(ax, table.index, table, self.unit, label="mean")
        room = _AXIS_CHARACTERS // len(table)
        labels = [literal(name, room) for name in table["condition"]]
        ax.set(xticks=table.index, xticklabels=labels, xlim=(-0.6, len(table) - 0.4))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def _range_of(counts: pd.Series) -> str:
    if counts.min() == counts.max():
        return f"{counts.min():,}"
    return f"{counts.min():,} to {counts.max():,}"


def compare(
    conditions: Conditions,
    *,
    paired: bool = False,
    fits: Sequence[Estimate] = (),
    seed: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Compare the bounds of two or more conditions, on equal amounts of data.

    For a series, the bound is its `rate`, which leaves out the offset of blur or inertia.
    Longer recordings are cut into pieces as long as the shortest, and the pieces' bounds are
    averaged. Recordings with more variables are cut to the fewest: to the same ones where their
    names say which, and otherwise to random subsets.

    Args:
        conditions: For each name, its observables. A list of observables is a group of subjects,
            and the test then rests on the scatter between subjects. `Samples` and `SpinFlips`
            must have equal sizes already.
        paired: Whether the lists hold the same subjects in the same order.
        fits: Estimates that you have already. Each spares the fit of the same samples.
        seed: Fixes the subsets and the fits.
        progress: Whether to draw a progress bar. By default, only on a terminal.

    Example:
        >>> import epcore as ep, eplab
        >>> from epcore.systems.langevin import Langevin
        >>> calm = Langevin([[-1, 0], [0, -1]]).series(4000, dt=0.2)
        >>> stirred = Langevin([[-1, -1], [1, -1]]).series(2000, dt=0.2)
        >>> result = eplab.compare(
        ...     {"calm": ep.Correlations(calm), "stirred": ep.Correlations(stirred)}
        ... )
        >>> result.difference > 0 and result.p_value < 0.001
        True
    """
    groups = _groups(conditions)
    _require_comparable(groups, paired)
    paired = paired and all(len(group) > 1 for group in groups.values())
    parts, estimates = _matched_fits(groups, paired, known=fits, seed=seed, progress=progress)
    by_name = {name: parts[parts["condition"] == name] for name in groups}

    summaries = []
    warnings = []
    for name, rows in by_name.items():
        summaries.append({"condition": name} | summary(rows))
        # The fits of one condition give much the same warnings, so one of them speaks for all.
        fullest = max((estimates[row].warnings for row in rows.index), key=len)
        warnings += [f"{name}: {text}" for text in fullest]

    pairs = list(combinations(groups, 2))
    tests = [
        difference_test(by_name[first], by_name[second], paired=paired, n_pairs=len(pairs))
        for first, second in pairs
    ]
    names = pd.DataFrame(pairs, columns=["first", "second"])
    leading = tests[0]
    return Comparison(
        table=pd.DataFrame(summaries),
        unit=f"nats per {estimates[0].unit}",
        warnings=tuple(warnings),
        difference=leading.difference,
        stderr=leading.stderr,
        interval=(leading.low, leading.high),
        p_value=leading.p_value,
        differences=names.join(pd.DataFrame(tests)),
        fits=parts,
        paired=paired,
    )


def _groups(conditions: Conditions) -> _Groups:
    """A list of subjects for each condition's name."""
    names = set(map(str, conditions)) if isinstance(conditions, Mapping) else set()
    if len(names) < 2 or len(names) < len(conditions):
        raise ValueError(f"compare needs two or more conditions with different names: {_EXAMPLE}.")
    return {str(name): _subjects(str(name), given) for name, given in conditions.items()}


def _subjects(name: str, given: Observables | Sequence[Observables]) -> list[Observables]:
    group = list(given) if isinstance(given, Sequence) else [given]
    if not group or not all(isinstance(each, Observables) for each in group):
        raise TypeError(
            f"The condition {name!r} must be observables, or a list of them with one for each "
            f"subject. Wrap each time series, as in {_EXAMPLE}."
        )
    identities = {each.checksum or id(each) for each in group}
    if len(identities) < len(group):
        raise ValueError(f"Two subjects of {name!r} have the same data. Give each once.")
    return group


def _require_comparable(groups: _Groups, paired: bool) -> None:
    sizes = [len(group) for group in groups.values()]
    if paired and len(set(sizes)) > 1:
        raise ValueError(f"The conditions have {sizes} subjects. Match them, or use paired=False.")
    kinds: set[str] = set()
    for group in groups.values():
        kinds.update(map(_kind, group))
    if len(kinds) > 1:
        listed = "; ".join(sorted(kinds))
        raise ValueError(f"These bounds are not comparable: {listed}. Use the same class and lag.")


def _kind(observables: Observables) -> str:
    kind = f"{type(observables).__name__} per {observables.unit}"
    if cutting.is_series(observables):
        return f"{kind} at lag {np.ravel(observables.lag)}"
    return kind


def _plan(groups: _Groups, paired: bool, seed: int) -> list[tuple[str, int, Part]]:
    """The condition, subject and part of each fit. Paired subjects match only themselves."""
    matched_sets: dict[int | None, list[tuple[str, int]]] = {}
    for name, group in groups.items():
        for subject in range(len(group)):
            key = subject if paired else None
            matched_sets.setdefault(key, []).append((name, subject))
    rng = np.random.default_rng(seed)
    plan = []
    for members in matched_sets.values():
        recordings = [groups[name][subject] for name, subject in members]
        for (name, subject), parts in zip(members, matched_parts(recordings, rng), strict=True):
            plan += [(name, subject, part) for part in parts]
    return plan


def _matched_fits(
    groups: _Groups, paired: bool, known: Sequence[Estimate], seed: int, progress: bool | None
) -> tuple[pd.DataFrame, list[Estimate]]:
    """A row for each fit to a part of a recording, and the fits themselves."""
    rows = []
    estimates = []
    for name, subject, part in with_progress(_plan(groups, paired, seed), progress, "comparing"):
        data = groups[name][subject]
        if cutting.is_series(data):
            data = cutting.take(data, part.samples, part.variables)
        estimates.append(_fit(data, known, seed))
        rows.append(
            {
                "condition": name,
                "subject": subject,
                "start": part.samples[0],
                "samples": data.n_samples,
                "variables": data.n_variables,
            }
        )
    return pd.DataFrame(rows).join(tabulate(estimates, _rate_with_error)), estimates


def _rate_with_error(fit: Estimate) -> InNats:
    """A fit that shrank θ to 0 has no scatter, but its interval shows what it could have missed."""
    low, high = fit.rate_interval
    return rate_of(fit)._replace(stderr=fit.rate_stderr or (high - low) / _ERRORS_IN_INTERVAL)


def _fit(data: Observables, known: Sequence[Estimate], seed: int) -> Estimate:
    for fit in known:
        if is_fit_of(fit, data):
            return fit
    return estimate(data, seed=seed, progress=False)
