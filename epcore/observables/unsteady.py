"""How much of a series' bound may come from its not being in a steady state.

In a steady state the change of any function of the state, f(x′) − f(x), has mean zero. If segments
end otherwise than they start, such boundary terms give a bound with no current behind it. They are
measured here to second order, as 2 ⟨g⟩ᵀ K⁻¹ ⟨g⟩ with K the covariance of the terms g.

A drive with a strict period does the same through its phase; see `periods`.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from . import periods, segments
from .checks import Table, dense
from .rows import Array

PARTS = 40  # of the record, which must agree that the ends differ from the starts
AGREEMENT = 1.5  # standard errors by which they must; a false alarm takes little from the rate
MARGIN = 1.4  # on the second-order bound; fitted pair terms have found up to 1.3 times as much
LEVELLING = 2  # per nat; that bound levels off, like a TUR, when segments start from one point
MOST_STATES = 100  # with so few, any function of the state is tried
ORDINARY = 0.85  # share of the steps taken to be sound
GLITCH = 5  # times the longest of those; longer steps would set the scales
MOST_FOR_PRODUCTS = 300  # variables; the products of more cost as much as the fit
ROUNDING = 1e-6  # share of a mean square below which a variance is taken for zero

DISPLACEMENTS = 64  # in the record, for the test of diffusion; fewer cannot show a pull
WEAK_PULL = 0.15  # correlation with the lead that errors of measurement give a free variable
WEAK_LATER_PULL = 0.03  # the same a row later, when most of such an error is gone
CHANCE_PULL = 2  # standard errors; a false alarm costs a motor its rate
OWN_TREND_PULL = 1.4  # further errors in one segment, since a random walk seems drawn to its trend
CLEAR_ADVANCE = 3  # standard errors of the mean step, at which a free variable counts as a motor


class Unsteady(NamedTuple):
    """The nats that one sample's bound may owe to each cause."""

    ends: float = 0.0
    period: float = 0.0
    flip: float = 0.0  # see `flipped_pairs`


def measure(table: Table, lengths: Array, lag: int) -> Unsteady:
    """For samples that span `lag` rows.

    Args:
        table: (time, variables), the segments end to end. Time reversal must not flip a variable.
        lengths: (segments,).
        lag: In rows. Some segment must be longer.
    """
    if not table.shape[1]:
        return Unsteady()
    boundary = _boundary_terms(table, lengths, lag)
    if len(lengths) > 1 and (levels := _indicators(table)) is not None:
        boundary = max(boundary, _boundary_terms(levels, lengths, lag))
    ends = MARGIN * boundary * (1 + LEVELLING * boundary) + lag * _padding(table, lengths)
    return Unsteady(ends, periods.bound(table, lengths, lag))


def flipped_pairs(table: Array, lengths: Array, parity: Array) -> float:
    """The most that separate pairs of states may show, only because odd variables are flipped.

    If that flip changes the steady state, a reversed pair is unlikely from its very start. A longer
    segment counts this once, so its slope is free of it. In a pair, it is one more boundary term.

    Args:
        table: (time, variables), the segments end to end.
        lengths: (segments,), mostly 2.
        parity: (variables,), −1 where time reversal flips the sign.
    """
    flipped = table.astype(float)
    firsts = lengths.cumsum() - lengths
    flipped[firsts[lengths > 0]] *= parity
    return measure(flipped, lengths, lag=1).ends


