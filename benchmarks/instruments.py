"""Synthetic systems of known EP, recorded and prepared as laboratories do.

Every instrument here treats both directions of time alike, so it adds no irreversibility of its
own. Each case draws a `Record` from a number of steps and a seed.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal
from scipy.linalg import expm

from epcore.systems.langevin import Langevin
from eplab.systems.rotor import Rotor

Array = np.ndarray
SUBSTEPS = 8  # of a frame, over which a camera averages
SETTLING = 400  # steps dropped at both ends, where a filter has not settled
TRIAL = 20  # rows in a short segment


class Record(NamedTuple):
    """A series or its segments, and the true EP per step of the system behind it."""

    series: Array | list[Array]
    rate: float


System = Callable[[int, float, int], Record]  # from the steps, the time between them and a seed
Case = Callable[[int, int], Record]


# Systems


def linear(process: Langevin, steps: int, dt: float, seed: int) -> Record:
    return Record(process.series(steps, dt, seed), max(process.entropy_production_rate(), 0) * dt)


vortex = partial(linear, Langevin([[-1, 2], [-2, -1]]))
fast_vortex = partial(linear, Langevin([[-1, 8], [-8, -1]]))
network = partial(linear, Langevin.random(20, coupling=0.12))
equilibrium = partial(linear, Langevin.random(3, coupling=0.3, asymmetry=0))


def bead(steps: int, dt: float, seed: int) -> Record:
    """The unwrapped angle of a bead that a constant force drives round a ring, with D = 1."""
    speed = np.sqrt(10)
    moves = np.random.default_rng(seed).normal(speed * dt, np.sqrt(2 * dt), (steps, 1))
    return Record(moves.cumsum(axis=0), speed**2 * dt)


def inertial(steps: int, dt: float, seed: int, torque: float = 0.3) -> Record:
    """The positions alone of the stirred particle with inertia."""
    rotor = Rotor(torque)
    force = np.array([[-1, -torque], [torque, -1]])
    step = expm(dt * np.block([[np.zeros((2, 2)), np.eye(2)], [force, -np.eye(2)]]))
    kick = np.linalg.cholesky(rotor.covariance - step @ rotor.covariance @ step.T)
    noise = np.random.default_rng(seed).standard_normal((steps, 4))
    path = noise @ kick.T
    path[0] = np.linalg.cholesky(rotor.covariance) @ noise[0]
    span = 1
    while span < steps:  # each round doubles the number of past kicks that have been added
        path[span:] += path[:-span] @ step.T
        step = step @ step
        span *= 2
    return Record(path[:, :2], rotor.entropy_production_rate() * dt)


def hopping(steps: int, dt: float, seed: int) -> Record:
    """A walker on three sites, as a column for each, with rates 3 forwards and 1 back."""
    draws = np.random.default_rng(seed).random(steps)
    moves = (draws < 3 * dt).astype(int) - (draws > 1 - dt)
    return Record(np.eye(3)[moves.cumsum() % 3], 2 * dt * np.log(3))


def dragged(steps: int, dt: float, seed: int, turning: bool = False) -> Record:
    """A bead in a stiff trap that moves at unit speed, along a line or round a circle."""
    stiffness = 20
    time = dt * np.arange(steps)
    jitter = Langevin(-stiffness * np.eye(2)).series(steps, dt, seed)
    if not turning:
        return Record(time[:, None] + jitter[:, :1], dt)
    return Record(np.column_stack([np.cos(time), np.sin(time)]) + jitter, dt)


def stimulated(steps: int, dt: float, seed: int) -> Record:
    """Independent neurons that follow a periodic stimulus at once, and so give off no heat."""
    phase = dt * np.arange(steps)[:, None] + np.arange(12)
    draws = np.random.default_rng(seed).random(phase.shape)
    return Record(draws < 0.3 + 0.2 * np.sin(phase), 0.0)


# Instruments, which act on a (time, variables) array


def moving_average(x: Array, rng: np.random.Generator) -> Array:
    return ndimage.uniform_filter1d(x, 5, axis=0)


def gaussian(x: Array, rng: np.random.Generator) -> Array:
    return ndimage.gaussian_filter1d(x, 2, axis=0)


def low_pass(x: Array, rng: np.random.Generator) -> Array:
    return signal.sosfiltfilt(signal.butter(4, 0.1, output="sos"), x, axis=0)


def savitzky_golay(x: Array, rng: np.random.Generator) -> Array:
    return signal.savgol_filter(x, 11, 3, axis=0)


def noisy(x: Array, rng: np.random.Generator) -> Array:
    """Errors of measurement as large as a typical step."""
    return x + np.diff(x, axis=0).std(axis=0) * rng.standard_normal(x.shape)


def hum(x: Array, rng: np.random.Generator) -> Array:
    """Mains interference, which reaches each channel with a phase of its own."""
    return x + 0.3 * np.sin(0.7 * np.arange(len(x))[:, None] + np.arange(x.shape[1]))


def wandering_hum(x: Array, rng: np.random.Generator) -> Array:
    """The same at 250 rows a second, with 50 Hz that strays by 0.03 Hz over some 20 seconds."""
    memory = 20 * 250
    kicks = np.sqrt(2 / memory) * rng.standard_normal(len(x))
    straying = signal.lfilter([1], [1, 1 / memory - 1], kicks)
    phase = 2 * np.pi * np.cumsum(50 + 0.03 * straying) / 250
    return x + 0.3 * np.sin(phase[:, None] + np.arange(x.shape[1]))


def digitised_and_detrended(x: Array, rng: np.random.Generator) -> Array:
    return signal.detrend(np.round(4 * x[:, :1]), axis=0)


# Preparations, which cut it into segments


def trials(x: Array, rng: np.random.Generator, length: int = TRIAL) -> Array:
    """Short segments, with as much time between them."""
    count = len(x) // length
    return x[: count * length].reshape(count, length, -1)[::2]


def shuffled_epochs(x: Array, rng: np.random.Generator) -> Array:
    """Longer segments in random order, so that no phase runs on from one to the next."""
    return rng.permutation(trials(x, rng, length=5 * TRIAL))


def end_to_end(x: Array, rng: np.random.Generator) -> Array:
    """Segments as one table, with nothing to mark the joins."""
    return np.concatenate(x)


def from_one_origin(x: Array, rng: np.random.Generator, length: int = TRIAL) -> Array:
    cut = trials(x, rng, length)
    return cut - cut[:, :1]


def after_events(x: Array, rng: np.random.Generator) -> Array:
    """Epochs that begin when the first variable rises through a threshold."""
    length = TRIAL // 2
    is_above = x[:-length, 0] > x[:, 0].std()
    starts = [-length]
    for event in 1 + np.flatnonzero(is_above[1:] & ~is_above[:-1]):
        if event >= starts[-1] + length:
            starts.append(int(event))
    return np.array([x[start : start + length] for start in starts[1:]])


def less_baseline(x: Array, rng: np.random.Generator) -> Array:
    cut = trials(x, rng)
    return cut - cut[:, :4].mean(axis=1, keepdims=True)


def padded(x: Array, rng: np.random.Generator) -> Array:
    cut = trials(x, rng)
    lengths = rng.integers(TRIAL // 2, TRIAL, len(cut))
    return cut * (np.arange(TRIAL) < lengths[:, None])[:, :, None]


def bleached(x: Array, rng: np.random.Generator) -> Array:
    return (5 + trials(x, rng)) * np.exp(-np.arange(TRIAL) / (2 * TRIAL))[:, None]


def until_leaving(x: Array, rng: np.random.Generator) -> list[Array]:
    """Tracks that start near the middle of the field, and end on leaving it."""
    cut = trials(x, rng)
    tracks = []
    for track in cut[np.abs(cut[:, 0, 0]) < 0.7]:
        outside = np.flatnonzero(np.abs(track[:, 0]) > 1.2)
        tracks.append(track[: outside[0] + 1] if outside.size else track)
    return tracks


# Cases


def recorded(system: System, dt: float, *stages: Callable) -> Case:
    """The system, read every `dt` and passed through the stages in turn."""

    def draw(steps: int, seed: int) -> Record:
        series, rate = system(steps + 2 * SETTLING, dt, seed)
        rng = np.random.default_rng([seed, 1])
        for stage in stages:
            series = stage(series, rng)
        is_whole = isinstance(series, np.ndarray) and series.ndim == 2
        return Record(series[SETTLING:-SETTLING] if is_whole else series, rate)

    return draw


def exposed(system: System, substeps: int = SUBSTEPS) -> System:
    """The system on film, with the shutter open for so many of a frame's `SUBSTEPS`."""

    def film(steps: int, dt: float, seed: int) -> Record:
        series, rate = system(steps * SUBSTEPS, dt / SUBSTEPS, seed)
        frames = np.reshape(series, (steps, SUBSTEPS, -1))
        return Record(frames[:, :substeps].mean(axis=1), rate * SUBSTEPS)

    return film


