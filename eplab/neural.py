"""Bounds in which a small neural network takes the place of θ·g."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import stdtr

from epcore.inference import diagnostics, tuning
from epcore.inference.bounds import dual, kim_otsubo
from epcore.inference.interval import interval, jackknife
from epcore.inference.tail import Tail
from epcore.observables import checks, stationarity
from epcore.observables.device import Device
from epcore.observables.protocol import Array

from .trajectories import Trajectories, require_trajectories

_FORMULAS = {"dv": dual, "ko": kim_otsubo}  # Eqs. (13) and (14), with v for θ·g
_PARTS = (0.0, 0.6, 0.7, 1.0)  # training, validation, test; a large test share narrows errors
_FEWEST = 200  # samples; leaves one in each test stretch
_SAMPLES_PER_OVERLAP = 100  # so that the gaps take at most a tenth of the validation part
_BATCH, _RATE = 256, 5e-3  # Adam settles in a few thousand such steps
_OUTPUT_SIZE = 0.1  # the network starts near v = 0, the trivial bound
_CHECK_EVERY, _PATIENCE = 50, 5  # steps and checks; a check costs as much as 50 steps
_STEPS = 5_000  # limits a fit to seconds
_GAIN = 1e-4  # nats; a smaller gain on validation is no progress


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
        """The entropy production is at least this, with 97.5% confidence. It is 0 if p > 0.05."""
        return max(self.interval[0], 0.0) if self.p_value <= tuning.SIGNIFICANCE else 0.0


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
        import torch  # noqa: F401
    except ImportError as error:
        raise ImportError("neural_bound needs PyTorch: pip install torch") from error
    require_trajectories(trajectories)
    if bound not in _FORMULAS:
        raise ValueError(f"Unknown bound {bound!r}. Choose from dv, ko.")
    checks.count("width", width)
    if trajectories.weights is not None:
        raise ValueError("neural_bound needs samples. With exact weights, use decompose.")

    place = Device.choose(device or "cpu", None)
    training, validation, test = _split(trajectories, place)
    rng = np.random.default_rng(seed)
    network = _Network(training[0].shape[1], width, trajectories.stationary, place, rng)
    converged = network.train(training, validation, bound, rng)
    forward, reverse = (place.get(v).astype(float) for v in network.scores(test, network.best))

    value, stderr, freedom, p_value = _judge(forward, reverse, bound)
    concerns = diagnostics.concerns(Tail.of(forward, reverse), value, exponential=True)
    if not converged:
        concerns.add(diagnostics.Concern.UNCONVERGED)
    warnings = diagnostics.describe([concerns], np.ones(1), has_lag=False)
    warnings += (diagnostics.NEGATIVE,) * (value < 0)
    if trajectories.stationary:
        warnings += stationarity.drift_warning(trajectories.forward[:, 0], trajectories.names)
    limits = interval(value, stderr, freedom)
    n_samples = len(trajectories.forward)
    return NeuralEstimate(value, stderr, limits, p_value, warnings, bound, n_samples)


def _split(data: Trajectories, place: Device) -> list[list[Any]]:
    """Return standardised (forward, reverse) tensors for training, validation and test."""
    n = min(len(data.forward), len(data.reverse))
    gap = 0 if data.segments is None else data.window - 1  # so that no two parts share a state
    if n < (needed := max(_FEWEST, _SAMPLES_PER_OVERLAP * gap)):
        raise ValueError(f"Too few samples: {n}, where {needed} are needed. Record for longer.")
    seen = data.forward[: int(_PARTS[1] * len(data.forward))]
    centre, unit = seen.mean(axis=(0, 1)), seen.std(axis=(0, 1))
    unit[np.ptp(seen, axis=(0, 1)) == 0] = np.inf  # a constant variable becomes 0
    if np.isinf(unit).all():
        raise ValueError("Every variable is constant, so there is nothing to learn from.")

    def part(side: Array, start: float, stop: float) -> Any:
        rows = side[int(start * len(side)) : int(stop * len(side)) - gap]
        return place.put(((rows - centre) / unit).astype(np.float32).reshape(len(rows), -1))

    return [[part(data.forward, *ends), part(data.reverse, *ends)] for ends in pairwise(_PARTS)]


class _Network:
    """Plain tensors, because torch.nn layers draw their weights from the global generator."""

    def __init__(
        self, n_inputs: int, width: int, antisymmetric: bool, place: Device, rng: Any
    ) -> None:
        self.antisymmetric, self.place = antisymmetric, place
        start = []
        layers = (n_inputs, width, 1), (width, width, 1), (width, 1, _OUTPUT_SIZE)
        for before, after, size in layers:
            start += [rng.normal(0, size / np.sqrt(before), (before, after)), np.zeros(after)]
        self.best = [place.put(array.astype(np.float32)) for array in start]

    def scores(self, sides: list[Any], weights: list[Any]) -> tuple[Any, Any]:
        """Return v on the forward and on the reverse samples."""
        import torch

        layer = torch.cat(sides)
        for matrix, bias in zip(weights[:4:2], weights[1:4:2], strict=True):
            layer = torch.nn.functional.silu(torch.addmm(bias, layer, matrix))
        output = torch.addmm(weights[5], layer, weights[4])[:, 0]
        forward, reverse = output.split([len(side) for side in sides])
        return (forward - reverse, reverse - forward) if self.antisymmetric else (forward, reverse)

    def train(self, training: list[Any], validation: list[Any], bound: str, rng: Any) -> bool:
        """Keep in `best` the weights that validate best, and return whether that settled."""
        import torch

        def objective(forward: Any, reverse: Any) -> Any:
            log_mean = reverse.logsumexp(0) - np.log(len(reverse))
            capped = log_mean if bound == "dv" else log_mean.clamp(max=40)  # short of overflow
            return _FORMULAS[bound](forward.mean(), capped)

        def guessing_score(forward: Any, reverse: Any) -> float:
            # The logistic score also peaks at v = σ, but unlike the objectives it is bounded and
            # light-tailed, so luck cannot prolong training. Σ_B leaves v's offset free.
            free = bound == "dv" and not self.antisymmetric
            offset = reverse.logsumexp(0) - np.log(len(reverse)) if free else 0
            log_sigmoid = torch.nn.functional.logsigmoid
            return float(
                log_sigmoid(forward - offset).mean() + log_sigmoid(offset - reverse).mean()
            )

        live = [weight.clone().requires_grad_() for weight in self.best]
        averaged = [weight.clone() for weight in self.best]  # smooths out the batches' noise
        optimiser = torch.optim.Adam(live, _RATE)
        record, record_step = -np.inf, 0
        for step in range(1, _STEPS + 1):
            # Paired rows, where one side is the other's time reverse.
            spots = rng.random(_BATCH)
            batch = [side[self.place.put((spots * len(side)).astype(int))] for side in training]
            optimiser.zero_grad()
            with torch.enable_grad():
                (-objective(*self.scores(batch, live))).backward()
            torch.nn.utils.clip_grad_norm_(live, 1.0)
            optimiser.step()
            for mean, weight in zip(averaged, live, strict=True):
                mean.lerp_(weight.detach(), max(1 / step, 1 / _CHECK_EVERY))
            if step % _CHECK_EVERY == 0:
                score = guessing_score(*self.scores(validation, averaged))
                if score > record + _GAIN:
                    record, record_step = score, step
                    self.best = [weight.clone() for weight in averaged]
                elif step - record_step >= _PATIENCE * _CHECK_EVERY:
                    return record_step > 0
        return False


def _judge(forward: Array, reverse: Array, bound: str) -> tuple[float, float, int, float]:
    """Return the value, standard error, degrees of freedom and p-value of held-out scores."""

    def mean(values: Array, included: Array) -> Array:
        stretches = np.array_split(values, tuning.STRETCHES)
        return (included @ [s.sum() for s in stretches]) / (included @ [len(s) for s in stretches])

    def objective(included: Array) -> Array:
        log_mean = np.log(mean(np.exp(np.maximum(reverse - top, -700)), included)) + top
        return _FORMULAS[bound](mean(forward, included), log_mean)

    def separation(included: Array) -> Array:  # bounded, so that its t test survives heavy tails
        return mean(np.tanh(forward / 2), included) - mean(np.tanh(reverse / 2), included)

    top, everything = reverse.max(), np.ones((1, tuning.STRETCHES))
    gap, (gap_stderr, gap_freedom) = (
        separation(everything)[0],
        jackknife(separation, tuning.STRETCHES),
    )
    p_value = stdtr(gap_freedom, -gap / gap_stderr) if gap_stderr > 0 else gap <= 0
    return float(objective(everything)[0]), *jackknife(objective, tuning.STRETCHES), float(p_value)
