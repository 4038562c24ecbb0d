"""Result files. Those of the releases are opened in tests/release."""

from pathlib import Path

import numpy as np
import pytest

import epcore as ep
import eplab
from epcore.systems.cycle import Cycle
from epcore.systems.langevin import Langevin
from eplab.neural import NeuralEstimate


@pytest.fixture(scope="module")
def vortex():
    series = Langevin([[-1, 0.6], [-0.6, -1]]).series(5000, 0.3, seed=0)
    return series, ep.estimate(ep.Correlations(series))


def test_a_result_file_holds_the_whole_estimate(vortex, tmp_path):
    series, fit = vortex
    path, later = tmp_path / "fit.npz", ep.Correlations(series[:500] + 0.1)
    eplab.save(fit, path, metadata={"source": "test"})
    loaded = eplab.load(path)
    assert loaded.to_dict() == fit.to_dict() and loaded.metadata == {"source": "test"}
    assert loaded.top().equals(fit.top()) and np.array_equal(loaded.theta, fit.theta)
    np.testing.assert_array_equal(loaded.trajectory_ep(later), fit.trajectory_ep(later))
    with pytest.raises(FileExistsError):
        eplab.save(fit, path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="not a whole epcore result"):
        eplab.load(path)
    np.savez(path, header='{"format": "epcore-estimate", "format_version": 99}')
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        eplab.load(path)


def test_a_version_1_result_file_still_opens():
    fit = eplab.load(Path(__file__).parent / "data/estimate_v1.npz")
    cycle = Cycle(0.9, 5)
    assert fit.value == pytest.approx(cycle.entropy_production()) and fit.metadata == {"drive": 5}
    assert fit.theta == pytest.approx([5]) and fit.top().name.tolist() == list(fit.names)
    assert np.unique(fit.trajectory_ep(cycle.exact("a")).round(6)).tolist() == [-5, 0, 5]


def test_a_neural_estimate_can_be_saved(tmp_path):
    fit = NeuralEstimate(0.5, 0.1, (0.3, 0.7), 1e-5, ("careful",), "dv", 1000)
    eplab.save(fit, tmp_path / "fit.npz", metadata={"run": 1})
    loaded = eplab.load(tmp_path / "fit.npz")
    assert loaded == fit and loaded.metadata == {"run": 1}


def test_a_saved_estimate_sets_aside_and_clips_as_before(tmp_path):
    rng = np.random.default_rng(0)
    old, new = (Langevin([[-1, 1.5], [-1.5, -1]]).series(8000, 0.2, seed) for seed in (0, 1))
    old[rng.choice(8000, 240), 0] = new[rng.choice(8000, 240), 0] = -9999
    fit = ep.estimate(ep.Correlations(old))
    eplab.save(fit, tmp_path / "fit.npz")
    loaded = eplab.load(tmp_path / "fit.npz")
    assert loaded.to_dict() == fit.to_dict() and fit.set_aside > 400
    sigma = loaded.trajectory_ep(ep.Correlations(new))
    assert sigma.mean() == pytest.approx(fit.value, rel=0.15) and np.abs(sigma).max() < 20


def test_a_saved_estimate_knows_its_samples(vortex, tmp_path):
    series, fit = vortex
    eplab.save(fit, tmp_path / "fit.npz")
    checksum = eplab.load(tmp_path / "fit.npz")._checksum
    assert checksum == ep.Correlations(series).checksum != ep.Correlations(series[::-1]).checksum
