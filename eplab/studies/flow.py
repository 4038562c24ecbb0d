"""Where in its state space a series flows, and where that produces entropy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import REASON
from epcore.observables.protocol import Array

from . import cutting
from .cutting import TimeSeries
from .fitting import held_out_fit, held_out_scores
from .flow_field import CELLS, FlowField
from .flow_figure import draw_flow
from .flow_plane import axis_labels, best_plane, coordinates
from .multipliers import q_values
from .study import LEVEL, Study
from .wording import number, p_clause, with_error

_CHOOSE_EVERY = 3  # one stretch in so many chooses the plane, and the others map it


@dataclass(frozen=True, eq=False, repr=False)
class FlowMap(Study):
    """What `flow_map` returns. Its `table` has a row for each cell of a 20 × 20 grid.

    The columns are the cell's centre `x`, `y`; the mean flow per step `vx`, `vy`, with `vx_stderr`
    and `vy_stderr`; the probability `density` per unit area; `ep`, the cell's share of the bound,
    which sums to `total`; and `resolved`, whether the flow there differs from zero.

    Attributes:
        fit: The `Estimate` whose value is shared out.
        total: That value.
        total_stderr: Its standard error.
        labels: The names of the two axes.
        axes: A table of each variable's weight in `x` and in `y`.
    """

    fit: Estimate
    total: float
    total_stderr: float
    labels: tuple[str, str]
    axes: pd.DataFrame

    @property
    def has_verdict(self) -> bool:
        """Whether `fit` could be tested."""
        return not self.fit.no_verdict

    @property
    def sentence(self) -> str:
        x_label, y_label = self.labels
        plane = f"the plane of {x_label} and {y_label}"
        if not self.has_verdict:
            return f"No verdict: the record is {REASON}, so no flow is drawn in {plane}."
        if self.fit.p_value >= LEVEL:
            evidence = p_clause(self.fit.p_value)
            return f"No irreversibility was detected ({evidence}), so {plane} shows no flow."
        bound = f"The bound is {with_error(self.total, self.total_stderr)} {self.unit}"
        resolved = self.table[self.table["resolved"]]
        if resolved.empty:
            return f"{bound}, but no flow is resolved in {plane}."
        share = resolved["density"].sum() / self.table["density"].sum()
        return (
            f"{bound}. Flow is resolved in {len(resolved)} cells of {plane}. They hold {share:.0%} "
            f"of the samples, and {number(resolved['ep'].sum())} of the bound."
        )

    def _draw(self, figure: Figure) -> None:
        draw_flow(figure, self.table, self.labels, self.unit)


def flow_map(
    observables: TimeSeries,
    variables: Sequence[str | int] | None = None,
    *,
    fit: Estimate | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> FlowMap:
    """Map the probability flow in a plane, and share the held-out bound among its cells.

    The flow is the mean step at each midpoint, divided by the lag and smoothed as much as
    cross-validation asks. A cell is *resolved* if the series is irreversible and the cell's flow
    differs from zero, at a false discovery rate of 5%. With odd variables, the map leaves out the
    flow that time reversal keeps, such as the turning of an oscillator. The bound is shared by the
    sizes of the held-out scores, so it lies where the chosen observables see it.

    Args:
        observables: `Correlations` or `Series`.
        variables: Two names or positions. By default the two variables, if there are only two.
            Otherwise it is the plane of the most flow, in which an angle counts as its cosine and
            sine. A third of the samples then choose the plane, and the others map it.
        fit: `estimate(observables)`, if you have it already.
        seed: Fixes the fit.
        progress: Whether to draw a progress bar. By default, only on a terminal.

    Example:
        >>> import epcore as ep, eplab
        >>> from epcore.systems.langevin import Langevin
        >>> series = Langevin([[-1, -1], [1, -1]]).series(5000, dt=0.2)
        >>> cells = eplab.flow_map(ep.Correlations(series)).table.query("resolved")
        >>> bool((cells.x * cells.vy > cells.y * cells.vx).mean() > 0.95)  # anticlockwise
        True
    """
    cutting.require_series(observables, "flow_map")
    space = coordinates(observables, variables)
    fit = held_out_fit(observables, fit, seed, progress)
    held_out = held_out_scores(fit)
    span = cutting.span(observables)

    first = cutting.locate(observables).first_row[held_out.time]
    stretch = held_out.stretch
    scores = held_out.scores
    if observables.parity.min() < 0:
        # The table then continues with a flipped copy of itself, and each sample counts in both.
        first = np.concatenate([first, first + observables.table.shape[0]])
        stretch = np.tile(stretch, 2)
        scores = np.tile(scores, 2)
    ends = np.stack([first, first + span])

    if len(space.names) == 2:
        plane = np.eye(2)
        maps = np.ones(len(first), bool)
    else:
        chooses = stretch % _CHOOSE_EVERY == 0
        plane = best_plane(space.table, ends[:, chooses], stretch[chooses], scores[chooses])
        maps = ~chooses
    projected = space.table @ plane
    field = FlowField(projected[ends], stretch, space.periods, used=maps)
    return FlowMap(
        table=_cells(field, fit, scores, span),
        unit=f"nats per {fit.unit}",
        warnings=fit.warnings,
        fit=fit,
        total=fit.value,
        total_stderr=fit.stderr,
        labels=axis_labels(plane, space.names),
        axes=pd.DataFrame({"variable": space.names, "x": plane[:, 0], "y": plane[:, 1]}),
    )


def _cells(field: FlowField, fit: Estimate, scores: Array, span: int) -> pd.DataFrame:
    """The table of a `FlowMap`. `scores` has an entry for each of the field's samples."""
    x, y = np.meshgrid(*field.centres, indexing="ij")
    cell_area = np.prod(field.centres[:, 1] - field.centres[:, 0])
    # If s is the trajectory EP, the fluctuation theorem gives s and s tanh(s/2) the same mean at
    # each midpoint. The second is never negative, and far less noisy.
    produced = np.bincount(field.cell, scores * np.tanh(scores / 2), minlength=CELLS**2)
    is_visited = field.counts > 0
    has_flow = np.zeros_like(is_visited)
    has_flow[is_visited] = q_values(field.p_values[is_visited]) <= LEVEL

    cells = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    cells[["vx", "vy"]] = field.flow / span
    cells["density"] = field.counts / field.counts.sum() / cell_area
    cells["ep"] = fit.value * produced / (produced.sum() or 1)
    cells[["vx_stderr", "vy_stderr"]] = field.stderr / span
    cells["resolved"] = has_flow & (fit.p_value < LEVEL)
    return cells
