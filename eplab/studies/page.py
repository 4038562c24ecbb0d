"""A report as one HTML page, with no script and nothing to fetch. `page.html` is its template."""

import base64
import io
import warnings
from collections.abc import Iterator
from functools import partial

import jinja2
import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from .. import plotting
from .._options import as_flags
from ..recordings import Recording
from .controls import Control
from .methods import methods
from .report import Report
from .study import Study
from .time_course import TimeCourse
from .undecided import for_reading
from .verdict import verdict
from .wording import number

_TABLES = ("axes", "table", "areas", "differences")  # the attributes shown, where a study has them
_DOTS_PER_INCH = 160  # sharp on a dense screen


def page(report: Report, label: str = "") -> str:
    """The whole page, with all text escaped.

    Args:
        report: What `make_report` returned.
        label: Drawn on every figure, such as "synthetic data".
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(as_flags=as_flags, as_cell=_as_cell)
    environment.globals.update(
        encoded=partial(_encoded, label=label), tables=_tables, traces=_traces, verdict=verdict
    )
    return environment.get_template("page.html").render(report=report, methods=methods(report))


def _tables(study: Study) -> Iterator[pd.DataFrame]:
    """The study's tables, as the page shows them."""
    # These refit the whole recording. The scan has given its limit, allowing for the search.
    is_one_window = isinstance(study, TimeCourse) and len(study.table) == 1
    repeats_limit = isinstance(study, Control) or is_one_window
    for name in _TABLES:
        table = getattr(study, name, None)
        if not isinstance(table, pd.DataFrame):
            continue
        if repeats_limit:
            table = table.drop(columns="lower_limit")
        yield for_reading(table)


def _as_cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return number(value) if isinstance(value, float) else str(value)


def _encoded(figure: Figure, label: str) -> str:
    """The figure as a PNG file, in base 64."""
    if label:
        plotting.label_synthetic(figure, label)
    picture = io.BytesIO()
    with warnings.catch_warnings():  # a name that the font cannot draw is whole in the table
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
    return base64.b64encode(picture.getvalue()).decode()


def _traces(recording: Recording) -> Figure:
    with mpl.rc_context(plotting.STYLE):
        figure = Figure(figsize=(6.4, 2.6))
        plotting.plot_traces(figure.subplots(), recording)
    return figure
