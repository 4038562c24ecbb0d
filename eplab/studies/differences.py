"""The statistics of `compare`: each condition's mean bound, and t tests between conditions.

Every table of fits here holds one condition's rows of `Comparison.fits`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, stdtr, stdtrit

from epcore.inference.uncertainty.verdict import UNDECIDED
from epcore.observables.protocol import Array

from .study import LEVEL
from .undecided import undecided_rows


class Difference(NamedTuple):
    """The second condition's bound minus the first's, with its 95% interval from low to high."""

    difference: float
    stderr: float
    low: float
    high: float
    p_value: float
    limited_by: str  # "memory" if either condition has a fit that gives no verdict, else ""


class _Source(NamedTuple):
    """One independent source of error."""

    variance: float
    freedom: float


def by_subject(fits: pd.DataFrame) -> Array:
    """Each subject's mean bound."""
    return fits.groupby("subject")["value"].mean().to_numpy()


def summary(fits: pd.DataFrame) -> dict[str, float | str]:
    """One condition's row of `Comparison.table`."""
    values = by_subject(fits)
    sources = [_error_of_mean(values)] if len(values) > 1 else _errors_of_recordings([fits])
    sizes = fits.groupby("subject")[["samples", "variables"]].first()
    return {
        "value": values.mean(),
        "stderr": np.sqrt(_total_variance(sources)),
        "p_value": _p_of_reversibility(fits),
        "subjects": len(values),
        "samples": round(sizes["samples"].mean()),
        "variables": round(sizes["variables"].mean()),
        "fits": len(fits),
        "limited_by": _limited_by(fits),
    }


def difference_test(
    first: pd.DataFrame, second: pd.DataFrame, *, paired: bool, n_pairs: int
) -> Difference:
    """A t test of second minus first, with Bonferroni's correction for `n_pairs` such tests."""
    difference = float(by_subject(second).mean() - by_subject(first).mean())
    sources = _errors_of_difference(first, second, paired)
    if not _total_variance(sources):  # as when every subject's rate is 0
        sources = _errors_of_recordings([first, second])
    variance = _total_variance(sources)
    if not variance > 0:
        raise ValueError(
            "The bounds have no errors, so their difference cannot be tested. If they come from "
            "exact probabilities, subtract their estimates' values."
        )
    stderr = float(np.sqrt(variance))
    freedom = _welch_satterthwaite(sources)
    reach = float(stdtrit(freedom, 1 - LEVEL / 2 / n_pairs)) * stderr
    low = difference - reach
    high = difference + reach

    p_of_equal = 2 * float(stdtr(freedom, -abs(difference) / stderr))
    # Reversible signals give bounds below 0, by amounts that depend on their spectra. That is no
    # difference in EP, so the higher condition must itself be irreversible.
    higher = second if difference > 0 else first
    p_value = max(p_of_equal, _p_of_reversibility(higher))
    p_value = min(n_pairs * p_value, 1.0)
    # Neither the value nor the error of an untested fit can be trusted, on either side.
    limited_by = _limited_by(first) or _limited_by(second)
    if limited_by:
        p_value = 1.0
    if p_value >= LEVEL:
        low = min(low, 0.0)
        high = max(high, 0.0)
    return Difference(
        difference, stderr, low=low, high=high, p_value=p_value, limited_by=limited_by
    )


def _limited_by(fits: pd.DataFrame) -> str:
    return UNDECIDED if undecided_rows(fits).any() else ""


def _p_of_reversibility(fits: pd.DataFrame) -> float:
    """Bonferroni's correction over a subject's fits, then Fisher's method over the subjects."""
    subjects = fits.groupby("subject")["p_value"]
    p_values = subjects.min() * subjects.size()
    p_values = p_values.clip(np.finfo(float).tiny, 1)
    statistic = -2 * np.log(p_values).sum()
    return float(chdtrc(2 * len(p_values), statistic))


def _total_variance(sources: list[_Source]) -> float:
    return sum(source.variance for source in sources)


def _welch_satterthwaite(sources: list[_Source]) -> float:
    """The degrees of freedom of the sum of the variances."""
    total = _total_variance(sources)
    return 1 / sum((variance / total) ** 2 / freedom for variance, freedom in sources)


def _errors_of_difference(first: pd.DataFrame, second: pd.DataFrame, paired: bool) -> list[_Source]:
    before = by_subject(first)
    after = by_subject(second)
    if paired:
        return [_error_of_mean(after - before)]
    if len(before) > 1 and len(after) > 1:
        return [_error_of_mean(before), _error_of_mean(after)]
    if len(before) == 1 and len(after) == 1:
        return _errors_of_recordings([first, second])
    # One subject against a group. The lone one is taken to vary as the group's subjects do.
    group = max(before, after, key=len)
    variance = group.var(ddof=1) * (1 + 1 / len(group))
    return [_Source(variance, freedom=len(group) - 1)]


def _error_of_mean(values: Array) -> _Source:
    return _Source(values.var(ddof=1) / len(values), freedom=len(values) - 1)


def _errors_of_recordings(recordings: Sequence[pd.DataFrame]) -> list[_Source]:
    """The errors of a sum or difference of single recordings' mean bounds.

    The first source is the fits' own errors. A fit whose value is low by chance also reports too
    small an error, so each recording's variance is raised to the mean of all fits, if it is lower.

    The second is any scatter between pieces or subsets that those errors do not explain. It is
    charged to every recording, also to one that was fitted whole and so cannot show it.
    """
    own = np.array([np.mean(fits["stderr"] ** 2) for fits in recordings])
    n_fits = np.array([len(fits) for fits in recordings])
    n_pieces = np.array([fits["start"].nunique() for fits in recordings])
    raised = np.maximum(own, np.average(own, weights=n_fits))
    freedom = sum(fits["freedom"].mean() for fits in recordings)
    sampling = _Source(float(np.sum(raised / n_pieces)), freedom)

    scatter_freedom = int(np.sum(n_fits - 1))
    if not scatter_freedom:
        return [sampling]
    scatter = sum(fits["value"].var(ddof=0) * len(fits) for fits in recordings)
    explained = own @ (n_fits - 1)
    excess = max(scatter - explained, 0) / scatter_freedom
    return [sampling, _Source(excess * np.sum(1 / n_fits), scatter_freedom)]
