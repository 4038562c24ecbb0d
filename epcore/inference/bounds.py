"""The paper's bounds on entropy production Σ, in its order and with its equation numbers.

Each depends on the observables g only through the score s = θ·g of a trajectory. Its `objective`
is maximised to find θ, and its `value` is then taken on samples that did not choose θ.

An objective gets the rows' scores t, with forward weights u and reverse weights v. A row's score
in the reverse process is −t; see `Block`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..observables.protocol import Array
from .averages import Averages, average


class Expansion(NamedTuple):
    """An objective to second order around given scores."""

    value: float
    slope: Array  # derivative in each score
    curvature: Array  # the Hessian in θ is −Gᵀ diag(curvature) G ...
    centred: bool  # ... or, if so, minus the covariance of G under these weights


Objective = Callable[[Array, Any, Any], Expansion]


def dual(mean: Any, log_partition: Any) -> Any:
    """Eq. (3): θ·⟨g⟩_p − ln⟨e^(θ·g)⟩_p̃."""
    return mean - log_partition


def kim_otsubo(mean: Any, log_partition: Any) -> Any:
    """Eq. (14): θ·⟨g⟩_p − ⟨e^(θ·g)⟩_p̃ + 1."""
    return mean - np.e**log_partition + 1


def dual_objective(t: Array, u: Any, v: Any) -> Expansion:
    """Its gradient is ⟨g⟩_p − ⟨g⟩_q, where q ∝ p̃ e^(θ·g) is the tilted distribution of Eq. (4)."""
    q = _reverse_scores(t, v)
    shift = float(q.max())
    q -= shift
    np.exp(q, out=q)
    q *= v
    total = float(q.sum())
    q /= total
    return Expansion(dual(average(u, t), shift + np.log(total)), u + q, q, True)


def quadratic_objective(t: Array, u: Any, v: Any) -> Expansion:
    """The dual with ln⟨e^s⟩_p̃ ≈ ⟨s⟩_p̃ + Var_p̃(s)/2. Its maximum is at θ̂ = K⁻¹ ⟨g⟩_(p−p̃)."""
    mean = average(v, t)
    deviation = t - mean
    weighted = v * deviation
    value = dual(average(u, t), float((weighted * deviation).sum()) / 2 - mean)
    return Expansion(value, u + v - weighted, np.full(len(t), v, t.dtype), True)


def kim_otsubo_objective(t: Array, u: Any, v: Any) -> Expansion:
    """Like the dual, but its tilted weights are not normalised."""
    overflow = 60 if t.itemsize == 4 else 600  # an objective that gets here is hopeless anyway
    tilted = v * np.exp(np.minimum(_reverse_scores(t, v), overflow))
    log_partition = float(np.log(float(tilted.sum()) or 1e-300))
    return Expansion(kim_otsubo(average(u, t), log_partition), u + tilted, tilted, False)


def _reverse_scores(t: Array, v: Any) -> Array:
    return -t if isinstance(v, float) else np.where(v > 0, -t, -np.inf)


class Bound(ABC):
    """A lower bound on entropy production. Subclass it, and pass an instance to `estimate`.

    Attributes:
        name: What `Estimate.bound` calls it.
        functions: Functions of the score, by name, whose averages `value` needs.
        exponential: Whether `value` uses ⟨e^s⟩_p̃, which reversals too rare to be seen can upset.

    Example:
        Pinsker's inequality, applied to the guess that time runs forwards when s > 0:

        >>> import numpy as np, epcore as ep
        >>> class Pinsker(ep.Bound):
        ...     name, exponential = "pinsker", False
        ...     functions = {"sign": np.sign}
        ...     def value(self, score):
        ...         gap = score.of("sign") - score.reverse_of("sign")
        ...         return gap * abs(gap) / 2
        >>> ep.estimate(ep.Samples([1, -1], weights=[0.75, 0.25]), Pinsker()).value
        0.5
    """

    name: str
    functions: Mapping[str, Callable[[Array], Array]] = {}
    exponential = True
    objective = staticmethod(dual_objective)

    @abstractmethod
    def value(self, score: Averages) -> Array:
        """The bound in nats, which must hold for any score. Work elementwise on the averages."""


class MaxEnt(Bound):
    """Σ_g = max_θ [θ·⟨g⟩_p − ln⟨e^(θ·g)⟩_p̃], Eq. (3)."""

    name = "maxent"

    def value(self, score: Averages) -> Array:
        return dual(score.mean, score.log_partition)


class Newton(MaxEnt):
    """Σ̂_g = θ̂·⟨g⟩_p − ln⟨e^(θ̂·g)⟩_p̃ with θ̂ = K⁻¹ (⟨g⟩_p − ⟨g⟩_p̃), Eq. (11).

    K is the covariance of g under p̃, so θ̂ is one Newton–Raphson step from θ = 0.
    """

    name = "newton"
    objective = staticmethod(quadratic_objective)


class UncertaintyRelation(Bound):
    """Σ_TUR = ln(1 + 2 ⟨g⟩ᵀ K⁻¹ ⟨g⟩), Eq. (12), which is ln(1 + 2 ⟨s⟩²/Var s) for s = θ̂·g."""

    name = "tur"
    objective = staticmethod(quadratic_objective)
    exponential = False

    def value(self, score: Averages) -> Array:
        # The sign keeps a direction that fails on held-out data from counting as evidence.
        sign = np.sign(score.mean - score.reverse_mean)
        if score.antisymmetric:
            return sign * np.log1p(2 * score.mean**2 / score.variance)
        return sign * _least_divergence(score)


class KimOtsubo(Bound):
    """Σ_KO = max_θ [θ·⟨g⟩_p − ⟨e^(θ·g)⟩_p̃ + 1], Eq. (14). It never exceeds Σ_g."""

    name = "ko"
    objective = staticmethod(kim_otsubo_objective)

    def value(self, score: Averages) -> Array:
        return kim_otsubo(score.mean, np.minimum(score.log_partition, 300))  # short of overflow


BOUNDS = {bound.name: bound for bound in (MaxEnt(), Newton(), UncertaintyRelation(), KimOtsubo())}


def _least_divergence(score: Averages) -> Array:
    """Beyond the paper, whose TUR needs antisymmetry: the least D(p‖p̃) for these two moments.

    Two-point distributions attain it (Nishiyama and Sason 2020, Theorem 2).
    """
    variance, reverse_variance = score.variance, score.reverse_variance
    gap = np.abs(score.mean - score.reverse_mean)
    gap = np.maximum(gap, 1e-9 * np.sqrt(variance + reverse_variance))
    lean = (gap**2 + reverse_variance - variance) / (2 * gap)
    half_width = np.sqrt(variance + lean**2)
    p, q = (np.clip(0.5 + x / (2 * half_width), 1e-15, 1 - 1e-15) for x in (lean, lean - gap))
    return rel_entr(p, q) + rel_entr(1 - p, 1 - q)
