"""Interaction orders, windows, driven processes and odd variables, against enumeration."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import rel_entr

import epcore as ep
from eplab.hierarchy import decompose
from eplab.interactions import interactions
from eplab.systems.chains import Chain, gate, relay, ring
from eplab.systems.ramp import FieldRamp
from eplab.systems.rotor import Rotor
from eplab.trajectories import Trajectories


def enumerated(chain, window=2):
    paths, p = chain.enumerate(window)
    return Trajectories(paths, weights=p)


def agrees(fit, exact):
    """Within four standard errors, which must be small enough for that to mean something."""
    return abs(fit.value - exact) < 4 * fit.stderr < 0.2 * exact


def test_the_xor_gate_is_irreversible_only_in_triplets():
    table = decompose(enumerated(gate(0.8)), 4)
    sigma = 0.8 * np.tanh(0.8)
    assert gate(0.8).entropy_production() == pytest.approx(sigma)
    assert list(table.value) == pytest.approx([0, 0, sigma, sigma], abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_each_gain_is_a_divergence_and_the_gains_add_up_to_the_ep(seed):
    chain = Chain(np.random.default_rng(seed).dirichlet(np.full(8, 2.0), 8), gate().observed)
    table = decompose(enumerated(chain), 5)
    assert (table.gain.loc[2:] > 1e-4).all()
    assert list(table.gain) == pytest.approx(list(table.divergence), abs=1e-7)
    assert table.value[5] == pytest.approx(chain.entropy_production(), abs=1e-9)


def test_the_decomposition_from_samples_finds_the_exact_one():
    chain = gate(0.7, pair=0.6)
    exact = decompose(enumerated(chain), 3)
    table = decompose(Trajectories(chain.sample(60_000), window=2), 3)
    assert abs(table.value[1]) < 1e-3
    for order in (2, 3):
        assert agrees(table.loc[order], exact.value[order])
        assert abs(table.gain[order] - exact.gain[order]) < 3 * table.gain_stderr[order]
        assert table.divergence[order] == pytest.approx(exact.gain[order], rel=0.1)


def test_the_coding_of_two_values_changes_nothing():
    paths, p = gate(0.7, pair=0.6).enumerate()
    values = [decompose(Trajectories(x, weights=p), 3).value for x in (paths, paths > 0)]
    assert list(values[0]) == pytest.approx(list(values[1]), abs=1e-8)


def test_three_valued_variables_get_powers():
    chain = ring([0, 1, 2], 0.6, 0.1)
    fit = ep.estimate(interactions(enumerated(chain), 3))
    assert fit.value == pytest.approx(0.5 * np.log(6))
    assert fit.names == ("x0(1) - x0(0)", "x0(1) x0(1) - x0(0) x0(0)", fit.top(1).name[0])


def test_windows_stay_inside_segments_and_keep_names():
    frames = [pd.DataFrame({"a": values}) for values in ([0, 1, 2, 3], [9], [4, 5, 6])]
    windows = Trajectories(frames, window=3, parity=[-1])
    assert windows.forward[..., 0].tolist() == [[0, 1, 2], [1, 2, 3], [4, 5, 6]]
    assert windows.reverse[0, :, 0].tolist() == [-2, -1, 0]
    assert windows.segments.tolist() == [0, 0, 2]
    assert interactions(windows, 1).names == ("a(1) + a(1)", "a(2) + a(0)")


def test_the_relay_looks_reversible_over_one_step_only():
    r = np.tanh(1.2) ** 2
    for window in (2, 3, 4, 5):
        closed_form = (window - 2) * r * np.arctanh(r)
        assert relay(1.2).window_ep(window) == pytest.approx(closed_form, abs=1e-12)
        fit = ep.estimate(interactions(enumerated(relay(1.2), window), 2))
        assert fit.value == pytest.approx(closed_form, abs=1e-9)
        assert fit.unit == ("transition" if window == 2 else "window")


def lagged_terms(paths, lags):
    """The plain formula: each lag's cross and single terms, summed over the window."""
    i, j = np.triu_indices(paths.shape[2], 1)
    columns = []
    for lag in lags:
        before, after = paths[:, :-lag], paths[:, lag:]
        cross = after[..., i] * before[..., j] - before[..., i] * after[..., j]
        columns += [cross.sum(1), (after - before).sum(1)]
    return np.hstack(columns)


