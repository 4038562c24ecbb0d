"""`Jumps` against the exact EP rates of Markov networks, and on reversible ones."""

import numpy as np
import pytest
from scipy.special import rel_entr

import epcore as ep
import eplab
from eplab.systems.networks import Network, random_network, stalled_motor

RING = Network(np.array([[0, 2, 1], [1, 0, 2], [2, 1, 0]]), observed=np.arange(3))


def rate_of(states, times):
    jumps = eplab.Jumps(states, times)
    return jumps.per_time(ep.estimate(jumps))


def test_the_motor_is_stalled_and_dissipates():
    motor = stalled_motor()
    assert motor.entropy_production() == pytest.approx(1.2 * np.log(1.5) + 1.2 * np.log(9))
    states, times = motor.sample(50_000)
    steps = np.diff(states) % 3
    assert abs(np.mean(steps == 1) - np.mean(steps == 2)) < 0.03
    assert 50_000 / times[-1] == pytest.approx(7.7, rel=0.05)


@pytest.mark.parametrize("n_states", [3, 10, 50])
def test_a_markov_network_gives_nearly_its_rate(n_states):
    network = random_network(n_states, seed=1)
    rate = rate_of(*network.sample(100_000))
    assert 0.85 < rate.lower_limit / network.entropy_production() <= 1


def test_dwells_reveal_the_stalled_motor():
    motor = stalled_motor()
    jumps = eplab.Jumps(*motor.sample(100_000))
    fit = ep.estimate(jumps)
    assert "dwell" in fit.chosen
    assert 0.25 < jumps.per_time(fit).lower_limit / motor.entropy_production() < 1


def test_the_bound_holds_where_a_difference_of_two_does_not():
    """Each dwell gives the inner state away, and so tells of the jumps on both its sides."""
    motor = stalled_motor(fast=(1500, 500), slow=(0.5, 1.5), switching=(10, 0.01))
    jumps = eplab.Jumps(*motor.sample(50_000))
    visits = jumps.visits
    is_forward = (visits.target - visits.source) % 3 == 1
    counts = np.zeros((2, 2, 2))
    is_long = visits.dwell[:-1] > 0.005
    np.add.at(counts, tuple(np.array([is_forward[:-1], is_long, is_forward[1:]], int)), 1)
    shares = counts / counts.sum()
    singles = shares.sum(axis=(1, 2))
    difference = rel_entr(shares, shares.T[::-1, :, ::-1]).sum()
    difference -= rel_entr(singles, singles[::-1]).sum()
    exact = motor.entropy_production()
    assert difference / jumps.mean_dwell > 1.5 * exact
    assert 0.6 * exact < jumps.per_time(ep.estimate(jumps)).lower_limit < exact


def test_two_levels_show_a_hidden_cycle_in_the_order_of_their_dwells():
    rates = np.zeros((4, 4))
    for state, speed in enumerate([10, 10, 1, 1]):
        rates[state, [(state + 1) % 4, state - 1]] = speed * np.array([0.9, 0.1])
    channel = Network(rates, observed=np.array(["open", "shut", "open", "shut"]))
    assert 0 < rate_of(*channel.sample(20_000)).lower_limit < channel.entropy_production()


def test_reversible_networks_with_merged_states_give_no_limit():
    limits = []
    for seed in range(25):
        network = random_network(8, drive=0, seed=seed).seen_as(np.arange(8) % (2 + seed % 3))
        limits.append(rate_of(*network.sample(4000, seed)).lower_limit)
    assert np.count_nonzero(limits) <= 1


def test_runs_that_relax_to_equilibrium_give_no_steady_rate():
    line = Network(np.eye(6, k=1) + np.eye(6, k=-1), observed=np.arange(6))
    runs = [line.sample(8, seed) for seed in range(6000)]
    from_the_left = [run for run in runs if run[0][0] < 2]
    jumps = eplab.Jumps(*zip(*from_the_left, strict=True))
    fit = ep.estimate(jumps)
    assert fit.p_value < 1e-6 and fit.lower_limit == 0


