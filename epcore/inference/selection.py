"""A sparse logistic fit by forward–backward stepwise selection (Efroymson 1960).

Terms enter by the score test and leave by the Wald test. The threshold is set so that about half a
term passes by chance. Each round takes one Newton step, so the terms and θ converge together.

`_rounds` keeps to what Numba can compile, and avoids what it compiles slowly, such as sorting and
`np.where`. It runs as Python on most rows, whose passes take nearly all the time. A large spin
system comes as thousands of small blocks, for which threads would queue for the interpreter, so
there it runs compiled. A small one would wait longer for the compiler than for the answer.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numba.extending import register_jitable
from scipy.special import ndtri

from .._compile import kernel
from ..observables.bit_rows import BitRows
from ..observables.protocol import Array, Block, Rows
from . import tuning
from .ascent import Point
from .logistic import logistic


def select(whole: Block, start: tuple[Array, Array] | None = None) -> tuple[Array, Point] | None:
    """The terms kept and the fit on them, or None if too many terms matter.

    Args:
        whole: The training samples.
        start: The terms and their θ, if some of these samples have already been searched.
    """
    threshold = max(float(-ndtri(0.25 / len(whole.rows.scale))), 2.0)
    support, theta = start or (np.zeros(0, int), np.zeros(0))
    is_large = isinstance(whole.rows, BitRows) and len(whole.rows.scale) > tuning.MOST_TERMS
    rounds = _compiled_rounds if is_large else _rounds
    for part in [whole] if start else _subsamples(whole):
        support, theta, rows = rounds(part.rows, part.weights, part.size, threshold, support, theta)
        if support.size > tuning.MOST_TERMS:
            return None
    return support, Point(replace(whole, rows=rows), logistic, theta)


def _subsamples(block: Block) -> list[Block]:
    """Ever larger ones, ending with the block. Strong terms show early, where passes are cheap."""
    if block.size < 8 * tuning.THINNEST:
        return [block]
    runs = np.arange(0, block.rows.n, 8 * 256)[:, None] + np.arange(256)  # whole words of bits
    return [*_subsamples(block.take(runs[runs < block.rows.n])), block]


def _rounds(
    rows: Rows, weights: Any, size: int, threshold: float, support: Array, theta: Array
) -> tuple[Array, Array, Rows]:
    """Add and drop terms until the fit stops growing.

    Args:
        rows, weights, size: Those of a `Block`.
        threshold: The standard errors that a term needs, to enter and to stay.
        support, theta: (terms,), the columns to start from and their θ.

    Returns:
        The terms, their θ and their columns. With more than `tuning.MOST_TERMS`, it has given up.
    """
    narrow, ignored = rows.restrict(support), rows.scale == 0
    theta, total, value, slope, curvature = _rescaled(narrow, weights, size, theta)
    for _ in range(tuning.FIT_STEPS):
        gradient, noise = rows.rough_sum(slope) * ~ignored, threshold * np.sqrt(slope @ slope)
        z, wider = np.abs(gradient) / (rows.scale + ignored) - ignored, support
        z[support], most = 0, support.size + tuning.ADDED_AT_ONCE
        # If no term passes, the likeliest one enters, so that there is a θ to judge.
        while not wider.size or (wider.size < most and (z > noise).any()):
            wider = np.append(wider, z.argmax())
            z[wider] = 0
        if wider.size > tuning.MOST_TERMS:
            return wider, theta, narrow
        columns, before, floor = rows.restrict(wider), total, value - 1 / size
        start = np.append(theta, np.zeros(wider.size - theta.size))
        hessian, penalty = columns.rough_gram(curvature), columns.scale**2 / size + 1e-150
        inverse = np.linalg.inv(hessian + np.diag(penalty + 1e-7 * np.diag(hessian)))
        step = inverse @ (gradient[wider] - penalty * start)
        # One layout and one precision for every caller, so that the kernel is compiled once.
        trial = _eliminated(start + step, inverse.copy(), float(noise**2 / curvature.sum()))
        kept = np.flatnonzero(trial)
        for halvings in range(tuning.FIT_STEPS):
            narrow, support = columns.restrict(kept), wider[kept]
            theta, total, value, slope, curvature = _rescaled(narrow, weights, size, trial[kept])
            if kept.size and value >= floor - 2 * threshold**2 * (wider.size - kept.size) / size:
                break
            # The step overshot, or a term that nearly separates the data looked weak for its huge
            # error. So all terms stay, and the step is halved until it gains.
            trial, kept = start + step * 0.5**halvings, np.arange(wider.size)
        # The likelihood levels off far from equilibrium, while the scores still grow.
        if total <= (1 + tuning.ROUND_GAIN) * before:
            break
    return support, theta, narrow


_compiled_rounds = kernel(_rounds, fastmath={"reassoc"}, error_model="numpy")


@register_jitable
def _rescaled(rows: Rows, weights: Any, size: int, theta: Array) -> Any:
    """The best multiple of θ. Far from equilibrium, a Newton step is much too short.

    Returns:
        That θ, the sum of its scores, and the penalised `logistic` value, slope and curvature.
    """
    scores = rows.scores(theta)
    for _ in range(tuning.FIT_STEPS):
        value, slope, curvature, _ = logistic(scores, *weights)
        cost = ((theta * rows.scale) ** 2).sum() / size + 1e-30  # of `Block.weak_penalty`
        rise = float(slope @ scores - cost)
        change = max(rise / float(curvature * scores @ scores + cost), -0.5)
        if change * rise <= 2 * tuning.NEWTON_GAIN * abs(value) + 1e-20:
            break
        theta, scores = theta * (1 + change), scores * np.float32(1 + change)
    return theta, scores.sum(), value - cost / 2, slope, curvature


@kernel(error_model="numpy")
def _eliminated(theta: Array, covariance: Array, least: float) -> Array:
    """Zero the weakest term and adjust the rest, one at a time, so one of two duplicates stays.

    A term is weak if its θ² is below `least` times its variance. The last one is always kept.
    """
    for _ in range(len(theta) - 1):
        strength = theta**2 / np.diag(covariance) + least * (theta == 0)
        weakest = strength.argmin()
        if not strength[weakest] < least:
            break
        shares = covariance[weakest] / covariance[weakest, weakest] * (theta != 0)
        theta -= shares * theta[weakest]
        for i in np.flatnonzero(theta):
            dropped = covariance[i, weakest]
            for j in range(len(theta)):
                covariance[i, j] -= dropped * shares[j]
    return theta
