"""The studies of one recording: its section of a report."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate

from ..analysis import Analysis
from ..recordings import Recording
from . import cutting
from .controls import control
from .cutting import TimeSeries
from .flow import flow_map
from .lags import LagScan, scan_lags
from .network import couplings
from .places import where
from .study import LEVEL, Study, as_rates
from .time_course import TimeCourse, when
from .time_scale import TimeScale
from .windows import FEWEST_TRIALS

Answer: TypeAlias = Study | str  # a study, or the reason why the data do not allow it

_FAILED_CONTROL = 4  # standard errors above zero
_NO_RATE = "None of this record's irreversibility counts as a steady rate, so none is shown here."
_TRIAL_EVENNESS = 0.9  # segments count as trials if the shortest is this share of the longest


@dataclass(frozen=True)
class Section:
    """One recording's studies.

    Attributes:
        name: What the report calls the recording.
        analysis: The estimate at the best lag, with the p-value that allows for the search.
        scan: The scan over lags.
        studies: The other studies by topic, at the best lag, each in its own unit.
        command_fit: What `epcore estimate` gives at the shortest lag, where its default
            observables are not the report's. Otherwise None.
    """

    name: str
    analysis: Analysis
    scan: LagScan
    studies: dict[str, Answer]
    command_fit: Estimate | None = None

    @property
    def scale(self) -> TimeScale:
        return self.scan.time_scale

    @property
    def sentence(self) -> str:
        return self.scan.sentence

    @property
    def studies_as_rates(self) -> dict[str, Answer]:
        """The studies, all in the unit of the scan."""
        fit = self.analysis.estimate
        found = dict(self.studies)
        for topic, answer in self.studies.items():
            if not isinstance(answer, Study) or topic == "couplings":  # θ is no rate
                continue
            if fit.rate == 0 < fit.value and not isinstance(answer, TimeCourse):
                found[topic] = _NO_RATE
            else:
                found[topic] = as_rates(answer, self.scale, self.scan.best_lag, fit)
        return found

    @property
    def warnings(self) -> list[str]:
        """Those of every study, each once."""
        found = list(self.scan.warnings)
        for answer in self.studies.values():
            if isinstance(answer, Study):
                found += answer.warnings
        best = self.scan.best_row
        if best["control"] > _FAILED_CONTROL * best["control_stderr"]:
            found.append("The reversible control is above zero. Do not trust the bound.")
        if self.analysis.hint:
            found.append(self.analysis.hint)
        return list(dict.fromkeys(found))

    def to_dict(self) -> dict[str, Any]:
        found = {"name": self.name, "best": self.analysis.to_dict(), "lags": self.scan.to_dict()}
        for topic, shown in self.studies_as_rates.items():
            found[topic] = answer_as_dict(self.studies[topic], shown)
        return found


def answer_as_dict(answer: Answer, shown: Answer) -> dict[str, Any]:
    """The numbers of `answer`, in its own unit, with the sentence that the page has `shown`."""
    numbers = {"table": None} if isinstance(answer, str) else answer.to_dict()
    return numbers | {"sentence": shown if isinstance(shown, str) else shown.sentence}


def attempt(study: Callable[[], Study]) -> Answer:
    """A study that the data do not allow must not cost the others."""
    try:
        return study()
    except ValueError as error:
        return f"This could not be done. {error}"


def study_recording(
    name: str,
    recording: Recording,
    observables: TimeSeries,
    *,
    lags: Sequence[int] | None,
    command_default: TimeSeries | None,
    seed: int,
    progress: bool | None,
) -> Section:
    """Scan the lags, and run every study that suits the recording at the best one.

    Args:
        name: What the report calls the recording.
        recording: What was read.
        observables: The recording's, at the shortest lag.
        lags: As for `scan_lags`.
        command_default: The observables that `epcore estimate` would take, if they may be others.
        seed: Fixes every fit and control.
        progress: Whether to draw progress bars.
    """
    scale = _time_scale(recording)
    scan = scan_lags(observables, lags, control="best", step=scale, seed=seed, progress=progress)
    best = cutting.at_lag(observables, scan.best_lag)
    # The fit gets the p-value that allows for the search, so that the page has one verdict.
    fit = replace(scan.best, p_value=scan.p_value)
    studies = {}
    for topic, study in _suitable_studies(recording, best).items():
        studies[topic] = attempt(partial(study, fit=fit, seed=seed, progress=progress))
    command_fit = None
    if command_default is not None and type(command_default) is not type(observables):
        command_fit = estimate(command_default, seed=seed, progress=progress)
    analysis = Analysis(recording, best, fit, scan.best_lag)
    if analysis.without_rate:
        table = scan.table.assign(lower_limit=math.nan)
        scan = replace(scan, table=table, lower_limit=math.nan, without_rate=analysis.without_rate)
    return Section(name, analysis=analysis, scan=scan, studies=studies, command_fit=command_fit)


def _time_scale(recording: Recording) -> TimeScale:
    """One step in the unit that suits the recording. A driven one stays in steps."""
    unit = recording.time_unit
    if unit is None or recording.step is None or recording.driven_by:
        return TimeScale.of(None)
    return TimeScale(recording.step / unit.seconds, unit.name)


def _suitable_studies(
    recording: Recording, observables: TimeSeries
) -> dict[str, Callable[..., Study]]:
    """By topic, the calls that suit this recording. Each still takes `fit`, `seed`, `progress`."""
    has_several = observables.n_variables > 1
    has_angle = cutting.periods(observables).any()
    scale = _time_scale(recording)
    starts = []
    for start, segment in zip(recording.starts, recording.segments, strict=True):
        if segment.shape[0]:  # observables leave out empty segments
            starts.append(start / (recording.step or 1.0) * scale.duration)

    studies: dict[str, Callable[..., Study]] = {}
    studies["where"] = partial(where, observables, recording.areas)
    if has_several and recording.kind != "states" and not has_angle:
        studies["couplings"] = partial(_clear_couplings, observables, recording.areas)
    if recording.kind == "series" and (has_several or has_angle):
        studies["flow"] = partial(flow_map, observables)
    studies["when"] = partial(when, observables, step=scale, starts=starts)
    if _are_trials(observables):
        studies["when_in_trial"] = partial(when, observables, trials=True, step=scale)
        if recording.kind != "states" and has_several:
            studies["trial_shuffle"] = partial(control, observables, "trials")
    return studies


def _clear_couplings(
    observables: TimeSeries,
    areas: Sequence[str] | None,
    *,
    fit: Estimate,
    seed: int,
    progress: bool | None,
) -> Study:
    """`couplings` with only the rows that are finds, since there may be 100,000 others."""
    if fit.p_value >= LEVEL:
        raise ValueError("Pairs are tested only where the whole recording shows an arrow of time.")
    study = couplings(cutting.pair_terms(observables), areas, seed=seed, progress=progress)
    return replace(study, table=study.found, control=study.found_in_control)


def _are_trials(observables: TimeSeries) -> bool:
    lengths = observables.lengths
    are_even = lengths.min() >= _TRIAL_EVENNESS * lengths.max()
    return len(lengths) >= FEWEST_TRIALS and bool(are_even)
