"""A GPU beside the compiled path and the plain baseline: `python -m benchmarks.gpu [PART ...]`.

Each measurement is printed as it is made, and `--store` writes them all to a table. Times run from
arrays in the computer's memory to the finished `Estimate`, after small fits have warmed up.
PyTorch may use only as much of the GPU's memory as an 8 GB card would leave it.
"""

import argparse
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch

import epcore as ep
from epbook import write_table
from epcore._threads import thread_count
from epcore.observables.device import Device
from epcore.systems.langevin import Langevin
from epcore.systems.spins import SpinModel
from eplab.systems.infinite_sk import sk_critical_beta
from eplab.systems.spiking import SpikingNetwork

from .baseline import spin_block
from .cases import BETA, LAG, N_BINS, N_SPINS

Result = TypeVar("Result")
Row = dict[str, str | float]
Build = Callable[..., ep.Observables]  # takes `device=`

TABLE = Path(__file__).resolve().parents[1] / "notebooks/results/benchmarks_gpu.csv"
SMALL_CARD_BYTES = 7 * 10**9  # are free on an 8 GB card, once CUDA has taken its share
BASELINE_BLOCKS = 40  # are timed, and scaled up to all


@dataclass(frozen=True)
class Setting:
    """Where to run, and how large: the paper's sizes, each divided by `shrink`."""

    device: str
    shrink: int = 1

    @property
    def n_spins(self) -> int:
        return max(N_SPINS // self.shrink, 8)

    @property
    def n_states(self) -> int:
        return 10**6 // self.shrink

    def timed(self, work: Callable[[], Result]) -> tuple[Result, float]:
        """The result, and the seconds until the device had finished too."""
        synchronize = torch.get_device_module(self.device).synchronize
        synchronize()
        start = time.perf_counter()
        result = work()
        synchronize()
        return result, time.perf_counter() - start

    def compare(self, case: str, build: Build, bound: str = "maxent", method: str = "auto") -> Row:
        """One estimate on the device, and the same by the compiled path."""

        def run(device: str | None) -> ep.Estimate:
            return ep.estimate(build(device=device), bound, method, progress=False)

        fit, seconds = self.timed(partial(run, self.device))
        compiled, compiled_seconds = self.timed(partial(run, None))
        return {
            "case": case,
            "method": method,
            "bound": bound,
            "seconds": seconds,
            "compiled_seconds": compiled_seconds,
            "value": fit.value,
            "compiled_value": compiled.value,
            "stderr": fit.stderr,
            "limited_by": compiled.limited_by,
        }

    def packed(self, model: SpinModel) -> partial[ep.SpinFlips]:
        """Builds the observables of one sample anew, so that their transfer is timed."""
        with patch.object(ep.SpinFlips, "from_packed") as receiver:
            model.sample(self.n_states, progress=False)
        call = receiver.call_args
        return partial(ep.SpinFlips.from_packed, *call.args, **call.kwargs)


def _spin_rows(setting: Setting, kind: str, model: SpinModel) -> Iterator[Row]:
    build = setting.packed(model)
    true_ep = model.entropy_production(build(device=setting.device))
    for bound, method in ("maxent", "auto"), ("maxent", "paper"), ("newton", "paper"):
        row = setting.compare(f"{model.n_spins:,} {kind} spins", build, bound, method)
        yield row | {"true_ep": true_ep}


def spins(setting: Setting) -> Iterator[Row]:
    return _spin_rows(setting, "diluted", SpinModel.diluted(setting.n_spins, 6, BETA))


def sk(setting: Setting) -> Iterator[Row]:
    return _spin_rows(setting, "critical SK", SpinModel.sk(setting.n_spins, sk_critical_beta()))


def series(setting: Setting) -> Iterator[Row]:
    n_neurons = max(800 // setting.shrink, 8)
    spikes = SpikingNetwork(n_neurons).sample(N_BINS // setting.shrink)
    yield setting.compare(f"{n_neurons} neurons", partial(ep.Correlations, spikes))
    width = max(200 // setting.shrink, 3)
    real = Langevin.random(width, 0.3 / np.sqrt(width)).series(setting.n_states, LAG)
    yield setting.compare(f"{width} real variables", partial(ep.Correlations, real))


def figure3(setting: Setting) -> Iterator[Row]:
    """The paper's Fig. 3, at the sizes of the book's: the fit by blocks beside the joint one."""
    sizes = [(n_spins, 5000) for n_spins in (10, 20, 40, 80)]
    sizes += [(40, n_states) for n_states in (1000, 3000, 10_000, 30_000)]
    for n_spins, n_states in sizes[:: setting.shrink]:
        flips = SpinModel.diluted(n_spins, 6, 1.0).sample(n_states, device=setting.device)
        for name, observables in ("multipartite", flips), ("joint", flips.joint()):
            fit, seconds = setting.timed(partial(ep.estimate, observables, method="paper"))
            case = f"{n_spins} spins, {n_states:,} states, {name}"
            yield {"case": case, "method": "paper", "seconds": seconds, "value": fit.value}


def baseline(setting: Setting) -> Iterator[Row]:
    """One block at a time, with the data already on the device."""
    n_spins = setting.n_spins

    def unpacked(bits: np.ndarray) -> torch.Tensor:
        table = np.unpackbits(bits, axis=1, count=n_spins, bitorder="little")
        return torch.as_tensor(table.view(np.int8), device=setting.device)

    up, flipped = map(unpacked, setting.packed(SpinModel.diluted(n_spins, 6, BETA)).args[:2])
    states = up.mul_(2).sub_(1)
    some = range(0, n_spins, max(n_spins // BASELINE_BLOCKS, 1))
    spin_block(states, flipped[:, 0], 0)  # warms up
    _, seconds = setting.timed(lambda: [spin_block(states, flipped[:, k], k) for k in some])
    case = f"{n_spins:,} diluted spins, baseline"
    yield {"case": case, "method": "paper", "seconds": seconds * n_spins / len(some)}


def product(setting: Setting) -> Iterator[Row]:
    """All the states times all of θ, in half precision: the least that a pass can cost."""
    ones = partial(torch.ones, device=setting.device, dtype=torch.float16)
    states = ones(setting.n_states, setting.n_spins).normal_().sign_()
    theta = ones(setting.n_spins, setting.n_spins).normal_()
    times = [setting.timed(lambda: states @ theta)[1] for _ in range(9)]
    yield {"case": "one product of the states with θ", "seconds": float(np.median(times))}


def cores(setting: Setting) -> Iterator[Row]:
    """The compiled path, on as many of 1 to 16 cores as there are."""
    build = setting.packed(SpinModel.diluted(setting.n_spins, 6, BETA))
    for count in 1, 2, 4, 8, 16:
        if count <= thread_count():
            with patch.dict(os.environ, EPCORE_THREADS=str(count)):
                _, seconds = setting.timed(lambda: ep.estimate(build(), progress=False))
            case = f"{setting.n_spins:,} diluted spins, {count} cores"
            yield {"case": case, "compiled_seconds": seconds}


PARTS = {part.__name__: part for part in (spins, sk, series, figure3, baseline, product, cores)}


def _fill_all_but_a_small_card(device: str) -> torch.Tensor:
    """A tensor that takes up the rest of the card's memory, for as long as it is kept."""
    free, _ = torch.cuda.mem_get_info(torch.device(device).index)
    return torch.empty(max(free - SMALL_CARD_BYTES, 0), dtype=torch.uint8, device=device)


def _warm_up(setting: Setting) -> None:
    """Compile or load the kernels, on both paths."""
    flips = partial(SpinModel.diluted(min(setting.n_spins, 300), 6, BETA).sample, 4000, burn_in=1)
    spikes = partial(ep.Correlations, SpikingNetwork(8).sample(4000))
    for build in flips, spikes:
        for method in "auto", "paper":
            setting.compare("", build, method=method)


def main(arguments: list[str] | None = None) -> list[Row]:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--shrink", type=int, default=1, help="divides every size, for a trial")
    parser.add_argument("--store", action="store_true", help=f"write {TABLE.name}")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"There is no part {unknown.pop()!r}.")
    try:
        device = Device.choose(options.device)
    except ValueError:
        parser.error(f"PyTorch finds no {options.device!r}. Try --device cpu --shrink 100.")

    name = options.device
    if device.is_cuda:
        name = torch.cuda.get_device_name(options.device)
        _ballast = _fill_all_but_a_small_card(options.device)
    print(f"{name}, {thread_count()} cores, PyTorch {torch.__version__}")
    setting = Setting(options.device, options.shrink)
    _warm_up(setting)
    rows = []
    for part in options.parts or PARTS:
        for row in PARTS[part](setting):
            print(row, flush=True)
            rows.append(row)
    if options.store:
        write_table(
            TABLE,
            pd.DataFrame(rows),
            command=" ".join(["python -m benchmarks.gpu --store", *options.parts]),
            parameters={"device": name, "torch": str(torch.__version__), "shrink": options.shrink},
            seed=0,
            overwrite=True,
        )
    return rows


if __name__ == "__main__":
    main()
