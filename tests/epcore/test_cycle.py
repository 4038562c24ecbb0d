import numpy as np
import pytest
from scipy.special import rel_entr

import epcore as ep
from epcore.systems.cycle import Cycle


@pytest.mark.parametrize("kappa", [0.1, 0.9, 1.0])
@pytest.mark.parametrize("drive", [-3.0, 0.0, 0.5, 40.0])
def test_entropy_production_is_the_divergence_from_the_reversed_step(kappa, drive):
    cycle = Cycle(kappa, drive)
    steps = cycle.transition_matrix()
    np.testing.assert_allclose(steps.sum(axis=1), 1)
    assert cycle.entropy_production() == pytest.approx(rel_entr(steps, steps.T).sum() / 3)


def test_reference_entropy_production():
    assert Cycle(0.9, 5).entropy_production() == pytest.approx(4.439764, abs=1e-6)


@pytest.mark.parametrize(
    ("observable", "bound", "drive", "expected"),
    [
        ("a", "maxent", 5, 4.439764),
        ("a", "ko", 5, 2.866397),
        ("b", "maxent", 5, 2.254589),
        ("b", "ko", 5, 2.196829),
        ("a", "ko", 40, 3.794434),
        ("b", "ko", 40, 4.132496),
    ],
)
def test_reference_bounds(observable, bound, drive, expected):
    fit = ep.estimate(Cycle(0.9, drive).exact(observable), bound=bound)
    assert fit.value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kappa", [0.3, 0.9, 1.0])
@pytest.mark.parametrize("drive", [-5, 0, 1, 10, 25, 40])
def test_observable_a_is_tight_and_its_multiplier_is_the_drive(kappa, drive):
    cycle = Cycle(kappa, drive)
    fit = ep.estimate(cycle.exact("a"))
    assert fit.value == pytest.approx(cycle.entropy_production(), abs=1e-8)
    if kappa < 1:  # with no stays and a strong drive, the objective is flat to rounding
        assert fit.theta[0] == pytest.approx(drive, abs=1e-4)


def test_observable_b_keeps_growing_below_the_entropy_production():
    cycles = [Cycle(0.9, drive) for drive in range(5, 41, 5)]
    values = np.array([ep.estimate(cycle.exact("b")).value for cycle in cycles])
    assert np.all(np.diff(values) > 1)
    assert np.all(values < [cycle.entropy_production() for cycle in cycles])


def test_states_follow_the_transition_matrix():
    cycle, n = Cycle(0.7, 1.0), 90_000
    run = cycle.states(n, seed=1)
    counts = np.bincount(3 * run[:-1] + run[1:], minlength=9).reshape(3, 3)
    expected = n * cycle.transition_matrix() / 3
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))
    np.testing.assert_array_equal(run, cycle.states(n, seed=1))


@pytest.mark.parametrize("observable", ["a", "b"])
@pytest.mark.parametrize("drive", [0.0, 2.0])
def test_samples_agree_with_exact_weights(observable, drive):
    cycle = Cycle(0.9, drive)
    fit = ep.estimate(cycle.sample(20_000, observable))
    assert fit.stderr < 0.1
    assert abs(fit.value - ep.estimate(cycle.exact(observable)).value) < 4 * fit.stderr


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Cycle(kappa=0), "kappa"),
        (lambda: Cycle(kappa=1.5), "kappa"),
        (lambda: Cycle(drive=np.nan), "drive"),
        (lambda: Cycle(drive=np.inf), "drive"),
        (lambda: Cycle().exact("c"), "'a' or 'b'"),
        (lambda: Cycle().states(1e3), "integer"),
        (lambda: Cycle().sample(0), "at least 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