def test_correlations_over_several_lags_match_enumeration():
    rng = np.random.default_rng(0)
    noise = rng.dirichlet(np.full(8, 0.3), 8)
    chain = Chain(0.7 * relay(1.5).transition + 0.3 * noise, relay().observed)
    paths, p = chain.enumerate(4)
    exact = ep.estimate(ep.Samples(lagged_terms(paths, [1, 2, 3]), weights=p))
    assert 0 < exact.value < chain.window_ep(4) - 0.01

    series = chain.sample(100_000)
    observables = ep.Correlations(sparse.csr_matrix(series > 0), lag=[1, 2, 3])
    fit = ep.estimate(observables)
    assert observables.path == "sparse" and fit.unit == "window"
    assert agrees(fit, exact.value)
    assert fit.theta[:, 0, 1] == pytest.approx(exact.theta[::3], abs=0.02)

    # Window by window, the sparse scores are a combination of the plain terms.
    terms = lagged_terms(Trajectories(series, window=4).forward, [1, 2, 3])
    terms, scores = np.column_stack([terms, np.ones(len(terms))]), fit.trajectory_ep(observables)
    coefficients = np.linalg.lstsq(terms, scores, rcond=None)[0]
    assert np.abs(terms @ coefficients - scores).max() < 1e-4
    assert coefficients[:-1:3] == pytest.approx(fit.theta[:, 0, 1], abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_ep_per_window_over_its_steps_bounds_the_rate_of_the_hidden_chain(seed):
    rng = np.random.default_rng(seed)
    transition = rng.dirichlet(np.full(5, 0.5), 5)
    visible = Chain(transition, np.arange(5)[:, None])
    hidden = Chain(transition, np.array([[0], [1], [2], [0], [1]]))
    rate = visible.entropy_production()
    for steps in range(1, 5):
        assert visible.window_ep(steps + 1) == pytest.approx(steps * rate)
        assert 0 < hidden.window_ep(steps + 1) < steps * rate


def test_a_difference_between_windows_can_exceed_the_rate():
    chain = ring([0, 0, 1, 1, 2, 2], 0.9, 0.1)
    assert chain.window_ep(3) - chain.window_ep(2) == pytest.approx(1.5 * 0.8 * np.log(9))


def test_a_driven_process_recovers_heat_plus_entropy_change():
    ramp = FieldRamp(n_steps=2)
    (forward, p), (reverse, p_reverse) = ramp.enumerate(), ramp.enumerate(reverse=True)
    table = decompose(Trajectories(forward, reverse, weights=p, reverse_weights=p_reverse), 2)
    assert 0.1 < table.value[1] < table.value[2] - 1e-3
    assert table.value[2] == pytest.approx(ramp.entropy_production(), abs=1e-9)
    assert list(table.gain) == pytest.approx(list(table.divergence), abs=1e-7)

    runs = Trajectories(ramp.sample(30_000), ramp.sample(11_000, reverse=True))
    assert agrees(ep.estimate(interactions(runs, 2)), ramp.entropy_production())


def test_odd_variables_match_enumeration():
    paths, _ = relay().enumerate(2)
    p = np.random.default_rng(0).dirichlet(np.full(len(paths), 3.0))
    rows = {path.tobytes(): row for row, path in enumerate(paths)}
    mirror = [rows[(path[::-1] * [1, -1]).tobytes()] for path in paths]
    fit = ep.estimate(interactions(Trajectories(paths, weights=p, parity=[1, -1]), 4))
    assert fit.value == pytest.approx(rel_entr(p, p[mirror]).sum(), abs=1e-9)


def test_the_rotor_adds_a_one_time_term_to_its_ep():
    rotor = Rotor(0.3)
    static, step = rotor.window_ep(1, 1e-3), np.diff([rotor.window_ep(w, 1e-3) for w in (1, 2, 3)])
    assert static > 0.1
    assert step / 1e-3 == pytest.approx(rotor.entropy_production_rate(), rel=1e-2)


def test_parity_gives_the_exact_gaussian_value():
    rotor = Rotor(0.3)
    pairs, exact = rotor.sample(60_000, 2, 1.0), rotor.window_ep(2, 1.0)
    assert agrees(ep.estimate(ep.Correlations(pairs, parity=rotor.parity)), exact)
    assert agrees(ep.estimate(interactions(Trajectories(pairs, parity=rotor.parity), 2)), exact)
    snapshots = Trajectories(pairs[:, 0], window=1, parity=rotor.parity)
    assert agrees(ep.estimate(interactions(snapshots, 2)), rotor.window_ep(1, 1.0))


def test_undeclared_velocities_make_equilibrium_look_driven():
    pairs = Rotor(0.0).sample(20_000, 2, 2.0)
    declared = ep.estimate(ep.Correlations(pairs, parity=Rotor.parity))
    undeclared = ep.estimate(ep.Correlations(pairs))
    assert abs(declared.value) < 0.005 and declared.p_value > 0.01
    assert undeclared.value > 0.5 and undeclared.p_value < 1e-6


def test_too_many_products_are_refused_with_their_number():
    data = Trajectories(np.random.default_rng(0).random((200, 500)) < 0.5, window=2)
    with pytest.raises(ValueError, match="166,667,500 products.*Correlations"):
        decompose(data, 3)


NOISE = np.random.default_rng(0).standard_normal((100, 2, 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"series": NOISE[:, 0]}, "window"),
        ({"series": NOISE, "window": 3}, "from 1 to 2"),
        ({"series": NOISE * np.nan}, "NaN"),
        ({"series": NOISE, "reverse": NOISE[..., :2]}, "same"),
        ({"series": NOISE, "parity": [1, 0, 1]}, "parity"),
        ({"series": NOISE, "weights": [1.0]}, "one for each row"),
        ({"series": NOISE, "reverse": NOISE, "weights": np.ones(100)}, "reverse_weights"),
        ({"series": NOISE + 1e6}, "Subtract its mean"),
        ({"series": NOISE, "window": 1}, "changes no product"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        interactions(Trajectories(**arguments), 2)


@pytest.mark.parametrize("columns", [["a", "b"], ["x0", "x1"], [0, 1]])
def test_swapped_columns_are_refused(columns):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 2)), columns=columns)
    swapped = frame[columns[::-1]]
    named, bare, other = (
        interactions(Trajectories(x, window=2), 2) for x in (frame, frame.to_numpy(), swapped)
    )
    fit = ep.estimate(named)
    np.testing.assert_allclose(fit.trajectory_ep(bare), fit.trajectory_ep(named), atol=1e-6)
    with pytest.raises(ValueError, match="same order"):
        fit.trajectory_ep(other)
    with pytest.raises(ValueError, match="same order"):
        Trajectories([frame, frame], [swapped, swapped])


@pytest.mark.parametrize("seed", range(4))
def test_theta_is_right_when_every_score_has_the_same_size(seed):
    """All scores then sit at the clipping limit, where any factor on θ gives the same bound."""
    windows = Trajectories(gate(0.8).sample(20_000, seed), window=2)
    theta = ep.estimate(interactions(windows, 3), seed=seed).theta
    assert np.abs(theta).max() == pytest.approx(0.8, rel=0.04)