def _boundary_terms(table: Table, lengths: Array, lag: int) -> float:
    """The bound from the changes of the variables and of their products; 0 if it may be chance."""
    is_wide = sparse.issparse(table) or table.shape[1] > MOST_FOR_PRODUCTS
    velocity = np.zeros(table.shape[1]) if is_wide else motor_velocity(table, lengths)

    def states(rows: Array) -> Array:
        """In a frame that moves with any motor."""
        if not velocity.any():
            return dense(table[rows]).astype(np.float32 if sparse.issparse(table) else float)
        return table[rows] - np.outer(_ages(rows, lengths), velocity)

    starts = segments.starts(lengths, lag)
    some = segments.thinned(starts, table.shape[1])
    terms = _ChangeTerms(states(some), states(some + lag), is_wide)
    sums = []
    for part in np.array_split(starts, min(PARTS, len(starts))):
        # Inside a segment the changes cancel, so only the rows near its ends have a weight.
        weights = np.zeros(part[-1] + lag + 1 - part[0], np.int8)
        weights[part - part[0] + lag] = 1
        weights[part - part[0]] -= 1
        rows = np.flatnonzero(weights)
        sums.append(terms.summed(states(rows + part[0]), weights[rows]))
    # Products of two different parts' sums are free of the bias that noise gives a square.
    products = np.array(sums) @ np.array(sums).T
    np.fill_diagonal(products, 0)
    if products.sum() <= AGREEMENT * np.sqrt(2 * np.sum(products**2)):
        return 0.0
    return float(2 * products.sum() / len(starts) ** 2)


def _indicators(table: Table) -> sparse.csr_matrix | None:
    """A column for each state of a table that has few; None for any other table."""
    if sparse.issparse(table):
        return None
    some = table[segments.thinned(np.arange(len(table)), table.shape[1])]
    if len(np.unique(segments.projected(some))) > MOST_STATES:
        return None
    _, state = np.unique(segments.projected(table).astype(np.float32), return_inverse=True)
    return sparse.csr_matrix((np.ones(len(state), bool), state, np.arange(len(state) + 1)))


class _ChangeTerms:
    """The changes of the variables and their products, each scaled to a variance of 1.

    They are uncorrelated for Gaussian states, in coordinates that whiten the steps and decorrelate
    the midpoints. If `is_wide`, the variables are only rescaled, and the products are left out.
    """

    def __init__(self, before: Array, after: Array, is_wide: bool) -> None:
        steps = after - before
        reach = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        is_sound = reach <= GLITCH * (np.quantile(reach, ORDINARY) or np.inf)
        if not is_sound.all():
            before = before[is_sound]
            after = after[is_sound]
            steps = steps[is_sound]
        self.lowest = np.minimum(before.min(axis=0), after.min(axis=0))
        self.highest = np.maximum(before.max(axis=0), after.max(axis=0))
        self.is_wide = is_wide
        self.centre = (before.mean(axis=0) + after.mean(axis=0)) / 2
        size = np.sqrt(np.einsum("ij,ij->j", steps, steps) / len(steps))
        self.scale = 1 / np.where(size > 0, size, np.inf)
        if is_wide:
            return
        steps = (steps - steps.mean(axis=0)) * self.scale
        variances, axes = np.linalg.eigh(steps.T @ steps / len(steps))
        whitening = axes / np.sqrt(variances + ROUNDING)
        midpoints = ((after + before) / 2 - self.centre) * self.scale @ whitening
        _, axes = np.linalg.eigh(midpoints.T @ midpoints)
        self.axes = whitening @ axes
        steps = steps @ self.axes
        midpoints = midpoints @ axes
        # The change of y_i y_j is Δ_i m_j + Δ_j m_i. Off the diagonal, the matrix holds it twice.
        squares = (steps**2).T @ midpoints**2
        crossed = (steps * midpoints).T @ (steps * midpoints)
        variances = (squares + squares.T + 2 * crossed) / len(steps)
        self.product_size = np.sqrt(variances.clip(ROUNDING) * (2 - np.eye(len(axes))))

    def summed(self, states: Array, weights: Array) -> Array:
        """The terms' sums, from (rows, variables) states with +1 for an end and −1 for a start."""
        y = (states.clip(self.lowest, self.highest) - self.centre) * self.scale
        if self.is_wide:
            return weights.astype(float) @ y
        y = y @ self.axes
        return np.append(weights @ y, (y.T * weights) @ y / self.product_size)


