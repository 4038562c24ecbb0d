"""The bound of Lynn et al., against closed forms."""

import numpy as np
import pytest
from scipy.special import rel_entr

from eplab.lynn import _mirror_rows, lynn_bound
from eplab.systems.chains import gate, ring
from eplab.trajectories import Trajectories

pytest.importorskip("cvxpy")


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_cycle_never_rests_at_the_optimum(unit):
    paths, p = ring([0, 1, 2], 0.5, 0.1).enumerate()
    current = (paths[:, 1] - paths[:, 0] + 1) % 3 - 1
    result = lynn_bound(Trajectories(paths, weights=p), unit * np.hstack([current, current]))
    assert result.value == pytest.approx(2 * 0.4 * np.arctanh(0.4), abs=1e-6)
    assert np.array_equal(result.price > 1e-3, current[:, 0] == 0)


@pytest.mark.parametrize("coupling", [0.3, 1.0, 2.0])
def test_the_xor_gate_loses_a_quarter_of_its_support_at_a_known_price(coupling):
    paths, p = gate(coupling).enumerate()
    result, t = lynn_bound(Trajectories(paths, weights=p), 3), np.tanh(coupling)
    (a0, b0, c0), (a1, b1, c1) = paths.transpose(1, 2, 0)
    wrong_both_ways = (c1 * a0 * b0 < 0) & (c0 * a1 * b1 < 0)
    assert result.value == pytest.approx(-t / 2 * np.log(1 - t), abs=1e-6)
    assert result.q[wrong_both_ways].max() < 1e-6
    assert result.price == pytest.approx(wrong_both_ways * t**2 / (1 - t), rel=1e-2, abs=1e-4)


def test_orders_form_a_hierarchy_that_ends_at_the_ep_and_prices_are_certificates():
    chain = gate(0.5, pair=0.5)
    paths, p = chain.enumerate()
    data = Trajectories(paths, weights=p)
    results = [lynn_bound(data, order) for order in (1, 2, 3, 6)]
    assert (np.diff([result.value for result in results]) > 0.01).all()
    assert results[-1].value == pytest.approx(chain.entropy_production(), abs=1e-6)
    for result in results:
        assert result.price.min() > -1e-6
        for share in (0.01, 0.5, 1.0):
            r = share * p + (1 - share) * result.q
            assert rel_entr(r, r[_mirror_rows(data)]).sum() > result.value + r @ result.price - 1e-6


def test_bad_input_is_explained():
    paths, p = gate().enumerate()
    with pytest.raises(ValueError, match="weights"):
        lynn_bound(Trajectories(paths), 2)
    with pytest.raises(ValueError, match="time reverse"):
        lynn_bound(Trajectories(paths[2:], weights=p[2:]), 2)
    with pytest.raises(ValueError, match="64 rows"):
        lynn_bound(Trajectories(paths, weights=p), np.ones((3, 1)))
