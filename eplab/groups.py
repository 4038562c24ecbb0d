"""The paper's Fig. 2(a) for one's own animals: EP per spike against the number of units."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epcore.inference.uncertainty.verdict import UNDECIDED
from epcore.observables.correlations import Correlations

from .plotting import literal
from .recordings._errors import counted
from .recordings.recording import Recording
from .spike_study import animal_means, has_no_verdict, per_spike, pool, scan_sizes
from .studies import cutting
from .studies.differences import Difference
from .studies.fitting import with_progress
from .studies.nesting import nested_difference
from .studies.study import LEVEL, Study
from .studies.undecided import undecided_rows
from .studies.wording import listed, number, p_clause

Source: TypeAlias = Recording | Callable[[], Recording]

_EXAMPLE = '{("mouse 1", "day 1", "awake"): trains.bin()}'
_STEP_TOLERANCE = 1e-3  # bin widths that differ by a smaller share count as equal
_MARKERS = "os^Dv"
_MOST_ANIMALS_DRAWN = 12  # more lines would hide the means
_LABEL_CHARACTERS = 24
_UNTESTED = Difference(np.nan, np.nan, low=np.nan, high=np.nan, p_value=1.0, limited_by=UNDECIDED)


class _Label(NamedTuple):
    animal: str
    session: str
    condition: str


@dataclass(frozen=True, eq=False, repr=False)
class GroupStudy(Study):
    """What `group_study` returns. Its `table` is that of `spike_study.pool`.

    Attributes:
        differences: For each size and pair of conditions, the second's EP per spike minus the
            first's. The p-values and 95% intervals allow for the number of rows (Bonferroni).
        growth: For each condition, the same test of its largest size against its smallest.
        fits: A table with a row for each fit.
    """

    differences: pd.DataFrame
    growth: pd.DataFrame
    fits: pd.DataFrame

    @classmethod
    def from_fits(cls, fits: pd.DataFrame, warnings: Iterable[str] = ()) -> "GroupStudy":
        """Pool and test a table of `fits` again: a saved one, some of its rows, or several."""
        fits = fits.reset_index(drop=True)
        fits["recording"] = fits.groupby(["animal", "session"], sort=False).ngroup()
        return cls(
            table=pool(fits),
            unit="nats per spike",
            warnings=(*warnings, *_warnings_of(fits)),
            differences=_between_conditions(fits),
            growth=_between_sizes(fits),
            fits=fits,
        )

    @property
    def has_verdict(self) -> bool:
        """Whether most fits could be tested, in every condition and at every size."""
        return not undecided_rows(self.table).any()

    @property
    def sentence(self) -> str:
        n_animals = self.fits["animal"].nunique()
        n_sessions = self.fits["recording"].nunique()
        said = [f"From {counted(n_sessions, 'session')} of {counted(n_animals, 'animal')}."]
        said += [_about_growth(row) for _, row in self.growth.iterrows()]
        for _, rows in self.differences.groupby(["first", "second"], sort=False):
            said.append(_about_conditions(rows))
        n_undecided = self.table["no_verdict"].sum()
        if n_undecided:
            said.append(f"Left out for want of a verdict: {n_undecided} of {len(self.fits)} fits.")
        if self.table["animals"].min() == 1:
            said.append("Where there is one animal, the errors say nothing about other animals.")
        said.append("These are lower bounds, from equal amounts of data in each condition.")
        return " ".join(said)

    def _draw(self, figure: Figure) -> None:
        ax = figure.subplots()
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        for place, (condition, rows) in enumerate(self.table.groupby("condition", sort=False)):
            colour = f"C{place}"
            self._draw_animals(ax, condition, colour)
            ax.errorbar(
                rows["n_units"],
                rows["ep_per_spike"],
                rows["stderr"],
                marker=_MARKERS[place % len(_MARKERS)],
                color=colour,
                capsize=2,
                label=literal(condition, _LABEL_CHARACTERS),
            )
        self._draw_undecided(ax)
        ax.set(xlabel="number of units $N$", xlim=(0, 1.08 * self.table["n_units"].max()))
        ax.set(ylabel=f"$\\Sigma_g / R$ ± 1 s.e.\n({self.unit})")
        ax.locator_params(axis="x", integer=True)
        ax.legend()

    def _draw_animals(self, ax: Axes, condition: str, colour: str) -> None:
        if not 1 < self.fits["animal"].nunique() <= _MOST_ANIMALS_DRAWN:
            return
        fits = per_spike(self.fits[self.fits["condition"] == condition])
        means = {size: animal_means(rows) for size, rows in fits.groupby("n_units")}
        for _, curve in pd.DataFrame(means).iterrows():
            ax.plot(curve.index, curve, ".-", color=colour, alpha=0.3, linewidth=0.7, zorder=1)

    def _draw_undecided(self, ax: Axes) -> None:
        """Their values mean nothing, so they are counted along the top edge."""
        counts = self.table.groupby("n_units")["no_verdict"].sum()
        counts = counts[counts > 0]
        if counts.empty:
            return
        edge = ax.get_xaxis_transform()
        top = np.ones(len(counts))
        ax.plot(
            counts.index, top, "kx", transform=edge, clip_on=False, label="fits with no verdict"
        )
        for size, count in counts.items():
            ax.text(size, 1, f"  {count}", transform=edge, va="center")


def _evidence(row: pd.Series) -> str:
    interval = f"95% interval {number(row['low'])} to {number(row['high'])}"
    return f"{number(row['difference'])} nats per spike, {interval}, {p_clause(row['p_value'])}"


def _about_growth(row: pd.Series) -> str:
    span = f"from {row['first']} to {row['second']} units"
    if row["limited_by"] == UNDECIDED:
        return f"In {row['condition']}, there is no verdict on the change {span}."
    if row["p_value"] >= LEVEL:
        return f"In {row['condition']}, no change was established {span} ({_evidence(row)})."
    change = "rises" if row["difference"] > 0 else "falls"
    return f"In {row['condition']}, EP per spike {change} {span} ({_evidence(row)})."


def _about_conditions(rows: pd.DataFrame) -> str:
    """The sentence for one pair of conditions, from its rows of `differences`."""
    first = rows["first"].iloc[0]
    second = rows["second"].iloc[0]
    tested = rows[~undecided_rows(rows)]
    if tested.empty:
        return f"No verdict on the difference from {first} to {second}."
    clear = tested[tested["p_value"] < LEVEL]
    if clear.empty:
        largest = tested.iloc[-1]
        evidence = f"at {largest['n_units']} units: {_evidence(largest)}"
        return f"No difference was detected from {first} to {second} ({evidence})."
    words = np.where(clear["difference"] > 0, "higher", "lower")
    findings = []
    for word, sizes in clear["n_units"].groupby(words):
        findings.append(f"{word} in {second} than in {first} at {listed(sizes)} units")
    largest = clear.iloc[-1]
    place = f"at {largest['n_units']}: " if len(clear) > 1 else ""
    return f"EP per spike is {listed(findings)} ({place}{_evidence(largest)})."


def _warnings_of(fits: pd.DataFrame) -> list[str]:
    found = []
    if "error" in fits and fits["error"].notna().any():
        errors = fits["error"].dropna()
        found.append(f"{counted(len(errors), 'fit')} failed, the first with {errors.iloc[0]}")
    if "warnings" in fits:
        n_warned = (fits["warnings"].fillna("") != "").sum()
        if n_warned:
            found.append(f"See the column warnings of `fits`, for {n_warned} of {len(fits)} fits.")
    return found


def _test(first: pd.DataFrame, second: pd.DataFrame, n_tests: int) -> dict[str, object]:
    """The columns of a `Difference`, from two sets of fits."""
    if max(has_no_verdict(first).mean(), has_no_verdict(second).mean()) >= 0.5:
        return _UNTESTED._asdict()
    try:
        return nested_difference(per_spike(first), per_spike(second), n_tests)._asdict()
    except ValueError:  # bounds without any scatter, which must not cost the other tests
        return _UNTESTED._asdict()


def _between_conditions(fits: pd.DataFrame) -> pd.DataFrame:
    cells = dict(list(fits.groupby(["condition", "n_units"])))
    planned = []
    for first, second in combinations(fits["condition"].unique(), 2):
        for size in sorted(fits["n_units"].unique()):
            if (first, size) in cells and (second, size) in cells:
                planned.append((first, second, size))
    rows = []
    for first, second, size in planned:
        test = _test(cells[first, size], cells[second, size], n_tests=len(planned))
        rows.append({"first": first, "second": second, "n_units": size} | test)
    return pd.DataFrame(rows, columns=["first", "second", "n_units", *Difference._fields])


def _between_sizes(fits: pd.DataFrame) -> pd.DataFrame:
    n_conditions = fits["condition"].nunique()
    rows = []
    for condition, own in fits.groupby("condition", sort=False):
        smallest = own["n_units"].min()
        largest = own["n_units"].max()
        if smallest == largest:
            continue
        large = own[own["n_units"] == largest]
        # Sessions with many units may differ from the rest, so each is compared with itself.
        small = own[(own["n_units"] == smallest) & own["recording"].isin(large["recording"])]
        if not small.empty:
            test = _test(small, large, n_tests=n_conditions)
            rows.append({"condition": condition, "first": smallest, "second": largest} | test)
    return pd.DataFrame(rows, columns=["condition", "first", "second", *Difference._fields])


def group_study(
    recordings: Mapping[tuple[Hashable, Hashable, Hashable], Source],
    sizes: Iterable[int],
    *,
    n_subsets: int = 10,
    method: str = "auto",
    seed: int = 0,
    progress: bool | None = None,
    device: str | None = None,
    **where: Any,
) -> GroupStudy:
    """EP per spike against the number of units, in each condition, with errors over animals.

    If every session has every condition, each is cut to its own shortest condition. Otherwise all
    recordings are cut to the shortest of all. Fits are averaged over subsets, then over an
    animal's sessions, and then over animals.

    Args:
        recordings: For each (animal, session, condition), its binned spikes. A function that
            returns them is called only when they are needed, and is left out if it fails.
        sizes: The numbers of units. A session joins each size that all its conditions reach.
        n_subsets: Random subsets of units for each size, session and condition.
        method: "auto" or "paper".
        seed: Fixes the subsets and the fits.
        progress: Whether to draw a progress bar. By default, only on a terminal.
        device: As for `Correlations`.
        **where: For :func:`eplab.sweep.sweep`: `cache`, `workers`, `scheduler`.

    Example:
        >>> import eplab
        >>> from eplab.systems.spiking import SpikingNetwork
        >>> recordings = {}
        >>> for mouse in range(3):
        ...     for state, drive in {"asleep": 0, "awake": 5}.items():
        ...         network = SpikingNetwork(8, activity=0.2, drive=drive, seed=mouse)
        ...         trains = network.spike_trains(30, seed=mouse)
        ...         recordings[mouse, "day 1", state] = trains.bin()
        >>> study = eplab.group_study(recordings, sizes=[8])
        >>> study.table["animals"].tolist(), bool(study.differences["difference"][0] > 0)
        ([3, 3], True)
    """
    sources = _labelled(recordings)
    sizes = sorted(set(sizes))
    reader = _Reader(sources)
    scans = []
    options: dict[str, Any] = {"errors": "report", "progress": False} | where
    for labels in with_progress(_matched_sets(list(sources)), progress, "sessions"):
        read, n_samples = reader.read(labels)
        for label, recording in read.items():
            n_units = min(len(read[other].names) for other in read if other[:2] == label[:2])
            possible = [size for size in sizes if size <= n_units]
            if sizes and not possible:
                reader.leave_out(label, f"The session has only {counted(n_units, 'unit')}.")
                continue
            scan = scan_sizes(
                recording,
                possible,
                n_subsets,
                method,
                seed,
                n_samples=n_samples,
                device=device,
                **options,
            )
            scans.append(pd.DataFrame(label._asdict(), index=scan.index).join(scan))
    if not scans:
        raise ValueError(f"No recording could be fitted. {reader.left_out[0]}")
    return GroupStudy.from_fits(pd.concat(scans), warnings=reader.left_out)


def _labelled(recordings: Mapping[Any, Source]) -> dict[_Label, Source]:
    keys = list(recordings) if isinstance(recordings, Mapping) else []
    if not keys or not all(isinstance(key, tuple) and len(key) == 3 for key in keys):
        raise ValueError(f"Label each recording by (animal, session, condition): {_EXAMPLE}.")
    sources = {_Label(*map(str, key)): source for key, source in recordings.items()}
    if len(sources) < len(recordings):
        raise ValueError("Two labels read the same, as 1 and '1' do. Give each recording its own.")
    return sources


def _matched_sets(labels: list[_Label]) -> list[list[_Label]]:
    """The recordings that are cut to one length: each session's, or else all."""
    by_session: dict[tuple[str, str], list[_Label]] = {}
    for label in labels:
        by_session.setdefault((label.animal, label.session), []).append(label)
    n_conditions = len({label.condition for label in labels})
    if all(len(session) == n_conditions for session in by_session.values()):
        return list(by_session.values())
    return [labels]