def motor_velocity(table: Array, lengths: Array) -> Array:
    """The mean step of each variable that diffuses and advances, as a motor does; else 0.

    Such a variable's steps are stationary although its level is not, and their mean is a current.
    A variable that is tied to a ramp is pulled back whenever it leads (Dickey and Fuller 1979).
    """
    velocity = _lasting_step(table, lengths)
    lag = max(min(segments.typical_length(lengths) // 2, len(table) // DISPLACEMENTS), 1)
    errors = CHANCE_PULL + OWN_TREND_PULL / np.sqrt(len(lengths))
    by_chance = errors * np.sqrt(lag / len(table))
    pull, variance = _pull(table, lengths, lag, wait=0)
    is_free = pull <= WEAK_PULL + by_chance
    if segments.typical_length(lengths) > lag + 1:
        later_pull, _ = _pull(table, lengths, lag, wait=1)
        is_free &= later_pull <= WEAK_LATER_PULL + by_chance
    is_noisy = variance > ROUNDING * (lag * velocity) ** 2
    error = np.sqrt(variance / (lag * len(table)))
    advances = np.abs(velocity) > CLEAR_ADVANCE * error
    return np.where(is_free & is_noisy & advances, velocity, 0)


def _pull(table: Array, lengths: Array, lag: int, wait: int) -> tuple[Array, Array]:
    """Minus the correlation of each variable's lead and displacement, and the latter's variance.

    The lead is over the mean trend. The displacement starts `wait` rows later, and spans `lag`.
    """
    rows = segments.thinned(segments.starts(lengths, wait + lag), table.shape[1])
    line = np.column_stack([np.ones(len(rows)), _ages(rows, lengths)])
    level = table[rows].astype(float)
    lead = level - line @ np.linalg.lstsq(line, level, rcond=None)[0]
    displacement = table[rows + wait + lag].astype(float) - table[rows + wait]
    size = lead.std(axis=0) * displacement.std(axis=0)
    covariance = np.mean(lead * displacement, axis=0)
    return -covariance / np.where(size > 0, size, np.inf), displacement.var(axis=0)


def _lasting_step(table: Array, lengths: Array) -> Array:
    """The mean step that the first and the second halves of the segments have in common.

    One that comes only early or only late belongs to a transient.
    """
    has_step = lengths > 1
    last = lengths.cumsum()[has_step] - 1
    n_steps = lengths[has_step] - 1
    first = last - n_steps
    half = (n_steps + 1) // 2

    def total(rows: Array) -> Array:
        return np.einsum("ij->j", table.take(rows, axis=0), dtype=float)

    early = (total(first + half) - total(first)) / half.sum()
    late = (total(last) - total(last - half)) / half.sum()
    return np.median([early, late, np.zeros_like(early)], axis=0)


def _ages(rows: Array, lengths: Array) -> Array:
    """How far each row is from the start of its segment."""
    ends = lengths.cumsum()
    return rows - (ends - lengths)[ends.searchsorted(rows, "right")]


def _padding(table: Table, lengths: Array) -> float:
    """The bound from coming to a complete halt more often than leaving one, for each step.

    Padding does that, or the opposite if it comes first. Its onset is never reversed, which
    boundary terms of second order miss.
    """

    def is_still(rows: Array) -> Array:
        return np.ravel((table[rows] != table[rows + 1]).sum(axis=1)) == 0

    last = lengths.cumsum()[lengths > 2] - 2
    first = last + 2 - lengths[lengths > 2]
    net = is_still(last).astype(int) - is_still(first)
    surplus = abs(net.sum())  # padding may also come first
    if surplus <= AGREEMENT * np.sqrt(net @ net):
        return 0.0
    rows = segments.thinned(segments.starts(lengths, 2), table.shape[1])
    change = is_still(rows + 1).astype(int) - is_still(rows)
    against = np.mean(change == -np.sign(net.sum())) * table.shape[0] + 1
    return float(surplus * np.log1p(surplus / against) / table.shape[0])
