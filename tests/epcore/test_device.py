"""The PyTorch paths against the compiled one: on the processor, a mock card and any real one."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from threading import Event

import numpy as np
import pytest

import epcore as ep
from epcore._combining import Combiner
from epcore.observables import device as devices
from epcore.observables.device import Device
from epcore.systems.langevin import Langevin
from epcore.systems.spins import SpinModel

torch = pytest.importorskip("torch")

from mock_gpu import Card  # noqa: E402

from epcore.observables import device_states  # noqa: E402

NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
BOUNDS = ["maxent", "newton", "tur", "ko"]
MODEL = SpinModel.diluted(11, k=3, beta=1.0)


@pytest.fixture(params=["cpu", "mock", pytest.param("cuda", marks=NO_GPU)])
def device(request, monkeypatch):
    if request.param != "mock":
        return request.param
    Card(monkeypatch)
    return "cuda"


def assert_alike(found, expected, within=0.01):
    assert found.value == pytest.approx(expected.value, rel=within)
    assert found.in_sample == pytest.approx(expected.in_sample, rel=within)
    assert found.stderr == pytest.approx(expected.stderr, rel=5 * within)
    assert found.interval == pytest.approx(expected.interval, rel=within)
    assert found.lower_limit == pytest.approx(expected.lower_limit, rel=within)
    assert np.log(found.p_value) == pytest.approx(np.log(expected.p_value), rel=within)
    assert found.limited_by == expected.limited_by
    assert np.linalg.norm(found.theta - expected.theta) < 3 * within * np.linalg.norm(found.theta)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_spins_give_the_compiled_bounds(device, method):
    compiled = MODEL.sample(8000, burn_in=50)
    flips = MODEL.sample(8000, burn_in=50, device=device)
    np.testing.assert_array_equal(flips.mean(), compiled.mean())
    expected = ep.estimate_bounds(compiled, BOUNDS, method)
    found = ep.estimate_bounds(flips, BOUNDS, method)
    for name in BOUNDS:
        assert_alike(found[name], expected[name])
    fit = expected["maxent"]
    np.testing.assert_allclose(fit.trajectory_ep(flips), fit.trajectory_ep(compiled), atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_every_pass_over_a_spins_flips_is_that_of_its_table(device, seed, monkeypatch):
    monkeypatch.setattr(Device, "piece_size", 1)
    rng = np.random.default_rng(seed)
    n_spins = rng.integers(2, 70)
    states = rng.choice([-1, 1], (3333, n_spins))
    flipped = rng.random(states.shape) < 0.4
    block = ep.SpinFlips(states, flipped, device=device).block(1)
    block = block.take(np.flatnonzero(block.time > 1200))
    table = -2.0 * states[block.time] * states[block.time, 1, None]
    table[:, 1] = 0
    theta = rng.standard_cauchy(n_spins)
    weights = rng.standard_cauchy(len(table))
    rows = block.rows
    np.testing.assert_allclose(rows.scores(theta), table @ theta, atol=1e-6 * abs(theta).sum())
    np.testing.assert_allclose(
        rows.weighted_sum(weights), weights @ table, atol=1e-6 * abs(weights).max()
    )
    edges = np.array([0, 5, 5, 600, len(table)])
    sums = [part.sum(axis=0) for part in np.split(table, edges[1:-1])]
    np.testing.assert_array_equal(rows.part_sums(edges), sums)
    np.testing.assert_allclose(rows.gram(np.ones(rows.n)), table.T @ table, atol=0.1)
    np.testing.assert_array_equal(rows.restrict(np.array([0])).scores(np.ones(1)), table[:, 0])


def test_spins_give_the_same_digits_on_any_device_in_any_pieces_and_batches(device, monkeypatch):
    flips = pickle.loads(pickle.dumps(MODEL.sample(4000, burn_in=50, device="cpu")))
    expected = ep.estimate(flips, method="paper")
    monkeypatch.setattr(Device, "piece_size", 1)
    monkeypatch.setattr(device_states, "_WIDEST_BATCH", 3)
    found = ep.estimate(MODEL.sample(4000, burn_in=50, device=device), method="paper")
    assert found.value == expected.value
    np.testing.assert_array_equal(found.theta, expected.theta)


def test_the_longest_piece_adds_up_exactly(device):
    n_states = 2**16 + 1
    states = device_states.DeviceStates(np.full((n_states, 8), 255, np.uint8), 3, Device(device))
    rows = device_states.SomeStates(states, np.arange(n_states))
    weight = float(0x3F7F7F7F)  # whose digits are odd, and as large as they can be
    sums = rows.weighted_sums(np.full(n_states, weight), edges=np.array([0, n_states]))
    np.testing.assert_array_equal(sums, np.full((1, 3), n_states * weight))


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_reversible_spins_show_no_entropy_production(device, method):
    model = SpinModel.diluted(12, k=3, beta=0.7, symmetric=True)
    fit = ep.estimate(model.sample(4000, burn_in=200, device=device), method=method)
    assert fit.lower_limit == 0
    assert fit.value < 2 * fit.stderr


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_spins_that_seldom_or_never_flip_are_left_unfitted(device, method):
    rng = np.random.default_rng(0)
    states = rng.choice([-1, 1], (3000, 5))
    flipped = rng.random(states.shape) < 0.3 + 0.15 * states * np.roll(states, 1, axis=1)
    flipped[:, 0] = False
    flipped[30:, 1] = False
    found = ep.estimate(ep.SpinFlips(states, flipped, device=device), method=method)
    expected = ep.estimate(ep.SpinFlips(states, flipped), method=method)
    assert not found.theta[:2].any()
    assert found.warnings == expected.warnings
    assert_alike(found, expected)


def observables_of(kind, **where):
    if kind == "spins":
        return MODEL.sample(6000, burn_in=50, **where)
    series = Langevin.random(4 if kind in ("lags", "samples") else 17, 0.1).series(6000, 0.5)
    if kind == "samples":
        return ep.Samples(series + 0.3, series[::-1] - 0.1, **where)
    if kind == "glitches":
        series[::500] *= 40
    data = series > 0.5 if kind == "spikes" else series
    return ep.Correlations(np.split(data, 3), [1, 2] if kind == "lags" else 1, **where)


@pytest.mark.parametrize(
    ("kind", "method"),
    [*product(["real", "lags", "spikes", "samples"], ["auto", "paper"]), ("glitches", "auto")],
)
def test_series_and_tables_give_the_compiled_bounds(device, kind, method):
    found = ep.estimate(observables_of(kind, device=device), method=method)
    assert_alike(found, ep.estimate(observables_of(kind), method=method), within=0.03)


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=NO_GPU)])
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_sparse_table_gives_the_compiled_bound(device, method):
    joint = MODEL.sample(3000, burn_in=50, device=device).joint()
    assert joint.block(0).rows.device.name.startswith(device)
    expected = ep.estimate(MODEL.sample(3000, burn_in=50).joint(), method=method)
    assert_alike(ep.estimate(joint, method=method), expected, within=0.03)


def test_exact_probabilities_keep_double_precision(device):
    walker = ep.Samples([1, -1, 0], weights=[0.6, 0.2, 0.2], device=device)
    assert ep.estimate(walker).value == pytest.approx(0.4 * np.log(3), rel=1e-12)


@pytest.mark.parametrize("kind", ["real", "spikes", "samples", "spins"])
def test_a_pass_brings_back_only_its_result(kind, monkeypatch):
    card = Card(monkeypatch)
    monkeypatch.setattr(Device, "piece_size", 1)
    rows = observables_of(kind, device="cuda").block(0).rows
    card.copies_back.clear()
    rows.weighted_sum(rows.scores(np.ones(len(rows.scale))))
    scores, sums = card.copies_back
    assert scores == rows.n
    assert sums <= 17 * 18


@pytest.mark.parametrize("kind", ["Correlations", "Samples", "SpinFlips"])
def test_data_larger_than_the_card_go_through_in_pieces(kind, monkeypatch):
    rng = np.random.default_rng(0)
    if kind == "SpinFlips":
        states = rng.choice([-1, 1], (100_000, 16))
        data = states, rng.random(states.shape) < 0.3 + 0.15 * states * np.roll(states, 1, axis=1)
    elif kind == "Samples":
        data = (rng.normal(0.1, 1, (200_000, 5)),)
    else:
        data = (Langevin.random(4, 0.3).series(150_000, 0.5),)
    card = Card(monkeypatch, capacity=2_500_000)  # on it, these data would take 3.2 to 4.8 MB
    monkeypatch.setenv("EPCORE_THREADS", "1")
    monkeypatch.setattr(devices, "_WORKING_BYTES", 2_000_000)
    monkeypatch.setattr(devices, "_ACCELERATOR_PIECE", 2**15)
    monkeypatch.setattr(device_states, "_BATCH_NUMBERS", 100_000)
    observables = getattr(ep, kind)(*data, device="cuda")
    assert_alike(ep.estimate(observables), ep.estimate(getattr(ep, kind)(*data)))
    assert card.copies_back


@pytest.mark.parametrize("kind", ["real", "samples", "spins"])
def test_a_full_card_is_explained(kind, monkeypatch):
    Card(monkeypatch, capacity=10_000)
    with pytest.raises(ValueError, match="ran out of memory.*omit `device=`"):
        ep.estimate(observables_of(kind, device="cuda"))


def test_an_absent_device_is_refused_before_sampling():
    with pytest.raises(ValueError, match="cannot use device 'cuda:99'.*Omit"):
        MODEL.sample(10**12, device="cuda:99")


def test_requests_that_come_while_one_is_served_share_the_next_batch():
    batches = []
    serving = Event()
    released = Event()

    def serve(requests):
        batches.append(sorted(requests))
        serving.set()
        released.wait()
        return [-request for request in requests]

    combiner = Combiner(serve)
    with ThreadPoolExecutor(4) as pool:
        futures = [pool.submit(combiner.ask, [1])]
        serving.wait()
        futures += [pool.submit(combiner.ask, [k, 10 * k]) for k in (2, 3, 4)]
        while len(combiner._waiting) < 6:
            released.wait(0.001)
        released.set()
    assert [future.result() for future in futures] == [[-1], [-2, -20], [-3, -30], [-4, -40]]
    assert batches == [[1], [2, 3, 4, 20, 30, 40]]