class _Reader:
    """Reads the recordings, checks that they can be pooled, and notes what is left out."""

    def __init__(self, sources: dict[_Label, Source]) -> None:
        self.sources = sources
        self.left_out: list[str] = []
        self._step: float | None = None
        self._by_checksum: dict[int, _Label] = {}

    def leave_out(self, label: _Label, reason: object) -> None:
        self.left_out.append(
            f"Left out {label.session}, {label.condition} (animal {label.animal}): {reason}"
        )

    def read(self, labels: list[_Label]) -> tuple[dict[_Label, Recording], int]:
        """The recordings of one matched set, and the distinct transitions of the shortest."""
        read = {}
        for label in labels:
            source = self.sources[label]
            try:
                read[label] = source() if callable(source) else source
            except Exception as error:  # a download fails in many ways, and none may end the study
                self.leave_out(label, error)
        is_one_session = len({label[:2] for label in labels}) == 1
        if is_one_session and len(read) < len(labels):
            for label in read:
                self.leave_out(label, "Another condition of the session could not be read.")
            return {}, 0
        lengths = [self._checked_length(label, recording) for label, recording in read.items()]
        return read, min(lengths, default=0)

    def _checked_length(self, label: _Label, recording: Recording) -> int:
        name = ", ".join(label)
        if not isinstance(recording, Recording) or recording.kind != "spikes":
            raise TypeError(f"{name} is not a Recording of binned spikes. Pass {_EXAMPLE}.")
        self._step = self._step or recording.step
        if self._step and recording.step and abs(recording.step / self._step - 1) > _STEP_TOLERANCE:
            raise ValueError(
                f"{name} has bins of {recording.step:g} s, and others have {self._step:g} s. "
                "EP per spike depends on the width, so bin all alike."
            )
        pairs = Correlations(recording.segments)
        earlier = self._by_checksum.setdefault(pairs.checksum, label)
        if earlier != label:
            raise ValueError(f"{name} has the same spikes as {', '.join(earlier)}. Give each once.")
        return len(cutting.distinct(pairs))
