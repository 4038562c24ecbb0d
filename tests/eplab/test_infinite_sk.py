import numpy as np
import pytest

from epcore.systems.spins import SpinModel
from eplab.systems.infinite_sk import sk_critical_beta, sk_infinite_entropy_production


@pytest.mark.parametrize("beta", [1.0, 2.0])
def test_the_infinite_sk_model_matches_large_samples(beta):
    n, heats = 1000, []
    for seed in range(8):  # in the ordered phase, single draws scatter by several per cent
        couplings = SpinModel.sk(n, seed=seed).couplings
        model = SpinModel(couplings + (1 - couplings.sum() / n) / (n - 1) * (1 - np.eye(n)), beta)
        heats.append(model.entropy_production(model.sample(400, seed, restarts=1, burn_in=60)))
    stderr = np.std(heats, ddof=1) / np.sqrt(len(heats))
    assert abs(np.mean(heats) - sk_infinite_entropy_production(beta)) < 4 * stderr < heats[0] / 5


def test_the_infinite_sk_model_peaks_at_the_critical_point():
    near = [sk_infinite_entropy_production(sk_critical_beta() + d) for d in (-0.01, 0, 0.01)]
    assert np.argmax(near) == 1
    assert sk_critical_beta() == pytest.approx(1.3485, abs=1e-6)
