"""The estimator on model spike trains and on real recordings, and the passes that it takes."""

import numpy as np
import pytest
import rdata
from scipy import signal

import epcore as ep
import eplab
from epbook.datasets import RealData
from epcore.inference.fitting import recipes
from epcore.observables.pair_rows import PairRows
from epcore.systems.langevin import Langevin
from eplab.recordings.nwb import read_nwb
from eplab.systems.spiking import SpikingNetwork


@pytest.fixture
def rows_visited(monkeypatch):
    visited = []

    def counted(method):
        return lambda rows, vector: visited.append(rows.n) or method(rows, vector)

    for name in "scores", "weighted_sum":
        monkeypatch.setattr(PairRows, name, counted(getattr(PairRows, name)))
    return visited


def test_dense_weak_couplings_take_few_passes_and_no_selection(rows_visited, monkeypatch):
    monkeypatch.setattr(recipes, "select", lambda *_: pytest.fail("selection cannot win here"))
    network = SpikingNetwork(120)
    raster = network.sample(40_000)
    fit = ep.estimate(ep.Correlations(raster))
    assert sum(rows_visited) < 30 * len(raster)
    assert 0.4 < fit.value / network.entropy_production(raster=raster) < 1


def test_a_few_strong_couplings_are_found():
    class Chain(SpikingNetwork):
        def couplings(self, condition="active"):
            return 1.5 * np.eye(self.n_neurons, k=-1) * (np.arange(self.n_neurons) % 10 == 0)

    theta = ep.estimate(ep.Correlations(Chain(80).sample(30_000))).theta
    assert np.array_equal(theta > 0.3 * theta.max(), Chain(80).couplings() > 0)
    assert np.count_nonzero(theta) < 100


def test_a_long_fit_does_not_depend_on_the_thread_count(monkeypatch):
    observables, fits = ep.Correlations(SpikingNetwork(150).sample(10_000)), []
    for threads in "1", "3":
        monkeypatch.setenv("EPCORE_THREADS", threads)
        fits.append(ep.estimate(observables))
    assert (fits[0].value, fits[0].p_value) == (fits[1].value, fits[1].p_value)


def test_a_gaussian_series_takes_few_passes_however_correlated(rows_visited):
    system, rng = Langevin.random(24, 0.1), np.random.default_rng(0)
    mixed = system.series(40_000, 0.5) @ rng.normal(size=(24, 24))
    fit = ep.estimate(ep.Correlations(mixed))
    assert sum(rows_visited) < 60 * len(mixed)
    assert 0.85 < fit.value / system.entropy_production(0.5) < 1.05


@pytest.mark.parametrize("rows", [np.arange(5000, 5900), np.arange(7, 30_000, 33)])
def test_bursts_of_spikes_are_set_aside(rows):
    spikes = SpikingNetwork(30).sample(30_000)
    clean = ep.estimate(ep.Correlations(spikes))
    spikes[rows] = np.random.default_rng(0).random((len(rows), 30)) < 0.7
    fit = ep.estimate(ep.Correlations(spikes))
    assert fit.value > 0.75 * clean.value and fit.set_aside > 0.9 * len(rows)


@pytest.mark.parametrize("run, least", [(1, 4), (2, 6)])
def test_real_eeg(shared_data, run, least):
    path = shared_data / f"eeg/S001R0{run}.edf"
    data = ep.Correlations(eplab.read(path).segments[0][:9600])
    fits = [ep.estimate(data, seed=seed) for seed in range(3)]
    lows = [fit.interval[0] for fit in fits]
    assert np.median(lows) > least and min(lows) > least / 2
    # So few reversals could hide blur, and the limit on the rate allows for that.
    assert all(0.5 < fit.lower_limit / fit.interval[0] < 1 for fit in fits)
    # Inserted line ends shift half of these bytes. Left unrepaired, they are the hardest of tests.
    records = np.frombuffer(path.read_bytes()[66 * 256 :], "<i2").reshape(61, -1)[:60, : 64 * 160]
    garbled = records.reshape(60, 64, 160).transpose(0, 2, 1).reshape(-1, 64)
    assert ep.estimate(ep.Correlations(garbled)).value > least / 5


def test_real_mains_hum_is_left_out_of_the_rate(shared_data):
    series = eplab.read(shared_data / "eeg/S001R01.edf").segments[0][:9600]
    notch = signal.butter(4, [55, 65], "bandstop", fs=160, output="sos")
    with_hum = ep.Correlations(series).unsteady(1).period
    without = ep.Correlations(signal.sosfiltfilt(notch, series, axis=0)).unsteady(1).period
    assert with_hum > 0.2 > without


def test_real_spikes_whose_bursts_have_either_sign(shared_data):
    """A few pairs of units give scores far above ln n, now and then with the wrong sign."""
    trials = RealData(shared_data).steinmetz(2).trials
    for seed in range(3):
        assert ep.estimate(ep.Correlations(trials.segments), seed=seed).lower_limit > 0.2


def test_the_real_v1_recording(shared_data):
    # The authors' code gave its value for all 57 units, with bins from each interval's start.
    trains = read_nwb(shared_data / "allen_v1_732592105.nwb")
    starts, stops = trains.intervals.T
    stops = starts + 0.01 * np.floor((stops - starts) / 0.01 + 1e-6)
    recording = trains.during(np.column_stack([starts, stops])).bin(keep_copies=True)
    fit = ep.estimate(ep.Correlations(recording.segments))
    assert fit.value == pytest.approx(0.205, abs=0.01) and fit.interval[0] > 0.17
    assert 0.13 < fit.lower_limit < fit.rate < fit.value  # 10 ms bins are an exposure
    assert fit.memory == 0


def test_no_seed_lets_a_burst_in_real_error_trials_ruin_the_value(shared_data):
    """Validation often holds none of these bursts, and one of them once gave −7 nats."""
    session = rdata.read_rds(shared_data / "steinmetz/session2.rds")
    segments = RealData(shared_data).steinmetz(2).trials.segments
    is_error = np.ravel(session["feedback_type"]) < 0
    errors = ep.Correlations(
        [trial for trial, wrong in zip(segments, is_error, strict=True) if wrong]
    )
    fits = [ep.estimate(errors, seed=seed) for seed in range(18)]
    values = [fit.value for fit in fits]
    assert min(values) > 0
    assert np.std(values) < 1.5 * np.mean([fit.stderr for fit in fits])


def test_a_strongly_driven_network_is_not_ruined_by_one_reversal():
    network = SpikingNetwork(60, activity=0.05, drive=3)
    raster = network.sample(60_000)
    fit = ep.estimate(ep.Correlations(raster))
    assert 0.5 < fit.lower_limit < fit.value < network.entropy_production(raster=raster)
