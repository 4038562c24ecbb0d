"""Share of the exact EP, and time, for Series beside pair terms, the neural bound and SFI.

    python -m venv sfi && sfi/bin/pip install StochasticForceInference
    python -m benchmarks.series --sfi-python sfi/bin/python

Each row is stored as soon as it is measured. --methods and --systems remake some and keep the rest.
Times are processor seconds. Set EPCORE_THREADS=1 and OMP_NUM_THREADS=1 to compare like with like.
"""

import argparse
import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import epcore as ep
import eplab
from epbook import read_table, write_table
from epcore.systems.langevin import Langevin
from eplab.neural import neural_bound
from eplab.systems.nonlinear import Beads, DrivenAngle, NoisyLevels, ShearedCycle, StirredWells
from eplab.trajectories import Trajectories

from .series_systems import Case, exclusion_ring, lorenz96, mixed_cycle, rate_network, sparse_chain

RESULTS = Path(__file__).parents[1] / "notebooks" / "results"
STEPS = 200_000


def simulated(system: Any, n_steps: int, seed: int) -> Case:
    return Case(system.sample(n_steps, seed), system.entropy_production())


def through_sensor(case: Case) -> Case:
    return case._replace(series=np.exp(case.series / case.series.std(axis=0)))


def with_noise(case: Case, seed: int) -> Case:
    noise = np.random.default_rng([seed, 1]).normal(0, 0.2, case.series.shape)
    return case._replace(series=case.series + noise * case.series.std(axis=0))


def wrapped(case: Case) -> Case:
    return Case(case.series % (2 * np.pi), case.exact, [2 * np.pi])


def among_others(case: Case, seed: int) -> Case:
    others = Langevin(-np.eye(8)).series(len(case.series), StirredWells.dt, seed)
    return case._replace(series=np.hstack([case.series, others]))


def sparse(n_variables: int, n_steps: int, seed: int) -> Case:
    """Three couplings a row. The exact value is that of two states, since the step is long."""
    rng, drift = np.random.default_rng([seed, 2]), -np.eye(n_variables)
    for index, row in enumerate(drift):
        others = np.delete(np.arange(n_variables), index)
        row[rng.choice(others, 3, replace=False)] = rng.normal(0, 0.35, 3)
    process = Langevin(drift)
    return Case(process.series(n_steps, 0.5, seed), process.entropy_production(0.5))


CASES: dict[str, Callable[[int], Case]] = {
    "sheared cycle": lambda seed: simulated(ShearedCycle(), STEPS, seed),
    "stirred wells": lambda seed: simulated(StirredWells(), STEPS, seed),
    "beads, nonlinear sensor": lambda seed: through_sensor(simulated(Beads(), STEPS, seed)),
    "beads, measurement noise": lambda seed: with_noise(simulated(Beads(), STEPS, seed), seed),
    "wrapped angle": lambda seed: wrapped(simulated(DrivenAngle(), STEPS, seed)),
    "three levels": lambda seed: simulated(NoisyLevels(), 100_000, seed),
    "wells among 8 others": lambda seed: among_others(simulated(StirredWells(), STEPS, seed), seed),
    "sparse, 1,200 steps": lambda seed: sparse(94, 1_200, seed),
    "sparse, 12,000 steps": lambda seed: sparse(94, 12_000, seed),
    "32 beads": lambda seed: simulated(Beads(32), 1_000_000, seed),
    "Lorenz-96 of 6, 10,000 steps": lambda seed: lorenz96(6, seed, 10_000),
    "rate network of 20": lambda seed: rate_network(20, seed),
    "rate network of 80": lambda seed: rate_network(80, seed),
    "Lorenz-96 of 12": lambda seed: lorenz96(12, seed),
    "cycle in 8 sensors": mixed_cycle,
    "exclusion ring of 40": lambda seed: exclusion_ring(40, seed),
    "chain of 400 states": lambda seed: sparse_chain(400, seed),
}
# The cases that SFI also gets, with the degree of its basis. On the larger ones it takes minutes.
SFI_DEGREES = dict.fromkeys(list(CASES)[:4], 3) | {"Lorenz-96 of 6, 10,000 steps": 2}
NEURAL = [*SFI_DEGREES, *list(CASES)[-6:]]
METHODS: dict[str, Callable[[Case, int], Any]] = {
    "Series": lambda c, seed: ep.estimate(eplab.Series(c.series, periods=c.periods), seed=seed),
    "pair terms": lambda c, seed: ep.estimate(ep.Correlations(c.series), seed=seed),
    "neural": lambda c, seed: neural_bound(Trajectories(c.series, window=2), seed=seed),
}


def own_runs(method: str, name: str, seeds: int) -> Iterator[tuple[float, float, str]]:
    METHODS[method](simulated(Beads(), 1_000, 0), 0)  # compiles and imports
    for seed in range(seeds):
        case = CASES[name](seed)
        start = time.process_time()
        fit = METHODS[method](case, seed)
        yield fit.value / case.exact, time.process_time() - start, getattr(fit, "chosen", "")


def sfi_runs(python: str, name: str, seeds: int) -> Iterator[tuple[float, float, str]]:
    """The first series is run twice, and the run that compiles is not counted."""
    cases = [CASES[name](seed) for seed in range(seeds)]
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{seed}.npy" for seed in range(seeds)]
        for path, case in zip(paths, cases, strict=True):
            np.save(path, case.series)
        command = [
            python,
            "-P",
            str(Path(__file__).with_name("series_sfi.py")),
            str(SFI_DEGREES[name]),
        ]
        output = subprocess.check_output(command, input="\n".join(paths[:1] + paths), text=True)
    lines = [line for line in output.splitlines() if line.startswith("result ")]
    for case, line in zip(cases, lines[1:], strict=True):
        value, seconds = json.loads(line.removeprefix("result "))
        yield value / case.exact, seconds, ""


def measure(method: str, name: str, seeds: int, sfi_python: str) -> dict[str, Any]:
    runs = sfi_runs(sfi_python, name, seeds) if method == "SFI" else own_runs(method, name, seeds)
    shares, seconds, chosen = zip(*runs, strict=True)
    row = {
        "system": name,
        "method": method,
        "seeds": seeds,
        "share": np.mean(shares),
        "error": np.std(shares, ddof=1) / np.sqrt(seeds),
        "seconds": np.median(seconds),
        "chosen": pd.Series([text.split(" (")[0] for text in chosen]).mode()[0],
    }
    print(*row.values(), sep="  ", flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sfi-python", default="sfi/bin/python", help="a Python that has SFI")
    parser.add_argument("--seeds", type=int, default=5)
    tried = {"Series": [*CASES], "pair terms": [*CASES], "neural": NEURAL, "SFI": [*SFI_DEGREES]}
    parser.add_argument("--methods", nargs="+", choices=tried, default=tried)
    parser.add_argument("--systems", nargs="+", choices=CASES, default=CASES)
    options, path = parser.parse_args(), RESULTS / "series_benchmark.csv"
    order = [(name, method) for name in CASES for method in tried if name in tried[method]]
    for name, method in order:
        if name in options.systems and method in options.methods:
            new = measure(method, name, options.seeds, options.sfi_python)
            stored = read_table(path).to_dict("records") if path.exists() else []
            rows = {(row["system"], row["method"]): row for row in [*stored, new]}
            write_table(
                path,
                pd.DataFrame([rows[key] for key in order if key in rows]),
                command="python -m benchmarks.series",
                parameters={"seeds": "counted from 0"},
                seed=0,
                overwrite=True,
            )


if __name__ == "__main__":
    main()
