"""The neural bounds, against systems whose EP is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from eplab.neural import _judge, neural_bound
from eplab.systems.chains import gate
from eplab.systems.ramp import FieldRamp
from eplab.systems.rotor import Rotor
from eplab.trajectories import Trajectories

torch = pytest.importorskip("torch")


@pytest.mark.parametrize("bound", ["dv", "ko"])
def test_the_network_finds_the_triplet(bound):
    chain = gate(0.8)
    fit = neural_bound(Trajectories(chain.sample(30_000), window=2), bound, device="cpu")
    assert abs(fit.value - chain.entropy_production()) < 4 * fit.stderr < 0.1
    assert fit.p_value < 1e-6 and not fit.warnings


def test_separate_reverse_runs_of_another_count():
    ramp = FieldRamp()
    fit = neural_bound(Trajectories(ramp.sample(30_000), ramp.sample(20_000, reverse=True)))
    assert abs(fit.value - ramp.entropy_production()) < 4 * fit.stderr < 0.15


def test_equilibrium_with_velocities_in_any_units_shows_no_ep():
    pairs = Rotor(0.0).sample(5_000, 2, 1.0) * [1e-9, 1e9, 1, 1] + [0, 1e15, 0, 0]
    declared = neural_bound(Trajectories(pairs, parity=Rotor.parity))
    assert -0.05 < declared.value < 3 * declared.stderr and declared.p_value > 0.01
    assert neural_bound(Trajectories(pairs)).value > 1


def test_the_seed_alone_decides_and_global_generators_are_untouched():
    data = Trajectories(gate().sample(500), window=2)
    before = torch.get_rng_state()
    first = neural_bound(data, seed=1)
    assert torch.equal(before, torch.get_rng_state())
    with torch.no_grad():
        assert neural_bound(data, seed=1) == first
    assert neural_bound(data, seed=2).value != first.value


def test_errors_and_p_values_allow_for_autocorrelation():
    """Gaussian scores with mean m and variance 2m are a true trajectory EP, whose bound is m."""
    noise = np.random.default_rng(0).standard_normal((300, 8_000))
    noise = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise)
    null = np.array([_judge(scores, -scores, "dv") for scores in 0.3 * noise])
    assert 0.01 < np.mean(null[:, 3] < 0.05) < 0.08
    value, stderr, *_ = np.array([_judge(s, -s, "dv") for s in 0.125 + 0.5 * noise]).T
    assert 0.9 < np.mean(np.abs(value - 0.125) < 2 * stderr) < 0.99


@pytest.mark.parametrize(
    ("n_steps", "options", "message"),
    [
        (100, {}, "Too few samples"),
        (500, {"bound": "maxent"}, "dv, ko"),
        (500, {"width": 0}, "width"),
        (500, {"device": "abacus"}, "cannot use device"),
    ],
)
def test_bad_input_is_explained(n_steps, options, message):
    with pytest.raises(ValueError, match=message):
        neural_bound(Trajectories(gate().sample(n_steps), window=2), **options)
