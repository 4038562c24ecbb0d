"""Dividing by the curvature H = Σ_t w_t g_t g_tᵀ of a fit, which turns gradients into steps in θ.

A few hundred terms have their H written out. The pair terms of more variables do not, since 200
variables would give it 4 × 10⁸ entries. They are products Δ_i m_j of a change and a midpoint, so
H is near the Kronecker product ⟨Δ Δᵀ⟩ ⊗ ⟨m mᵀ⟩, which is easy to invert. That is exact for weakly
driven Gaussian data. Spikes coincide more often than it says, so it is given H's true diagonal.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from epcore.inference.solvers.ascent import NEWTON_TERMS
from epcore.observables.pair_rows import PairRows
from epcore.observables.pairs import WeightedPairs
from epcore.observables.protocol import Array
from epcore.observables.rows import ROWS_AT_ONCE, Rows

_MOST_ROWS = 100_000  # H comes from so many rows, evenly spaced; its errors only rescale a step
_RIDGE = 1e-4  # share of the diagonal that is added, for variables that are sums of others
_VANISHING = 1e-5  # a term with this share of its expected curvature is rounding error
_LEAST_SHARE = 1 / 4  # of the expected curvature; rare spikes fall below it by chance


def newton_steps(rows: Rows, weights: Array, gradients: Array) -> Array:
    """H⁻¹ times each gradient. A term that never varies gets 0.

    Args:
        rows: The observables g of one block.
        weights: (rows,), the curvature w of the objective in each score.
        gradients: (count, terms).

    Returns:
        (count, terms).
    """
    if not isinstance(rows, PairRows):
        return _by_matrix(rows.rough_gram(weights), rows.scale**2 * weights.sum(), gradients)
    some = np.arange(0, rows.n, math.ceil(rows.n / _MOST_ROWS))
    some_weights = weights[some] * (weights.sum() / weights[some].sum())
    if len(rows.scale) <= NEWTON_TERMS:
        hessian = rows.take(some).gram(some_weights)
        return _by_matrix(hessian, rows.scale**2 * weights.sum(), gradients)
    return _by_kronecker(rows, _pair_moments(rows.take(some), some_weights), gradients)


def _by_matrix(hessian: Array, expected: Array, gradients: Array) -> Array:
    """`expected` is the rough size of the diagonal, from the terms' scales."""
    varies = (expected > 0) & (hessian.diagonal() > _VANISHING * expected)
    hessian = hessian[np.ix_(varies, varies)]
    hessian += _RIDGE * np.diag(expected[varies])
    steps = np.zeros_like(gradients)
    steps[:, varies] = np.linalg.solve(hessian, gradients[:, varies].T).T
    return steps


class _Moments(NamedTuple):
    changes: Array  # (N, N), the weighted sum of Δ Δᵀ
    midpoints: Array  # (N, N), the weighted mean of m mᵀ
    diagonal: Array  # (terms,), of H


def _pair_moments(rows: PairRows, weights: Array) -> _Moments:
    terms = rows.terms
    if isinstance(rows.pairs, WeightedPairs):  # a sample that is set aside keeps its midpoint
        weights = weights * (rows.pairs.weights > 0)
    every_variable = np.arange(terms.n_variables)
    changes, midpoints, squares, products = np.zeros((4, terms.n_variables, terms.n_variables))
    for first in range(0, rows.n, ROWS_AT_ONCE):
        part = np.arange(first, min(first + ROWS_AT_ONCE, rows.n))
        pairs = rows.pairs.take(part)
        change, midpoint = map(pairs.device.get, pairs.variables(every_variable))
        midpoint = midpoint + rows.shift[:, None].astype(np.float32)
        root = np.sqrt(weights[part], dtype=np.float32)
        change = change * root
        both = change * midpoint
        squares += change**2 @ (midpoint**2).T
        products += both @ both.T
        changes += change @ change.T
        midpoint *= root
        midpoints += midpoint @ midpoint.T

    # The square of the term Δ_i m_j + sign Δ_j m_i, multiplied out.
    i = terms.i
    j = terms.j
    of_pairs = squares[i, j] + squares[j, i] + 2 * terms.sign * products[i, j]
    diagonal = np.where(terms.sign == 0, changes[i, i], of_pairs)
    return _Moments(changes, midpoints / weights.sum(), diagonal)


def _by_kronecker(rows: PairRows, moments: _Moments, gradients: Array) -> Array:
    """Solve A F B = U for the matrix F of multipliers, with A and B the two `moments`."""
    terms = rows.terms
    expected = _kronecker_diagonal(rows, moments)
    varies = (rows.scale > 0) & (moments.diagonal > _VANISHING * expected)
    expected = np.where(varies, expected, np.inf)
    share = np.maximum(moments.diagonal / expected, _LEAST_SHARE)
    # One factor before the inverse and one after it give H its true diagonal.
    factors = varies / np.sqrt(share)

    # In the basis of these vectors, A is diagonal and B is the identity.
    values, vectors = eigh(_definite(moments.changes), _definite(moments.midpoints))
    vectors = vectors.astype(np.float32)
    if terms.fill_matrix:
        is_in_matrix = terms.sign != 0
        divisors = values[:, None]
    else:  # F is antisymmetric, so only the antisymmetric part of A F B counts
        is_in_matrix = terms.sign < 0
        divisors = (values[:, None] + values) / 2
    divisors = divisors.astype(np.float32)
    # Unpacking and then gathering multiplies each term by a number, which is divided out.
    to_matrix = is_in_matrix * factors / terms.gather(terms.unpack(np.ones(len(factors))))

    steps = np.zeros_like(gradients)
    solved = np.zeros((terms.n_variables, terms.n_variables + 1))
    for step, gradient in zip(steps, gradients, strict=True):
        matrix = terms.unpack(gradient * to_matrix)[:, :-1].astype(np.float32)
        in_modes = vectors.T @ matrix @ vectors
        solved[:, :-1] = vectors @ (in_modes / divisors) @ vectors.T
        one_by_one = gradient * factors**2 / expected
        step[:] = np.where(is_in_matrix, terms.gather(solved) * to_matrix, one_by_one)
    return steps


def _kronecker_diagonal(rows: PairRows, moments: _Moments) -> Array:
    """The diagonal that H would have if Δ and m were independent: (terms,)."""
    i = rows.terms.i
    j = rows.terms.j
    sign = rows.terms.sign
    changes = _definite(moments.changes)
    midpoints = _definite(moments.midpoints)
    of_pairs = changes[i, i] * midpoints[j, j] + changes[j, j] * midpoints[i, i]
    of_pairs += 2 * sign * changes[i, j] * midpoints[i, j]
    return np.where(sign == 0, changes[i, i], of_pairs)


def _definite(moments: Array) -> Array:
    """With a small ridge. A constant variable gets 1, which affects no other."""
    diagonal = moments.diagonal()
    return moments + np.diag(np.where(diagonal > 0, _RIDGE * diagonal, 1))
