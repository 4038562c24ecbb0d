"""The paper's study of spike trains: random subsets of units, pooled over recordings."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from epcore.inference.estimator import estimate
from epcore.inference.result import Estimate
from epcore.inference.uncertainty.verdict import UNDECIDED
from epcore.observables.correlations import Correlations

from .recordings.recording import Recording
from .recordings.spikes import SpikeTrains
from .studies import cutting
from .studies.matching import even_pieces
from .studies.surrogates import reverse_pieces
from .studies.undecided import undecided_rows
from .sweep import grid, sweep

Name = TypeVar("Name")


def each_recording(
    readers: Mapping[Name, Callable[..., SpikeTrains]],
    conditions: Iterable[str],
    bin_width: float = 0.01,
    min_activity: float = 0.02,
    report: Callable[[str], object] = print,
) -> Iterator[tuple[Name, str, Recording]]:
    """Yield (name, condition, binned recording), reading one at a time.

    `readers[name](condition=...)` gives spike trains; the condition "all" is passed as None.
    What cannot be read is reported and left out. It is an error only if nothing can be.
    """
    conditions = list(conditions)
    first_problem = ""
    found = False
    for name, read in readers.items():
        for condition in conditions:
            wanted = None if condition == "all" else condition
            try:
                recording = read(condition=wanted).bin(bin_width, min_activity)
            except Exception as error:  # a download fails in many ways, and none may end the study
                first_problem = first_problem or str(error)
                report(f"Left out {name}, {condition}: {error}")
            else:
                found = True
                yield name, condition, recording
    if not found:
        raise ValueError(f"No recording could be read. {first_problem}")


def activity(recording: Recording) -> np.ndarray:
    """The share of bins in which each unit fires. Its sum is R."""
    spikes = sum(np.ravel(segment.sum(axis=0)) for segment in recording.segments)
    return np.asarray(spikes) / recording.n_steps


def take_units(recording: Recording, columns: Sequence[int] | np.ndarray) -> Recording:
    """The recording of some of the units, in the order given."""
    return replace(
        recording,
        segments=[segment[:, columns] for segment in recording.segments],
        names=[recording.names[column] for column in columns],
        areas=recording.areas and [recording.areas[column] for column in columns],
        notes=[],
        counts={},
    )


def fit_spikes(
    recording: Recording, method: str = "auto", seed: int = 0, device: str | None = None
) -> Estimate:
    """The MaxEnt bound in nats per bin. The paper's recipe gets the paper's cross terms alone."""
    terms = "cross" if method == "paper" else None
    pairs = Correlations(recording.segments, terms=terms, names=recording.names, device=device)
    return estimate(pairs, method=method, seed=seed)


def reversible_control(recording: Recording, seconds: float = 5.0, seed: int = 0) -> Recording:
    """Cut a recording into stretches and play a random half backwards, which leaves no EP.

    It is :func:`eplab.studies.reversed_at_random` for a `Recording`, with stretches of `seconds`.
    """
    step = recording.step or 1.0
    length = round(seconds / step)
    if length < 2:
        raise ValueError(f"A stretch of {seconds} s holds no transition. Make it longer.")
    counts = np.array([segment.shape[0] for segment in recording.segments])
    rng = np.random.default_rng(seed)
    pieces = reverse_pieces(cutting.offsets(counts), counts, size=length, shared=0, rng=rng)
    joined = sparse.vstack([sparse.csr_array(segment) for segment in recording.segments])
    table = sparse.csr_array(joined)[pieces.rows]
    segments = list(cutting.segments_of(table, pieces.lengths))
    row_times = np.repeat(recording.starts, counts) + step * cutting.ranges(0, counts)
    starts = row_times[cutting.offsets(pieces.lengths)]
    return replace(recording, segments=segments, starts=starts.tolist(), notes=[], counts={})


def scan_sizes(
    recording: Recording,
    sizes: Iterable[int],
    n_subsets: int = 10,
    method: str = "auto",
    seed: int = 0,
    *,
    n_samples: int | None = None,
    device: str | None = None,
    **where: Any,
) -> pd.DataFrame:
    """Fit random subsets of units of each size: one row a fit, with its EP `value` and its R.

    Sizes above the number of units are left out, and the whole population is fitted once.
    With `n_samples`, the recording is cut into pieces of so many transitions, as `compare` cuts
    it. The subsets are then shared among the pieces, and the whole population is fitted in each.
    `where` goes to :func:`eplab.sweep.sweep`: `cache`, `workers`, `scheduler`, `errors`.

    Example:
        >>> from eplab.systems.spiking import SpikingNetwork
        >>> recording = SpikingNetwork(8, activity=0.15).spike_trains(20).bin()
        >>> scan_sizes(recording, [4, 8, 12], n_subsets=2)["n_units"].tolist()
        [4, 4, 8]
    """
    sizes = list(sizes)
    n_units = len(recording.names)
    if n_subsets < 1 or min(sizes, default=0) < 2:
        raise ValueError("Ask for at least one subset, and for sizes of at least 2 units.")
    # Notes and counts stay out of the key: only the spikes decide whether a saved fit is reused.
    recording = replace(recording, notes=[], counts={})
    pieces = [recording] if n_samples is None else _pieces(recording, n_samples, most=n_subsets)
    points = []
    for point in grid(n_units=sizes, subset=range(n_subsets), method=[method], seed=[seed]):
        is_whole = point["n_units"] == n_units
        if point["n_units"] < n_units or (is_whole and point["subset"] < len(pieces)):
            points.append(point)
    return sweep(_fit_subset, points, inputs={"pieces": pieces, "device": device}, **where)


def _pieces(recording: Recording, n_samples: int, most: int) -> list[Recording]:
    """At `most` so many parts with `n_samples` transitions each, spread over the recording."""
    pairs = Correlations(recording.segments)
    distinct = cutting.distinct(pairs)
    if not 0 < n_samples <= len(distinct):
        raise ValueError(f"n_samples must be from 1 to {len(distinct):,}, not {n_samples}.")
    pieces = []
    for samples in even_pieces(distinct, n_samples, most):
        part = cutting.take(pairs, samples)
        segments = list(cutting.segments_of(part.table, part.lengths))
        pieces.append(replace(recording, segments=segments, starts=[]))
    return pieces


def _fit_subset(
    n_units: int, subset: int, method: str, seed: int, pieces: list[Recording], device: str | None
) -> dict[str, float | str]:
    piece = subset % len(pieces)
    rng = np.random.default_rng([seed, n_units, subset])
    units = rng.choice(len(pieces[piece].names), n_units, replace=False)
    part = take_units(pieces[piece], np.sort(units))
    fit = fit_spikes(part, method, seed + subset, device)
    return {
        "piece": piece,
        "value": fit.value,
        "stderr": fit.stderr,
        "p_value": fit.p_value,
        "freedom": fit.freedom,
        "limited_by": fit.limited_by,
        "R": activity(part).sum(),
        "n_samples": fit.n_samples,
        "warnings": " ".join(fit.warnings),
    }


def has_no_verdict(fits: pd.DataFrame) -> pd.Series:
    """For each fit, whether it failed or could not be tested."""
    return fits["value"].isna() | undecided_rows(fits)


def per_spike(fits: pd.DataFrame) -> pd.DataFrame:
    """The fits that give a verdict, with `value` and `stderr` divided by R."""
    fits = fits[~has_no_verdict(fits)]
    return fits.assign(value=fits["value"] / fits["R"], stderr=fits["stderr"] / fits["R"])


def animal_means(fits: pd.DataFrame) -> pd.Series:
    """The mean `value` of each `animal`, in which each `recording` counts once."""
    return fits.groupby(["animal", "recording"])["value"].mean().groupby("animal").mean()


def pool(fits: pd.DataFrame) -> pd.DataFrame:
    """Mean EP/R for each `condition` and `n_units`: over subsets, recordings and then animals.

    Without a column `animal`, each `recording` is taken to be of another animal. The standard
    error is that of the mean over animals or, with one animal, over its recordings. With one
    recording it combines the scatter over subsets with a fit's own error. The subsets share their
    spikes, so that error does not shrink with their number.

    Fits that failed or give no verdict are left out, and counted in `no_verdict`. Where they are
    half of all or more, `limited_by` is "memory", and the row decides nothing.
    """
    if "value" not in fits:
        cause = "Is every size above the number of units?"
        if "error" in fits:
            cause = f"The first failed with {fits['error'].iloc[0]}"
        raise ValueError(f"There are no fits to pool. {cause}")
    if "animal" not in fits:
        fits = fits.assign(animal=fits["recording"])
    rows = []
    for (condition, n_units), group in fits.groupby(["condition", "n_units"], sort=False):
        decided = per_spike(group)
        rows.append(
            {
                "condition": condition,
                "n_units": n_units,
                "ep_per_spike": animal_means(decided).mean(),
                "stderr": _pooled_error(decided),
                "recordings": len(decided[["animal", "recording"]].drop_duplicates()),
                "fits": len(decided),
                "animals": decided["animal"].nunique(),
                "no_verdict": len(group) - len(decided),
                "limited_by": "" if 2 * len(decided) > len(group) else UNDECIDED,
            }
        )
    return pd.DataFrame(rows)


def _pooled_error(fits: pd.DataFrame) -> float:
    for means in animal_means(fits), fits.groupby("recording")["value"].mean():
        if len(means) > 1:
            return means.sem()
    scatter = fits["value"].sem() if len(fits) > 1 else 0.0
    return np.hypot(scatter, fits["stderr"].mean())
