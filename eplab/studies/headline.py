"""A report's answer for one recording, in one line."""

from epcore.inference.uncertainty.verdict import REASON

from .study import LEVEL
from .wording import number


def headline(lower_limit: float, unit: str, *, p_value: float, has_verdict: bool) -> str:
    """`unit` is that of the limit, such as "nats per second"."""
    if not has_verdict:
        return f"No verdict: the record is {REASON}"
    if lower_limit > 0:
        return f"At least {number(lower_limit)} {unit}, with 97.5% confidence"
    if p_value < LEVEL:
        return "Irreversible, but the lower limit on entropy production is zero"
    return "No irreversibility detected: the lower limit is zero"