def test_the_rounding_of_a_clock_decides_no_bin():
    states, times = stalled_motor().sample(10_000)
    frames = np.arange(int(30 * times[-1]))
    readings = states[times.searchsorted(frames / 30, "right") - 1]
    counted = ep.estimate(eplab.Jumps(readings, frames))
    timed = ep.estimate(eplab.Jumps(readings, np.round(frames / 30, 4)))
    assert counted.lower_limit > 0 and timed.value == pytest.approx(counted.value, rel=0.01)


def test_short_runs_count_their_censored_time():
    states, times = RING.sample(60_000)
    starts = np.arange(0, times[-1] - 2, 2)
    firsts = times.searchsorted(starts, "right") - 1
    ends = times.searchsorted(starts + 2)
    runs = [states[first:end] for first, end in zip(firsts, ends, strict=True)]
    clocks = [
        np.maximum(times[first:end] - start, 0)
        for first, end, start in zip(firsts, ends, starts, strict=True)
    ]
    jumps = eplab.Jumps(runs, clocks)
    assert jumps.mean_dwell == pytest.approx(1 / 3, rel=0.02)
    assert 0.85 < jumps.per_time(ep.estimate(jumps)).lower_limit / np.log(2) <= 1


def test_labels_repeats_and_the_unit_of_time_change_nothing():
    states, times = stalled_motor().sample(5000)
    plain = rate_of(states, times)
    words = np.array(["a", "b", "c"])[states].tolist()
    assert rate_of(words, times.tolist()) == plain
    assert rate_of([(state, "x") for state in states], times) == plain
    assert rate_of(states, 1000 * times).value == pytest.approx(plain.value / 1000)
    twice = eplab.Jumps(states.repeat(2)[:-1], times.repeat(2)[:-1])
    assert twice.per_time(ep.estimate(twice)) == plain


def test_a_run_given_twice_is_counted_once():
    states, times = random_network(6, drive=0).sample(5000)
    fit = ep.estimate(eplab.Jumps([states] * 3, [times] * 3))
    assert fit.lower_limit == 0 and "repeat earlier ones" in " ".join(fit.warnings)


def test_a_saved_estimate_scores_new_jumps(tmp_path):
    motor = stalled_motor()
    fit = ep.estimate(eplab.Jumps(*motor.sample(30_000)))
    eplab.save(fit, tmp_path / "fit.npz")
    fresh = eplab.Jumps(*motor.sample(30_000, seed=1))
    scores = eplab.load(tmp_path / "fit.npz").trajectory_ep(fresh)
    assert fit.unit == "jump" and abs(scores.mean() - fit.value) < 3 * fit.stderr
    assert scores.mean() > 0.5 * fit.value
    with pytest.raises(ValueError, match="other data"):
        fresh.per_time(fit)


@pytest.mark.parametrize(
    ("states", "times", "message"),
    [
        ([0, 1, 2], [0, 2, 1], "backwards, from 2 to 1, at position 2 of run 0"),
        ([0, 1, 2], [0, np.nan, 1], "time is missing"),
        ([0, None, 2], [0, 1, 2], "is missing"),
        ([0, 1, 2], [0, 1], "3 states and 2 times"),
        ([[0, 1]], [[0, 1], [0, 1]], "1 runs of states"),
        ([0, 0, 0], [0, 1, 2], "never changes"),
        ([0, 1, 2], [0, 0, 0], "No time passes"),
        ([0.0, 1.0], ["a", "b"], "states come first"),
        ([], [], "no states"),
    ],
)
def test_bad_input_names_its_cause(states, times, message):
    with pytest.raises(ValueError, match=message):
        eplab.Jumps(states, times)


def test_readings_at_uneven_times_give_no_arrow():
    """A walker on a line of four sites is reversible. It is read at random times, or evenly."""
    rng = np.random.default_rng(0)
    walk = rng.choice([-1, 1], 100_000).cumsum() % 6
    sites = np.minimum(walk, 6 - walk)
    entered = rng.exponential(size=len(sites)).cumsum()
    uneven = 10 + rng.exponential(size=90_000).cumsum()
    jumps = eplab.Jumps(sites[entered.searchsorted(uneven) - 1], uneven)
    fit = ep.estimate(jumps)
    assert fit.lower_limit == 0
    assert any("readings at uneven times" in warning for warning in fit.warnings)

    even = 10 + 0.7 * np.arange(90_000)
    assert not eplab.Jumps(sites[entered.searchsorted(even) - 1], even).warnings