def upsampled(system: System, factor: int = 4) -> System:
    """The system, interpolated to `factor` times the rate at which it was read."""

    def interpolate(steps: int, dt: float, seed: int) -> Record:
        series, rate = system(steps // factor, dt * factor, seed)
        return Record(signal.resample_poly(series, factor, 1), rate / factor)

    return interpolate


CASES: dict[str, dict[str, Case]] = {
    "Markov": {
        "vortex": recorded(vortex, 0.01),
        "weak vortex": recorded(vortex, 0.0005),
        "bead": recorded(bead, 0.01),
        "hopping": recorded(hopping, 0.1),
        "20 variables": recorded(network, 0.1),
        "vortex in trials": recorded(vortex, 0.02, trials),
        "bead in trials": recorded(bead, 0.01, trials),
        "noisy vortex": recorded(vortex, 0.01, noisy),
        "vortex, 1.3 nats a step": recorded(fast_vortex, 0.01),
        "vortex, 5 nats a step": recorded(fast_vortex, 0.04),
    },
    "smooth": {
        "bead, exposed": recorded(exposed(bead), 0.01),
        "bead, briefly exposed": recorded(exposed(bead, 2), 0.05),
        "bead, exposed and averaged": recorded(exposed(bead), 0.01, moving_average),
        "vortex, exposed": recorded(exposed(vortex), 0.01),
        "vortex, Gaussian filter": recorded(vortex, 0.01, gaussian),
        "vortex, low-pass": recorded(vortex, 0.005, low_pass),
        "vortex, Savitzky–Golay": recorded(vortex, 0.01, savitzky_golay),
        "vortex, upsampled": recorded(upsampled(vortex), 0.005),
        "hopping, averaged": recorded(hopping, 0.02, moving_average),
        "inertia": recorded(inertial, 0.05),
    },
    "hard": {
        "inertia, noisy": recorded(inertial, 0.05, noisy),
        "vortex, low-pass then noisy": recorded(vortex, 0.01, low_pass, noisy),
        "vortex, 1.3 nats, exposed": recorded(exposed(fast_vortex), 0.01),
        "bead, 3 nats, exposed": recorded(exposed(bead), 0.3),
        "bead, 3 nats, half exposed": recorded(exposed(bead, 4), 0.3),
        "bead, 5 nats, exposed": recorded(exposed(bead), 0.5),
        "bead, 1 nat, low-pass": recorded(bead, 0.1, low_pass),
        "bead, 3 nats, low-pass": recorded(bead, 0.3, low_pass),
        "20 variables, Gaussian filter": recorded(network, 0.1, gaussian),
        "vortex, averaged, in trials": recorded(vortex, 0.01, moving_average, trials),
        "inertia, in trials": recorded(inertial, 0.05, trials),
        "vortex, less a baseline": recorded(vortex, 0.01, less_baseline),
        "bead, exposed, from one origin": recorded(exposed(bead), 0.05, from_one_origin),
    },
    "driven": {
        "trap on a ramp": recorded(dragged, 0.2),
        "trap on a circle": recorded(partial(dragged, turning=True), 0.2),
        "neurons under a periodic stimulus": recorded(stimulated, 0.3),
    },
    "reversible": {
        "less a baseline": recorded(equilibrium, 0.1, less_baseline),
        "smoothed, less a baseline": recorded(equilibrium, 0.1, gaussian, less_baseline),
        "less a baseline, end to end": recorded(equilibrium, 0.1, less_baseline, end_to_end),
        "3 rows from one origin": recorded(equilibrium, 0.1, partial(from_one_origin, length=3)),
        "epochs after events": recorded(equilibrium, 0.1, after_events),
        "padded with zeros": recorded(equilibrium, 0.1, padded),
        "bleached": recorded(equilibrium, 0.1, bleached),
        "tracks that leave the field": recorded(equilibrium, 0.05, until_leaving),
        "mains hum": recorded(equilibrium, 0.1, hum),
        "mains hum, in epochs": recorded(equilibrium, 0.1, hum, shuffled_epochs),
        "wandering hum": recorded(equilibrium, 0.1, wandering_hum),
        "digitised and detrended": recorded(equilibrium, 0.1, digitised_and_detrended),
    },
}
