"""A steadier objective than the dual, with which `method="auto"` fits first."""

from typing import Any

import numpy as np
from numba.extending import overload

from .._compile import kernel
from ..observables.protocol import Array
from .averages import average
from .bounds import Expansion


def logistic(t: Array, u: Any, v: Any) -> Expansion:
    """The log-likelihood of guessing time's direction.

    It has the dual's optimum when the observables can express σ, but no sample pulls on it
    exponentially, so it stays well behaved far from equilibrium.
    """
    if isinstance(u, float):
        return logistic_terms(t, 2 * (u + v))
    each, weight = logistic_terms(t, 1.0), 2 * (u + v)
    value = 4 * float(np.log(2)) - average(weight, np.log1p(np.exp(-np.abs(t))) - np.minimum(t, 0))
    return Expansion(value, weight * each.slope, weight * each.curvature, False)


# In compiled code, all rows weigh the same.
overload(logistic, strict=False)(lambda t, u, v: lambda t, u, v: logistic_terms(t, 2 * (u + v)))


@kernel(fastmath=True, error_model="numpy")
def logistic_terms(t: Array, weight: float) -> Expansion:
    """`logistic` for equal weights, in one pass that vectorises: most of a fit's time is here."""
    slope, curvature, f = np.empty_like(t), np.empty_like(t), np.float32
    loss, each, odds = 0.0, f(weight), np.empty(512, t.dtype)
    for first in range(0, len(t), 512):  # so many odds have a finite product
        part, slopes, bends = t[first : first + 512], slope[first:], curvature[first:]
        for k in range(len(part)):
            x = min(abs(part[k]), f(30)) * f(-1 / 32)
            small = f(1) + x * (
                f(1) + x * (f(1 / 2) + x * (f(1 / 6) + x * (f(1 / 24) + x * f(1 / 120))))
            )
            for _ in range(5):
                small *= small  # e^(−|t|) at the end, to 1e-6
            odds[k] = f(1) + small
            likely = f(1) / odds[k]
            slopes[k] = each * likely * (small if part[k] > 0 else f(1))
            bends[k] = each * small * likely * likely
            loss += float(max(-part[k], f(0)))
        product = 1.0
        for k in range(len(part)):
            product *= float(odds[k])
        loss += np.log(product)
    return Expansion(weight * (len(t) * np.log(2) - loss), slope, curvature, False)
