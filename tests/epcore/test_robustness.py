"""The default method on data with artefacts and heavy tails."""

import numpy as np
import pytest
from scipy import sparse

import epcore as ep
from epcore.systems.langevin import Langevin
from epcore.systems.spins import SpinModel

VORTEX = Langevin([[-1, 1.5, 0], [-1.5, -1, 0], [0, 0.5, -1]])
FAULTS = ["burst", "mild burst", "glitches", "sentinels", "huge sentinels", "saturation"]


def spoilt(clean, fault, rng, share=0.03):
    """A copy with faults in `share` of its rows."""
    x, count, size = clean.astype(float), int(share * len(clean)), clean.std(axis=0).max()
    rows, first = rng.choice(len(x), count, replace=False), rng.integers(len(x) - count)
    if "burst" in fault:
        noise = rng.normal(size=(count, x.shape[1]))
        x[first : first + count] += (2 if fault == "mild burst" else 20) * size * noise
    elif fault == "glitches":
        x[rows, rng.integers(x.shape[1], size=count)] += rng.choice([-8, 8], count) * size
    elif fault == "saturation":
        for start in rows[: count // 10]:
            x[start : start + 10, 0] = rng.choice([-10, 10]) * size
    else:
        x[rows, 0] = -9999 if fault == "sentinels" else 1e25
    return x


KINDS = {
    "series": lambda change: ep.Correlations(change(VORTEX.series(8000, 0.2))),
    "windows": lambda change: ep.Correlations(change(VORTEX.series(8000, 0.2)), [1, 2]),
    "table": lambda change: ep.Samples(change(normal(0.3, 1))),
    "with reverse": lambda change: ep.Samples(change(normal(5.6, 1)), change(normal(5, 2))),
}


def normal(mean, seed):
    return np.random.default_rng(seed).normal(mean, size=(8000, 3))


@pytest.mark.parametrize("kind", KINDS)
def test_faults_in_three_per_cent_of_rows_are_set_aside(kind):
    clean, rng = ep.estimate(KINDS[kind](lambda x: x)), np.random.default_rng(0)
    assert clean.set_aside == 0 and clean.chosen == ""
    for fault in FAULTS:
        data = KINDS[kind](lambda x, fault=fault: spoilt(x, fault, rng))
        fit = ep.estimate(data)
        assert 0.75 * clean.value < fit.value < clean.value + 3 * clean.stderr, fault
        assert 150 < fit.set_aside < 1200 and f"{fit.set_aside:,} samples" in repr(fit), fault
        assert fit.p_value < 1e-8, fault
        assert fit.trajectory_ep(data).mean() == pytest.approx(fit.value, rel=0.15), fault


def test_blocks_and_sparse_tables_are_protected_too():
    rng = np.random.default_rng(0)
    table = np.eye(2)[rng.integers(2, size=10_000)] * rng.normal(0.5, size=(10_000, 2))
    table[rng.choice(10_000, 200)] *= rng.choice([-500, 500], (200, 1))
    for data in ep.Samples(table, blocks=[[0], [1]]), ep.Samples(sparse.csr_matrix(table)):
        fit = ep.estimate(data)
        assert fit.value == pytest.approx(0.49, abs=3 * fit.stderr) and fit.stderr < 0.03
        assert fit.trajectory_ep(data).mean() == pytest.approx(fit.value, abs=0.02)


def test_rare_large_jumps_are_kept_when_they_are_the_signal():
    rng = np.random.default_rng(0)
    jumps = rng.choice([30.0, -30, 0], 20_000, p=[0.025, 0.005, 0.97])
    fit = ep.estimate(ep.Samples(jumps + rng.normal(size=len(jumps))))
    assert fit.value == pytest.approx(0.02 * np.log(5), abs=3 * fit.stderr)
    assert fit.p_value < 1e-6 and fit.set_aside == 0


def awkward(seed):
    """Reversible or weakly driven data of a random shape, with random tails and faults."""
    rng = np.random.default_rng(seed)
    n, width = int(rng.choice([300, 1000, 3000])), int(rng.choice([2, 3, 6, 18]))
    system = Langevin.random(width, 0.5 / np.sqrt(width), asymmetry=rng.choice([0, 1]), seed=seed)
    x = system.series(n, rng.choice([0.05, 0.5]), seed)
    if seed % 4 == 0:
        spikes = x > 1.2
        spikes[rng.integers(n) :][: n // 50] = True
        spikes[rng.choice(n, n // 100)] = rng.random((n // 100, width)) < 0.8
        return ep.Correlations(spikes)
    x = [x, np.exp(x), x * rng.standard_t(2, (n, 1)), x**3][rng.integers(4)]
    x = spoilt(x, rng.choice(FAULTS[:4]), rng, rng.choice([0.002, 0.03]))
    return (
        ep.Samples(np.diff(x, axis=0) * (x[1:] + x[:-1])[:, ::-1])
        if seed % 4 == 1
        else ep.Correlations(x)
    )


def test_the_value_falls_below_zero_or_the_tur_only_by_chance():
    below_zero = below_tur = 0
    for seed in range(60):
        fit, tur = ep.estimate_bounds(awkward(seed), ["maxent", "tur"]).values()
        below_zero += fit.value < -2 * fit.stderr
        below_tur += fit.value < tur.value - 2 * np.hypot(fit.stderr, tur.stderr)
        assert fit.value > -0.3, seed
    assert max(below_zero, below_tur) <= 5  # 2.3% by chance passes 99.7% of the time


def test_a_scale_is_validated_on_the_fit_that_it_multiplies():
    shared = 2 * np.random.default_rng(1).normal(size=(4000, 1))
    x, (i, j) = Langevin.random(24, 0.1).series(4000, 0.5) + shared, np.triu_indices(24, 1)
    fit = ep.estimate(ep.Samples(x[1:, i] * x[:-1, j] - x[1:, j] * x[:-1, i]))
    assert fit.chosen and fit.lower_limit > 0.15


@pytest.mark.filterwarnings("error")  # noise must not drive the ridge to overflow
def test_the_noise_of_many_blocks_does_not_add_up_to_a_negative_value():
    fits = [ep.estimate(SpinModel.diluted(200, 6, 0.0).sample(1500, seed)) for seed in range(6)]
    assert np.mean([fit.value / fit.stderr for fit in fits]) == pytest.approx(0, abs=1.5)


def test_the_rare_columns_of_a_table_of_counts_are_no_artefacts():
    rng, chances = np.random.default_rng(0), 1 / np.arange(1, 31) ** 2
    column = rng.choice(30, 20_000, p=chances / chances.sum())
    fit = ep.estimate(
        ep.Samples(np.eye(30)[column] * rng.choice([1, -1], (20_000, 1), p=[0.7, 0.3]))
    )
    assert not fit.chosen and fit.value == pytest.approx(0.4 * np.log(7 / 3), abs=3 * fit.stderr)
