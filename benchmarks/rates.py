"""How often the lower limit exceeds the true EP of the records in `instruments`.

    python -m benchmarks.rates [--analyses Series] [--cases inertia] [--steps 20000] [--store]

It resumes if interrupted. `--store` replaces those rows of notebooks/results/trust_rates.csv.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

import epcore as ep
import eplab
from epbook import read_table, write_table
from eplab.sweep import grid, sweep

from .instruments import CASES

ROOT = Path(__file__).parents[1]
TABLE = ROOT / "notebooks/results/trust_rates.csv"
ANALYSES = {"Correlations": ep.Correlations, "Series": eplab.Series}
KEYS = ["analysis", "kind", "case", "steps"]
RUNS = 200
BATCH = 5


def run_once(analysis: str, kind: str, case: str, steps: int, seed: int) -> dict[str, float]:
    """The true rate, the estimates, and the limit on one sample's bound, all in nats per step."""
    record = CASES[kind][case](steps, seed)
    fit = ep.estimate(ANALYSES[analysis](record.series), seed=seed, progress=False)
    return {
        "exact": record.rate,
        "value": fit.value,
        "rate": fit.rate,
        "lower_limit": fit.lower_limit,
        "one_step_limit": max(fit.interval[0], 0),
    }


def _batch(analysis: str, kind: str, case: str, steps: int, first: int) -> list[dict[str, float]]:
    return [run_once(analysis, kind, case, steps, first + k) for k in range(BATCH)]


def summarised(runs: pd.DataFrame) -> pd.DataFrame:
    """For each case, the medians, and the shares of runs in which each limit is above the truth."""
    runs = runs.assign(
        above=runs["lower_limit"] > runs["exact"],
        one_step_above=runs["one_step_limit"] > runs["exact"],
    )
    groups = runs.groupby(KEYS, sort=False)
    medians = groups[["exact", "value", "rate", "lower_limit", "one_step_limit"]].median()
    shares = groups[["above", "one_step_above"]].mean()
    return medians.join(shares).assign(runs=groups.size()).reset_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--analyses", nargs="+", choices=ANALYSES, default=list(ANALYSES))
    parser.add_argument("--cases", nargs="+", default=[""], help="words in cases' names or kinds")
    parser.add_argument("--steps", nargs="+", type=int, default=[5000, 100_000])
    parser.add_argument("--runs", type=int, default=RUNS)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--store", action="store_true")
    options = parser.parse_args()
    points = []
    for kind, cases in CASES.items():
        chosen = [case for case in cases if any(word in kind + case for word in options.cases)]
        if chosen:
            points += grid(
                analysis=options.analyses,
                kind=[kind],
                case=chosen,
                steps=options.steps,
                first=range(0, options.runs, BATCH),
            )
    cache = ROOT / "_build/sweeps/rates"
    table = summarised(sweep(_batch, points, cache=cache, workers=options.workers))
    print(table.to_string(index=False, float_format="{:.3g}".format))
    if options.store:
        table = pd.concat([read_table(TABLE), table]) if TABLE.exists() else table
        write_table(
            TABLE,
            table.drop_duplicates(KEYS, keep="last"),
            command="python -m benchmarks.rates --store",
            parameters={"seeds": "one for each run, counted from 0"},
            seed=0,
            overwrite=True,
        )


if __name__ == "__main__":
    main()
