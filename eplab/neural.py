"""Bounds in which a small neural network takes the place of θ·g."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtr

from epcore.inference.paper.objectives import dual, kim_otsubo
from epcore.inference.uncertainty import diagnostics, tuning
from epcore.inference.uncertainty.interval import interval, jackknife
from epcore.inference.uncertainty.tail import Tail
from epcore.observables import checks, stationarity
from epcore.observables.device import Device
from epcore.observables.protocol import Array

from .trajectories import Trajectories, require_trajectories

if TYPE_CHECKING:
    from ._network import Sides

_FORMULAS = {"dv": dual, "ko": kim_otsubo}  # Eqs. (13) and (14), with v for θ·g
_TRAINING_END = 0.6  # as a share of the samples
_VALIDATION_END = 0.7  # the rest are the test part, whose large share narrows the error
_FEWEST = 200  # samples; leaves one in each test stretch
_SAMPLES_PER_OVERLAP = 100  # so that the gaps take at most a tenth of the validation part
_LEAST_EXPONENT = -700  # e to a lower power underflows


@dataclass(frozen=True)
class NeuralEstimate:
    """The result of `neural_bound`, in nats per trajectory. The fields are those of `Estimate`.

    The interval is for the bound that this trained network gives, not for the best network's.
    The p-value is against the hypothesis that the network cannot tell forward from reverse.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    p_value: float
    warnings: tuple[str, ...]
    bound: str
    n_samples: int
    method: str = "neural"
    metadata: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def lower_limit(self) -> float:
        """A trajectory's divergence from its reverse is at least this, with 97.5% confidence.

        It is 0 if p > 0.05. As for `Samples`, no offset from blur or inertia is taken out.
        """
        if self.p_value > tuning.SIGNIFICANCE:
            return 0.0
        return max(self.interval[0], 0.0)


def neural_bound(
    trajectories: Trajectories,
    bound: str = "dv",
    seed: int = 0,
    *,
    width: int = 32,
    device: str | None = None,
) -> NeuralEstimate:
    """Bound the entropy production with a network v of two hidden layers. Needs PyTorch.

    The first 60% of the samples train the network, the next 10% say when to stop, and only the
    last 30% enter the result. For a stationary process v is antisymmetric by construction.

    Args:
        trajectories: Samples in time order, without weights.
        bound: "dv" for Σ_B = ⟨v⟩_p − ln⟨e^v⟩_p̃, or "ko" for Σ_KO = ⟨v⟩_p − ⟨e^v⟩_p̃ + 1.
        seed: Fixes the starting weights and the batches. Global generators are left alone.
        width: Units in each hidden layer.
        device: A PyTorch device such as "cuda". The CPU by default.
    """
    try:
        from ._network import Network
    except ImportError as error:
        raise ImportError("neural_bound needs PyTorch: pip install torch") from error
    require_trajectories(trajectories)
    if bound not in _FORMULAS:
        raise ValueError(f"Unknown bound {bound!r}. Choose from dv, ko.")
    checks.count("width", width)
    if trajectories.weights is not None:
        raise ValueError("neural_bound needs samples. With exact weights, use decompose.")

    place = Device.choose(device or "cpu")
    training, validation, test = _split(trajectories, place)
    rng = np.random.default_rng(seed)
    n_inputs = trajectories.window * trajectories.n_variables
    network = Network(n_inputs, width, antisymmetric=trajectories.stationary, place=place, rng=rng)
    converged = network.train(
        training, validation, _FORMULAS[bound], ignores_offset=bound == "dv", rng=rng
    )
    forward, reverse = network.best_scores(test)

    value, stderr, freedom, p_value = _judge(forward, reverse, bound)
    concerns = diagnostics.concerns(Tail.of(forward, reverse), value, exponential=True)
    if not converged:
        concerns.add(diagnostics.Concern.UNCONVERGED)
    warnings = diagnostics.describe([concerns], np.ones(1), has_lag=False)
    if value < 0:
        warnings += (diagnostics.NEGATIVE,)
    if trajectories.stationary:
        warnings += stationarity.drift_warning(trajectories.forward[:, 0], trajectories.names)
    return NeuralEstimate(
        value=value,
        stderr=stderr,
        interval=interval(value, stderr, freedom),
        p_value=p_value,
        warnings=warnings,
        bound=bound,
        n_samples=len(trajectories.forward),
    )


def _split(data: Trajectories, place: Device) -> tuple["Sides", "Sides", "Sides"]:
    """The standardised samples for training, for validation and for the test."""
    n = min(len(data.forward), len(data.reverse))
    gap = 0 if data.segments is None else data.window - 1  # so that no two parts share a state
    needed = max(_FEWEST, _SAMPLES_PER_OVERLAP * gap)
    if n < needed:
        raise ValueError(f"Too few samples: {n}, where {needed} are needed. Record for longer.")
    seen = data.forward[: int(_TRAINING_END * len(data.forward))]
    is_constant = np.ptp(seen, axis=(0, 1)) == 0
    if is_constant.all():
        raise ValueError("Every variable is constant, so there is nothing to learn from.")
    centre = seen.mean(axis=(0, 1))
    unit = seen.std(axis=(0, 1))
    unit[is_constant] = np.inf  # such a variable becomes 0

    def part(start: float, stop: float) -> "Sides":
        tensors = []
        for side in data.forward, data.reverse:
            rows = side[int(start * len(side)) : int(stop * len(side)) - gap]
            standardised = ((rows - centre) / unit).astype(np.float32)
            tensors.append(place.put(standardised.reshape(len(rows), -1)))
        return tensors[0], tensors[1]

    return part(0, _TRAINING_END), part(_TRAINING_END, _VALIDATION_END), part(_VALIDATION_END, 1)


def _judge(forward: Array, reverse: Array, bound: str) -> tuple[float, float, int, float]:
    """Return the value, standard error, degrees of freedom and p-value of held-out scores."""
    top = reverse.max()
    tilts = np.exp(np.maximum(reverse - top, _LEAST_EXPONENT))

    def objective(included: Array) -> Array:
        log_mean = np.log(_mean_over(tilts, included)) + top
        return _FORMULAS[bound](_mean_over(forward, included), log_mean)

    value = float(objective(_all_stretches())[0])
    stderr, freedom = jackknife(objective, tuning.STRETCHES)
    return value, stderr, freedom, _p_of_no_separation(forward, reverse)


def _p_of_no_separation(forward: Array, reverse: Array) -> float:
    """A one-sided t test that forward samples score no higher than reverse ones.

    It compares tanh(v/2), which is bounded, so that heavy tails cannot upset the test.
    """
    ahead = np.tanh(forward / 2)
    back = np.tanh(reverse / 2)

    def separation(included: Array) -> Array:
        return _mean_over(ahead, included) - _mean_over(back, included)

    gap = separation(_all_stretches())[0]
    stderr, freedom = jackknife(separation, tuning.STRETCHES)
    if stderr > 0:
        return float(stdtr(freedom, -gap / stderr))
    return 1.0 if gap <= 0 else 0.0


def _all_stretches() -> Array:
    return np.ones((1, tuning.STRETCHES))


def _mean_over(values: Array, included: Array) -> Array:
    """The mean of `values` in each case's stretches. `included` is (cases, stretches), 0 or 1."""
    stretches = np.array_split(values, tuning.STRETCHES)
    sums = [stretch.sum() for stretch in stretches]
    counts = [len(stretch) for stretch in stretches]
    return (included @ sums) / (included @ counts)
