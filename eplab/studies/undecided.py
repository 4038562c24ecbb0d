"""Fits that could not be tested.

A record that is too short for its memory cannot be cut into independent stretches. Its estimate
has p = 1 and a lower limit of 0, so that no program claims a finding. Those numbers are no
evidence of reversibility, so whatever is written for a reader says "no verdict" in their place.
"""

import pandas as pd

from epcore.inference.uncertainty.verdict import UNDECIDED


def undecided_rows(table: pd.DataFrame) -> pd.Series:
    """For each row, whether it rests on a fit that gives no verdict."""
    if "limited_by" not in table:
        return pd.Series(False, index=table.index)
    return table["limited_by"] == UNDECIDED


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """The table with words in place of each p-value, limit and interval that could not be found."""
    undecided = undecided_rows(table)
    shown = table.copy()
    if undecided.any():
        for column in table.columns.intersection(["lower_limit", "low", "high", "p_value"]):
            shown[column] = table[column].astype(object).mask(undecided, "no verdict")
    return shown
