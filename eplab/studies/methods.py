"""The methods paragraphs of a report, with the numbers that a reader needs to repeat it."""

from typing import cast

import numpy as np

from epcore._version import __version__

from ..recordings._errors import counted
from ..series import Series
from . import cutting
from .cutting import TimeSeries
from .fitting import held_out_scores
from .jump_section import JumpSection
from .report import Report
from .section import Section
from .study import Study
from .wording import listed, number

_TERMS = {
    "cross": "the antisymmetric time-lagged products of pairs of variables",
    "same": "the changes of the products of pairs of variables",
    "square": "the changes of the variables' squares",
    "single": "the changes of the variables themselves",
}


def methods(report: Report) -> list[str]:
    """A paragraph on the method, and then one on each recording."""
    general = (
        "Entropy production was bounded from below by the nonequilibrium maximum-entropy method "
        f"of Aguilera, Ito and Kolchinsky (2026), as implemented in epcore {__version__} with "
        f"method auto and seed {report.seed}. The multipliers were cross-fitted: each contiguous "
        "stretch was scored by multipliers fitted to other stretches, beyond a gap as long as the "
        "data's memory. The scores were rescaled and clipped by amounts chosen on those other "
        "stretches, which leaves the bound valid. Standard errors come from the scatter between "
        "stretches."
    )
    of_series = [each for each in report.sections if isinstance(each, Section)]
    if of_series:
        general += (
            " Where the scores were correlated from step to step, the rate is the slope of the "
            "bound against the length of a window, and what a record owed to not being steady was "
            "subtracted. The p-value and the lower limit have Bonferroni's correction for the "
            "number of lags."
        )
    general += " The cross-fitting, the errors, the rate and the studies go beyond the cited paper."
    if isinstance(report.comparison, Study):
        lag = report.comparison_scale.as_lag(report.comparison_lag)
        general += (
            f" Conditions were compared at a lag of {lag}, by a t test on bounds from equal "
            "numbers of samples and of variables."
        )
    if any(isinstance(each.studies.get("couplings"), Study) for each in of_series):
        general += (
            " Pairs were tested by their debiased multipliers, with errors from the scatter "
            "between stretches, at a false discovery rate of 5% (Benjamini and Hochberg)."
        )
    return [general, *map(_about_recording, report.sections)]


def _about_recording(section: Section | JumpSection) -> str:
    if isinstance(section, JumpSection):
        return section.methods
    said = [
        _about_data(section),
        _about_observables(cast(TimeSeries, section.analysis.observables)),
        _about_fit(section),
    ]
    return f"{section.name}: {' '.join(said)}"


def _about_data(section: Section) -> str:
    recording = section.analysis.recording
    size = (
        f"There were {counted(recording.n_steps, 'time step')} of "
        f"{counted(len(recording.names), 'variable')}, in "
        f"{counted(len(recording.segments), 'segment')}."
    )
    if section.scale.is_known:
        step = f"One step was {section.scale.as_time(1)}."
    elif recording.step:
        step = f"One step was {recording.step:g} seconds."
    else:
        step = "The duration of a step was not given."
    return f"{size} {step} The lags tried, in steps, were {listed(section.scan.table['lag'])}."


def _about_observables(observables: TimeSeries) -> str:
    if isinstance(observables, Series):
        return "The observables were chosen by validation, within the training data."
    return f"The observables were {listed(_TERMS[kind] for kind in observables.terms.kinds)}."


def _about_fit(section: Section) -> str:
    fit = section.analysis.estimate
    n_distinct = len(cutting.distinct(section.analysis.observables))
    noun = fit.unit if n_distinct == fit.n_samples else f"distinct {fit.unit}"
    lag = section.scale.as_lag(section.scan.best_lag)
    if fit.set_aside:
        share = fit.set_aside / fit.n_samples
        were = (
            "was set aside as an artefact" if fit.set_aside == 1 else "were set aside as artefacts"
        )
        artefacts = f"{fit.set_aside:,} ({share:.2%}) {were} and scored as 0"
    else:
        artefacts = "none was set aside as an artefact"
    largest = float(np.abs(held_out_scores(fit).scores).max())
    return (
        f"The bound at a lag of {lag} rests on {counted(n_distinct, noun)}, of which {artefacts}. "
        f"After clipping, the largest score had a size of {number(largest)} nats."
    )
