"""Bounds and observables added through public names, and variables matched by name."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import rel_entr
from scipy.stats import norm

import epcore as ep
from epcore.systems.langevin import Langevin


class Guess(ep.Bound):
    name, exponential, functions = "guess", False, {"positive": lambda s: s > 0}

    def value(self, score):
        p, q = score.of("positive"), score.reverse_of("positive")
        return rel_entr(p, q) + rel_entr(1 - p, 1 - q)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_users_bound(method):
    data = ep.Samples(np.random.default_rng(0).normal(0.5, size=100_000))
    fits, p = ep.estimate_bounds(data, ["maxent", Guess()], method), norm.cdf(0.5)
    exact = (2 * p - 1) * np.log(p / (1 - p))
    assert abs(fits["guess"].value - exact) < 3 * fits["guess"].stderr < 0.25 * exact
    assert fits["maxent"].value == ep.estimate(data, method=method).value
    with pytest.raises(ValueError, match="instance"):
        ep.estimate(data, Guess)


class Table(ep.Rows):
    def __init__(self, g):
        self.g, self.n, self.scale = g, len(g), np.ones(g.shape[1])

    def scores(self, theta):
        return self.g @ theta

    def weighted_sum(self, weights):
        return weights @ self.g

    def take(self, rows):
        return Table(self.g[rows])


class Implicit(ep.Observables):
    def __init__(self, g):
        self.g, (self.n_samples, self.n_variables), self.names = g, g.shape, ("a", "b", "c")

    def block(self, index, conditioned=True):
        return ep.Block(Table(self.g), np.arange(self.n_samples))


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_a_users_observables_agree_with_the_table(method):
    g = np.random.default_rng(0).normal([0.3, 0, 0], size=(5000, 3))
    fit, table = (ep.estimate(kind(g), method=method) for kind in (Implicit, ep.Samples))
    assert abs(fit.value - table.value) < 0.3 * table.stderr
    sigma = fit.trajectory_ep(Implicit(g))
    assert sigma.mean() == pytest.approx(0.18, abs=0.03) and fit.top(1).name[0] == "a"


def test_samples_declare_their_overlap_and_unit():
    g = np.random.default_rng(0).normal(0.3, size=4000)
    fit = ep.estimate(ep.Samples(g, overlap=5, unit="window"))
    assert len(fit.held_out.time) == 4000 - 39 * 5 and "nats per window" in repr(fit)
    with pytest.raises(ValueError, match="overlap must be"):
        ep.Samples(g, overlap=-1)
    assert ep.Samples(g, overlap=False).overlap == 0


KINDS = {
    "Correlations": ep.Correlations,
    "Samples": ep.Samples,
    "SpinFlips": lambda x: ep.SpinFlips(np.sign(x), abs(x) > 0.5),
}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("columns", [["a", "b"], ["x0", "x1"], [0, 1]])
def test_swapped_columns_are_refused(kind, columns):
    frame = pd.DataFrame(Langevin([[-1, 2], [-2, -1]]).series(600, 0.2), columns=columns)
    fit = ep.estimate(kind(frame))
    np.testing.assert_allclose(
        fit.trajectory_ep(kind(frame.to_numpy())), fit.trajectory_ep(kind(frame)), atol=1e-6
    )
    with pytest.raises(ValueError, match="same order"):
        fit.trajectory_ep(kind(frame[columns[::-1]]))


def test_other_inputs_are_matched_by_name_too():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), columns=["x", "v"])
    swapped = frame[["v", "x"]]
    assert ep.Correlations(frame, parity=pd.Series({"v": -1, "x": 1})).parity.tolist() == [1, -1]
    with pytest.raises(ValueError, match="same order"):
        ep.SpinFlips(np.sign(frame), swapped > 0)


def test_the_two_sided_tur_is_the_least_divergence_that_the_moments_allow():
    s, p, q = np.array([-1.0, 0.5, 2]), np.array([0.1, 0.5, 0.4]), np.array([0.5, 0.3, 0.2])
    tur = ep.estimate(ep.Samples(s, s, weights=p, reverse_weights=q), "tur").value
    grid = np.linspace(-3, 4, 29)
    powers, wanted = grid ** np.arange(3)[:, None], s ** np.arange(3)[:, None] @ np.c_[p, q]
    least = minimize(
        lambda x: rel_entr(*x.reshape(2, -1)).sum(),
        np.full(2 * len(grid), 1 / len(grid)),
        jac=lambda x: np.r_[np.log(x[:29] / x[29:]) + 1, -x[:29] / x[29:]],
        bounds=[(1e-9, 1)] * (2 * len(grid)),
        constraints={"type": "eq", "fun": lambda x: (powers @ x.reshape(2, -1).T - wanted).ravel()},
        options={"maxiter": 500, "ftol": 1e-9},
    )
    assert tur <= least.fun < 1.01 * tur and tur < rel_entr(p, q).sum()


@pytest.mark.parametrize("n, width, folds", [(500_000, 2, 2), (50_000, 100, 4), (5000, 2, 5)])
def test_no_sample_is_scored_by_a_theta_that_saw_it(n, width, folds):
    g = np.random.default_rng(0).normal(0.4 / np.sqrt(width), size=(n, width)).astype("f4")
    fit = ep.estimate(ep.Samples(g))
    assert len(fit.held_out.models) == folds and len(fit.held_out.time) == n
    assert fit.value == pytest.approx(0.32, abs=3 * fit.stderr + 2.5 * width / n)
    first = fit.held_out.fold == 0
    g[first] *= -1
    changed = ep.estimate(ep.Samples(g)).held_out
    np.testing.assert_allclose(changed.scores[first], -fit.held_out.scores[first], atol=1e-4)
    second = fit.held_out.fold == 1
    assert not np.allclose(changed.scores[second], fit.held_out.scores[second], rtol=0.2)


def test_the_default_estimate_is_right_without_the_compiler():
    code = """
import numpy as np, epcore as ep
print(ep.estimate(ep.Samples(np.random.default_rng(0).normal(0.3, size=1500))).value)
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-W", "error", "-c", code], env=environment)
    compiled = ep.estimate(ep.Samples(np.random.default_rng(0).normal(0.3, size=1500))).value
    assert float(printed) == pytest.approx(compiled, rel=1e-3) and compiled > 0.1
