"""What a report concludes about one recording."""

from typing import NamedTuple

from ..analysis import INSTRUMENT
from .headline import headline
from .jump_section import JumpSection
from .lags import LagScan
from .section import Section
from .study import LEVEL
from .wording import p_clause, with_error


class Verdict(NamedTuple):
    """The sentences at the head of a section. The last two are "" where they do not apply.

    Attributes:
        headline: The answer, in one line.
        evidence: The bound and the p-value behind it.
        condition: What a finding of irreversibility takes on trust.
        discrepancy: Why `epcore estimate` gives another answer for the same file.
    """

    headline: str
    evidence: str
    condition: str
    discrepancy: str


def verdict(section: Section | JumpSection) -> Verdict:
    if isinstance(section, JumpSection):
        condition = INSTRUMENT if section.analysis.estimate.p_value < LEVEL else ""
        return Verdict(section.headline, section.evidence, condition, discrepancy="")
    scan = section.scan
    return Verdict(
        headline=_headline(scan),
        evidence=_evidence(scan),
        condition=INSTRUMENT if scan.p_value < LEVEL else "",
        discrepancy=_discrepancy(section),
    )


def _headline(scan: LagScan) -> str:
    if scan.without_rate:
        return f"No rate: {scan.without_rate}"
    return headline(scan.lower_limit, scan.unit, p_value=scan.p_value, has_verdict=scan.has_verdict)


def _evidence(scan: LagScan) -> str:
    bound = f"{with_error(scan.best_row['value'], scan.best_row['stderr'])} {scan.unit}"
    lag = scan.time_scale.as_lag(scan.best_lag)
    if scan.without_rate:
        return "The values below measure irreversibility, which can exceed the heat."
    if not scan.has_verdict:
        return (
            f"The bound at a lag of {lag} is {bound}, but neither it nor its error can be trusted. "
            "This is no evidence for entropy production, and none against it."
        )
    return (
        f"The best bound is {bound}, at a lag of {lag}. Against reversibility, "
        f"{p_clause(scan.p_value)}. The limit and the p-value allow for the search over lags."
    )


def _discrepancy(section: Section) -> str:
    """Why one of the two commands finds a lower limit, if the other finds none."""
    fit = section.command_fit
    scan = section.scan
    if fit is None or scan.without_rate or (fit.lower_limit > 0) == (scan.lower_limit > 0):
        return ""
    lag = scan.time_scale.as_lag(int(scan.table["lag"].min()))
    if fit.lower_limit > 0:
        finding = "finds a limit above zero"
        reason = "This report tries more observables and lags, and allows for that search."
    else:
        finding = "gives no verdict" if fit.no_verdict else "finds a limit of zero"
        reason = (
            "This report also tests with nonlinear terms, with memory and at other lags. That can "
            "establish a limit even where pair terms give the best bound. For the same test there, "
            f"give --terms auto --lag {scan.best_lag}."
        )
    return (
        f"By default, epcore estimate tests reversibility with pair terms alone, and at a lag of "
        f"{lag} it {finding}. {reason}"
    )
