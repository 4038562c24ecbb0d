"""Each tuned path against the plain formula."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import epcore as ep


def pair_table(before, after, kinds):
    i, j = np.triu_indices(before.shape[1], 1)
    terms = {
        "cross": after[:, i] * before[:, j] - before[:, i] * after[:, j],
        "same": after[:, i] * after[:, j] - before[:, i] * before[:, j],
        "square": after**2 - before**2,
        "single": after - before,
    }
    return np.hstack([terms[kind] for kind in kinds])


def assert_rows_match(rows, table, rng, depth=0):
    theta, weights = rng.normal(size=table.shape[1]), rng.normal(size=len(table))

    def close(found, expected):
        np.testing.assert_allclose(found, expected, atol=2e-4 * np.abs(expected).max() + 1e-9)

    close(rows.scores(theta), table @ theta)
    close(rows.weighted_sum(weights), weights @ table)
    close(rows.weighted_sum(np.full(len(table), 0.3)), 0.3 * table.sum(axis=0))
    close(rows.gram(np.abs(weights)), (table.T * np.abs(weights)) @ table)
    edges = np.array([0, 7, 7, len(table) // 2, len(table)])
    close(rows.part_sums(edges), [part.sum(axis=0) for part in np.split(table, edges[1:-1])])
    if depth == 0:
        columns = rng.permutation(table.shape[1])[:5]
        assert_rows_match(rows.restrict(columns), table[:, columns], rng, 1)
        for chosen in (np.arange(70, 200), np.flatnonzero(rng.random(len(table)) < 0.3)):
            assert_rows_match(rows.take(chosen), table[chosen], rng, 1)


def assert_scores_in_users_terms(observables, table, rng):
    block, theta = observables.block(0), rng.normal(size=table.shape[1])
    np.testing.assert_allclose(block.to_user(block.from_user(theta)), theta, atol=1e-8)
    expected = table @ theta
    found = block.rows.scores(block.from_user(theta))
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("n_spins, n_states", [(7, 900), (64, 1500), (130, 16_000)])
def test_bit_packed_flips(n_spins, n_states):
    rng = np.random.default_rng(n_spins)
    states = rng.choice([-1, 1], (n_states, n_spins))
    flipped = rng.random(states.shape) < 0.4
    flips, spin = ep.SpinFlips(states, flipped), n_spins - 1
    table = -2.0 * (states * states[:, [spin]])[flipped[:, spin]]
    table[:, spin] = 0
    assert_rows_match(flips.block(spin).rows, table, rng)
    mean = -2.0 * (states * flipped).T @ states / states.size
    np.testing.assert_allclose(flips.mean(), mean - np.diag(np.diag(mean)), atol=1e-12)


def test_joint_problem_has_the_same_means():
    rng = np.random.default_rng(0)
    flips = ep.SpinFlips(rng.choice([-1, 1], (300, 5)), rng.random((300, 5)) < 0.3)
    rows = flips.joint().block(0).rows
    mean = rows.weighted_sum(np.full(rows.n, 1 / rows.n))
    np.testing.assert_allclose(mean.reshape(5, 5), flips.mean(), atol=1e-6)


@pytest.mark.parametrize("lag", [1, 3])
@pytest.mark.parametrize(
    "activity, n, terms, path",
    [
        (0.3, 20, ("cross", "single"), "sparse"),
        (0.1, 9, ("cross",), "sparse"),
        (0.5, 33, ("cross", "single"), "dense"),
        (0.2, 6, ("cross", "same", "single"), "dense"),
    ],
)
def test_two_valued_series(activity, n, terms, path, lag):
    rng = np.random.default_rng(n)
    segments = [rng.random((length, n)) < activity for length in (300, 2, 450)]
    spins = [2.0 * segment - 1 for segment in segments]
    table = np.vstack([pair_table(x[:-lag], x[lag:], terms) for x in spins])
    observables = ep.Correlations(segments, lag, terms=terms)
    assert (observables.path, observables.n_samples) == (path, len(table))
    assert_rows_match(observables.block(0, conditioned=False).rows, table, rng)
    assert_scores_in_users_terms(observables, table, rng)


@pytest.mark.parametrize("device", [None, "cpu"])
def test_real_series(device):
    if device:
        pytest.importorskip("torch")
    rng, kinds = np.random.default_rng(1), ("cross", "same", "square", "single")
    series = rng.normal(size=(40_000, 4)) * [1, 3, 0.5, 2] + [0, 2, -1, 1]
    observables, centred = ep.Correlations(series, 2, device=device), series - series.mean(axis=0)
    assert observables.path == ("torch" if device else "dense")
    rows = observables.block(0, conditioned=False).rows
    assert_rows_match(rows, pair_table(centred[:-2], centred[2:], kinds), rng)
    assert_scores_in_users_terms(observables, pair_table(series[:-2], series[2:], kinds), rng)


def test_windows_sum_each_lag_over_its_places():
    rng, kinds = np.random.default_rng(2), ("cross", "single")
    segments = [rng.choice([-1.0, 1.0], (length, 4)) for length in (200, 3, 150)]

    def windows(x):
        count = len(x) - 3
        ones, threes = (pair_table(x[:-lag], x[lag:], kinds) for lag in (1, 3))
        return np.hstack([sum(ones[place : place + count] for place in range(3)), threes])

    table = np.vstack([windows(x) for x in segments if len(x) > 3])
    observables = ep.Correlations(segments, [1, 3])
    assert_rows_match(observables.block(0, conditioned=False).rows, table, rng)
    assert_scores_in_users_terms(observables, table, rng)


@pytest.mark.parametrize("container", ["numpy", "sparse", "torch"])
def test_tables(container):
    rng = np.random.default_rng(3)
    forward, reverse = (rng.normal(size=(n, 6)) * (rng.random((n, 6)) < 0.4) for n in (400, 250))
    wrap = {"numpy": np.asarray, "sparse": sparse.csr_matrix}.get(container)
    wrap = wrap or pytest.importorskip("torch").as_tensor
    observables = ep.Samples(wrap(forward), wrap(reverse))
    rows = observables.block(0, conditioned=False).rows
    assert_rows_match(rows, np.vstack([forward, -reverse]), rng)


def test_the_encoding_of_two_values_does_not_matter():
    rng = np.random.default_rng(4)
    spikes = rng.random((10_000, 5)) < 0.2
    spikes[1:, 0] |= spikes[:-1, 1] & (rng.random(9999) < 0.7)  # if always, the EP is infinite
    forms = [spikes.astype(int), 2.0 * spikes - 1, sparse.csr_matrix(spikes), pd.DataFrame(spikes)]
    for method in ("auto", "paper"):
        expected = ep.estimate(ep.Correlations(spikes), method=method)
        assert expected.interval[0] > 0.1
        assert expected.theta[0, 1] > 0.3  # neuron 0 follows neuron 1
        for form in forms:
            assert ep.estimate(ep.Correlations(form), method=method).value == expected.value


ONES = np.ones((100, 3))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: ep.Samples([[1.0, np.nan], [0, 1]]), r"NaN or infinite.*\(0, 1\)"),
        (lambda: ep.Correlations([ONES, ONES * np.inf]), "segment 1 has 300 NaN"),
        (lambda: ep.Samples(ONES, np.ones((5, 2))), "3 observables but reverse has 2"),
        (lambda: ep.Samples(ONES), "one-way"),
        (lambda: ep.Samples(ONES + 1j), "real numbers"),
        (lambda: ep.Samples([["a", "b"]]), "table of numbers"),
        (lambda: ep.Samples(np.empty((0, 3))), "non-empty"),
        (lambda: ep.Samples(ONES, weights=[1, 2]), "100 probabilities"),
        (lambda: ep.Samples(ONES, ONES, weights=np.ones(100)), "reverse_weights"),
        (lambda: ep.Samples(ONES, ONES, blocks=[[0], [1, 2]]), "not multipartite"),
        (lambda: ep.Samples(ONES, ONES, blocks=[[0], [1]]), "exactly once"),
        (lambda: ep.Samples(ONES, ONES, names=["a"]), "1 names for 3"),
        (lambda: ep.Samples(pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [1]})), "different col"),
        (lambda: ep.Correlations([ONES, np.ones((9, 2))]), "same variables"),
        (lambda: ep.Correlations(ONES, lag=0), "lag must be"),
        (lambda: ep.Correlations(ONES, lag=[]), "lag must be"),
        (lambda: ep.Correlations(ONES, lag=100), "longer than the lag"),
        (lambda: ep.Correlations(ONES, terms="crosss"), "terms must be"),
        (lambda: ep.Correlations(ONES, parity=[1, -1]), "parity needs 3"),
        (lambda: ep.Correlations(ONES, device="nowhere"), "PyTorch"),
        (lambda: ep.Correlations(np.zeros((3, 2_000_000), bool)), "GB.*series.T"),
        (lambda: ep.SpinFlips(ONES * 0, ONES), "must be ±1"),
        (lambda: ep.SpinFlips(ONES, ONES[:50]), "shape"),
        (lambda: ep.SpinFlips(ONES, -ONES), "True/False"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
