"""The lower limit holds for the true EP, however a laboratory recorded and prepared the data."""

import numpy as np
import pytest
from scipy import ndimage, signal

import epcore as ep
import eplab
from benchmarks.instruments import CASES, equilibrium, recorded
from epcore.inference.uncertainty import windows
from epcore.observables import leaks, segments, unsteady
from epcore.systems.langevin import Langevin
from eplab.systems.rotor import Rotor

EVERY_CASE = {name: draw for cases in CASES.values() for name, draw in cases.items()}


def fit_case(name, steps, seed=0, kind=ep.Correlations, **options):
    record = EVERY_CASE[name](steps, seed)
    return ep.estimate(kind(record.series, **options)), record.rate


def says(fit, phrase):
    return any(phrase in warning for warning in fit.warnings)


@pytest.mark.parametrize("name", CASES["smooth"])
def test_blur_and_inertia_leave_a_true_and_useful_limit(name):
    fit, exact = fit_case(name, 100_000)
    assert fit.value > 1.03 * exact
    assert 0.45 * exact < fit.lower_limit < exact
    assert fit.lower_limit < fit.rate < exact + 3 * fit.rate_stderr
    assert says(fit, "offset") == (fit.offset > 0.25)


@pytest.mark.parametrize("name", CASES["Markov"])
def test_markov_data_keep_their_limit(name):
    fit, _ = fit_case(name, 20_000)
    assert fit.lower_limit >= 0.9 * fit.interval[0]
    assert not says(fit, "offset")
    assert not says(fit, "no steady state")


@pytest.mark.filterwarnings("ignore::UserWarning")  # some of these get no verdict
@pytest.mark.parametrize("name", CASES["hard"] | CASES["driven"] | CASES["reversible"])
def test_the_limit_stays_below_the_truth(name):
    fit, exact = fit_case(name, 10_000)
    assert fit.lower_limit <= exact


@pytest.mark.parametrize(
    "name", ["vortex, exposed", "vortex, averaged, in trials", "padded with zeros", "mains hum"]
)
def test_series_too(name):
    fit, exact = fit_case(name, 10_000, kind=eplab.Series)
    assert fit.lower_limit <= exact < fit.interval[0]


@pytest.mark.parametrize("lag", [2, 4, [1, 2, 3]])
def test_the_rate_is_per_lag(lag):
    fit, exact = fit_case("vortex, Gaussian filter", 30_000, lag=lag)
    assert 0.3 < fit.lower_limit / (np.max(lag) * exact) < 1


@pytest.mark.parametrize("options", [{"method": "paper"}, {"bound": "tur"}, {"bound": "ko"}])
def test_every_method_and_bound_gives_a_rate(options):
    record = EVERY_CASE["vortex, Savitzky–Golay"](50_000, 0)
    fit = ep.estimate(ep.Correlations(record.series), **options)
    assert 0 < fit.lower_limit < record.rate < fit.interval[0]


@pytest.mark.parametrize("kind", [ep.Correlations, eplab.Series])
@pytest.mark.parametrize("lag", [4, [1, 4]])
def test_blur_is_seen_if_a_sample_fills_its_segment(kind, lag):
    record = EVERY_CASE["inertia"](20_000, 0)
    fit = ep.estimate(kind(record.series.reshape(-1, 5, 2), lag))
    assert 0 < fit.lower_limit < 4 * record.rate < fit.interval[0]
    assert says(fit, "offset")
    record = EVERY_CASE["vortex"](20_000, 0)
    fit = ep.estimate(kind(record.series.reshape(-1, 5, 2), lag))
    assert fit.lower_limit > 0.9 * fit.interval[0] > 0


@pytest.mark.parametrize("name", ["bead, 3 nats, half exposed", "bead, 5 nats, exposed"])
def test_blur_is_allowed_for_where_reversals_are_too_rare_to_show_it(name):
    fits = [fit_case(name, 10_000, seed) for seed in range(6)]
    assert all(0 < fit.lower_limit < exact for fit, exact in fits)
    assert any(fit.interval[0] > exact for fit, exact in fits)


def test_an_unwrapped_bead_gets_a_limit_from_a_short_record():
    fit, exact = fit_case("bead, exposed and averaged", 5000)
    assert 0.3 * exact < fit.lower_limit < exact


def test_many_unwrapped_beads_side_by_side():
    moves = np.random.default_rng(0).normal(0.1, 1, (10_000, 30))
    exact = 30 * 2 * 0.1**2
    assert 0.3 * exact < ep.estimate(ep.Correlations(moves.cumsum(axis=0))).lower_limit < exact


def test_the_slope_of_independent_gaussian_scores_is_their_mean():
    n, exact = 200_000, 0.05
    values = np.random.default_rng(0).normal(exact, np.sqrt(2 * exact), n)
    averaged = 3 * np.convolve(values, np.ones(3) / 3, "same")
    stretch = np.arange(n) * 40 // n
    sharp, blurred = (
        windows.Scores(s, stretch, np.bincount(stretch), 1) for s in (values, averaged)
    )
    assert windows.measure_blur(sharp, exact).shortest_window == 0
    assert windows.measure_blur(blurred, 3 * exact).shortest_window == 3
    for scores in sharp, blurred:
        slope = windows.slope(scores, 8)
        assert slope.value == pytest.approx(exact, abs=3 * slope.stderr)
        assert slope.stderr < 0.05 * exact


def test_blur_is_seen_even_if_no_reversal_is():
    record = EVERY_CASE["bead, 3 nats, low-pass"](20_000, 0)
    wrapped = ep.Correlations(record.series, terms="single")
    fit = ep.estimate(wrapped)
    assert (fit.held_out.scores > 0).mean() > 0.999
    assert fit.lower_limit < record.rate < fit.value


def test_independent_samples_keep_their_meaning():
    rows = ndimage.uniform_filter1d(np.random.default_rng(0).normal(0.2, 1, 20_000), 3)
    fit = ep.estimate(ep.Samples(rows))
    assert (fit.rate, fit.rate_interval, fit.offset) == (fit.value, fit.interval, 0)
    assert fit.lower_limit == fit.interval[0] > 0


def test_pairs_are_taken_as_they_are_unless_cut_from_a_smooth_record():
    fit = ep.estimate(ep.Correlations(Langevin([[-1, 1], [-1, -1]]).pairs(5000, 0.3)))
    assert fit.rate == fit.value
    record = EVERY_CASE["vortex, Gaussian filter"](20_000, 0)
    pairs = np.stack([record.series[:-1], record.series[1:]], axis=1)
    assert 0 < ep.estimate(ep.Correlations(pairs)).lower_limit < record.rate


@pytest.mark.parametrize(
    "name, cause",
    [
        ("less a baseline", "end otherwise than they start"),
        ("trap on a ramp", "end otherwise than they start"),
        ("trap on a circle", "strict period"),
        ("neurons under a periodic stimulus", "strict period"),
        ("3 rows from one origin", "end otherwise than they start"),
    ],
)
def test_a_record_with_no_steady_state_says_so(name, cause):
    fit, _ = fit_case(name, 10_000)
    assert says(fit, cause)
    assert fit.rate == fit.lower_limit == 0 < fit.interval[0]


def test_boundary_terms_match_the_exact_bound():
    """Each pair starts at variance 1 and ends at 1.1, with a covariance of 0.9."""
    covariance = np.array([[1, 0.9], [0.9, 1.1]])
    pairs = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 400_000)
    exact = np.trace(np.linalg.solve(covariance[::-1, ::-1], covariance)) / 2 - 1
    found = unsteady.measure(*segments.joined(pairs[:, :, None]), lag=1)
    assert found.ends / unsteady.MARGIN == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize("kind, share", [(ep.Correlations, 0.6), (eplab.Series, 0.4)])
def test_a_motor_from_a_common_origin_keeps_its_current(kind, share):
    tracks = np.random.default_rng(0).normal(0.3, 1, (400, 50, 1)).cumsum(axis=1)
    exact = 2 * 0.3**2
    assert share * exact < ep.estimate(kind(tracks)).lower_limit < exact


def test_a_noisy_oscillator_has_no_strict_period():
    series = Langevin([[-0.02, 1], [-1, -0.02]]).series(20_000, 0.3)
    assert unsteady.measure(*segments.joined(series), lag=1) == unsteady.Unsteady()


def test_a_period_that_is_too_faint_for_any_one_neuron():
    phase = 0.3 * np.arange(20_000)[:, None] + np.arange(200)
    draws = np.random.default_rng(0).random(phase.shape)
    fit = ep.estimate(ep.Correlations(draws < 0.1 + 0.04 * np.sin(phase)))
    assert fit.lower_limit == 0 < fit.interval[0]


def test_a_rhythm_that_neurons_share_is_no_strict_period():
    rhythm = Langevin([[-0.02, 0.3], [-0.3, -0.02]]).series(20_000, 1.0)
    drive = rhythm / rhythm.std() @ np.random.default_rng(0).normal(size=(2, 50))
    spikes = np.random.default_rng(1).random(drive.shape) < 0.2 + 0.05 * drive
    assert ep.Correlations(spikes).unsteady(1).period == 0


@pytest.mark.parametrize("kind", [ep.Correlations, eplab.Series])
@pytest.mark.parametrize("n_epochs, length", [(20, 1000), (80, 250), (400, 50), (12, 300)])
def test_hum_whose_phase_differs_from_epoch_to_epoch(kind, n_epochs, length):
    epochs = EVERY_CASE["mains hum"](n_epochs * length, 0).series.reshape(n_epochs, length, -1)
    fit = ep.estimate(kind(np.random.default_rng(0).permutation(epochs)))
    assert fit.lower_limit == 0 < fit.interval[0]
    assert says(fit, "strict period")


def test_hum_in_smoothed_epochs_with_a_frequency_that_wanders():
    rng = np.random.default_rng(0)
    noise = ndimage.gaussian_filter1d(rng.normal(size=(80, 350, 3)), 2, axis=1)[:, 50:-50]
    frequency = 2 * np.pi * rng.normal(50, 0.03, (80, 1, 1)) / 250
    phase = frequency * np.arange(250)[:, None] + rng.uniform(0, 2 * np.pi, (80, 1, 1))
    fit = ep.estimate(ep.Correlations(noise + 0.2 * np.sin(phase + np.arange(3))))
    assert fit.lower_limit == 0 < fit.interval[0]


@pytest.mark.parametrize("kind", [ep.Correlations, eplab.Series])
def test_hum_that_wanders_through_an_unbroken_record(kind):
    fit, _ = fit_case("wandering hum", 30_000, kind=kind)
    assert fit.lower_limit == 0 < fit.interval[0]
    assert says(fit, "strict period")


def test_hum_that_starts_late_in_a_long_record():
    series = EVERY_CASE["mains hum"](100_000, 0).series
    clean = recorded(equilibrium, 0.1)(100_000, 0).series
    series[:50_000] = clean[:50_000]
    assert unsteady.measure(*segments.joined(series), lag=1).period > 0.01
    assert unsteady.measure(*segments.joined(clean), lag=1).period < 0.001


def test_a_periodic_stimulus_with_another_phase_in_each_trial():
    trials = EVERY_CASE["neurons under a periodic stimulus"](20_000, 0).series.reshape(200, 100, -1)
    fit = ep.estimate(ep.Correlations(np.random.default_rng(0).permutation(trials)))
    assert fit.lower_limit == 0 < fit.interval[0]


@pytest.mark.parametrize("noise", [0, 1])
def test_a_free_rhythm_in_epochs_keeps_its_rate(noise):
    rhythm = Langevin([[-0.01, 0.3], [-0.3, -0.01]]).series(25_000, 1.0)
    rng = np.random.default_rng(0)
    seen = rhythm / rhythm.std() + noise * rng.normal(size=rhythm.shape)
    pairs = ep.Correlations(rng.permutation(seen.reshape(100, 250, 2)))
    assert pairs.unsteady(1).period < 0.01 * ep.estimate(pairs).value


def test_discrete_trials_that_relax_from_one_state():
    rng = np.random.default_rng(0)
    weights = rng.lognormal(size=(8, 8))
    weights = weights + weights.T + 20 * np.eye(8)  # symmetric, and so reversible
    thresholds = (weights / weights.sum(axis=1, keepdims=True)).cumsum(axis=1)
    states = np.full((800, 10), 4)
    for t in range(1, 10):
        states[:, t] = (rng.random((800, 1)) > thresholds[states[:, t - 1]]).sum(axis=1)
    fit = ep.estimate(eplab.Series(states[:, :, None]))
    assert fit.lower_limit == 0 < fit.interval[0]


@pytest.mark.parametrize("parity", [[1, 1], [1, -1]])
def test_a_position_beside_its_own_difference(parity):
    x = Langevin([[-1]]).series(5000, 0.1)[:, 0]
    table = np.column_stack([x[1:], np.diff(x)]).round(4)
    fit = ep.estimate(ep.Correlations(table, parity=parity))
    assert fit.lower_limit == 0
    assert says(fit, "Leave out derived variables")


@pytest.mark.parametrize("kind", [ep.Correlations, eplab.Series])
@pytest.mark.parametrize("name", ["smoothed, less a baseline", "vortex in trials"])
def test_trials_that_were_joined_end_to_end(name, kind):
    fit = ep.estimate(kind(np.concatenate(EVERY_CASE[name](40_000, 0).series)))
    assert fit.lower_limit == 0 < fit.interval[0]
    assert says(fit, "once in every 20 rows")


def test_a_shift_of_level_is_no_join_of_trials():
    for seed in range(50):
        series = Langevin([[-1]]).series(200, 0.1, seed)
        series[100:] += 50
        assert not leaks.joined_trials(*segments.joined(series))


DERIVED = {
    "a rounded velocity": lambda x: np.column_stack([x[1:], 10 * np.diff(x[:, 0])]).round(2),
    "a central difference": lambda x: np.column_stack([x, np.gradient(x[:, 0])])[1:-1],
    "a fitted slope": lambda x: np.column_stack([x, signal.savgol_filter(x[:, 0], 9, 2, 1)])[4:-4],
    "a longer one": lambda x: np.column_stack([x, signal.savgol_filter(x[:, 0], 21, 3, 1)])[10:-10],
    "a speed": lambda x: np.column_stack([x[1:], np.linalg.norm(np.diff(x, axis=0), axis=1)]),
    "a delayed copy": lambda x: np.column_stack([x[3:], x[:-3, 0]]),
}


@pytest.mark.parametrize("name", DERIVED)
def test_other_derived_variables(name):
    table = DERIVED[name](Langevin(-np.eye(2)).series(5000, 0.1))
    assert "x2 are tied" in ep.Correlations(table).objection()
    assert ep.estimate(ep.Correlations(table)).lower_limit == 0


def test_what_is_no_tie():
    positions = Langevin(-np.eye(2)).series(5000, 0.1)
    assert not ep.Correlations(
        DERIVED["a central difference"](positions), parity=[1, 1, -1]
    ).objection()
    assert not ep.Correlations(np.column_stack([positions, positions.sum(axis=1)])).objection()
    oscillator = Langevin([[-0.02, 1], [-1, -0.02]]).series(5000, 0.3)  # 30 nats a step
    assert not ep.Correlations(oscillator).objection()


def test_series_counts_resampled_pairs_once():
    pairs = Langevin(-np.eye(3)).pairs(3000, 0.1)
    resampled = pairs[np.random.default_rng(0).integers(len(pairs), size=len(pairs))]
    fit = ep.estimate(eplab.Series(resampled))
    assert fit.lower_limit == 0
    assert says(fit, "repeat earlier ones")


def test_a_coarsely_digitised_signal_that_was_detrended():
    levels = np.round(0.5 * Langevin([[-1]]).series(8000, 0.1) + np.linspace(0, 1, 8000)[:, None])
    fit = ep.estimate(ep.Correlations(signal.detrend(levels, axis=0)))
    assert fit.lower_limit == 0
    assert leaks.detrended_levels(signal.detrend(levels, axis=0), ["x"])
    assert not leaks.detrended_levels(levels, ["x"])
    assert not leaks.detrended_levels(ndimage.gaussian_filter1d(levels, 3, axis=0), ["x"])


def test_near_copies_are_told_from_distinct_segments():
    series = Langevin(-np.eye(12)).series(6000, 0.2)
    rereferenced = series - series.mean(axis=1, keepdims=True)

    def epochs(hop):
        cut = np.array([series[start : start + 100] for start in range(0, 5900, hop)])
        return signal.sosfiltfilt(signal.butter(2, [0.05, 0.5], "band", output="sos"), cut, axis=1)

    exact = [series[start : start + 100] for start in range(0, 5900, 25)]

    for copied in epochs(25), [series, rereferenced]:
        assert "nearly repeat" in ep.Correlations(copied).objection()
    for distinct in epochs(100), exact, [series[:3000], rereferenced[3000:]]:
        assert not ep.Correlations(distinct).objection()


def test_the_memory_of_the_reverse_side_counts():
    rng = np.random.default_rng(0)
    slow = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(5000, 10)), axis=0)
    fit = ep.estimate(ep.Samples(rng.normal(size=(5000, 10)), slow))
    assert fit.memory >= 10
    assert fit.lower_limit == 0


def test_everything_per_second_comes_from_the_rate(tmp_path):
    record = EVERY_CASE["vortex, Savitzky–Golay"](20_000, 0)
    exact = 100 * record.rate
    analysis = eplab.estimate_file(record.series, sample_rate=100)
    assert analysis.per_second["value"] == pytest.approx(100 * analysis.estimate.rate)
    assert 0.3 * exact < analysis.per_second["lower_limit"] < exact
    assert "offset" in analysis.summary()
    assert "skew between channels" in analysis.summary()

    pairs = analysis.observables
    scan = eplab.scan_lags(pairs, [1, 2, 4], step=0.01, control=False)
    assert 0.3 * exact < scan.lower_limit < exact
    assert (scan.table["value"] < 1.2 * exact).all()
    course = eplab.when(pairs, points=2, step=0.01)
    assert course.table["value"].between(0.4 * exact, 1.3 * exact).all()
    sharp = ep.Correlations(EVERY_CASE["vortex"](20_000, 1).series)
    assert abs(eplab.compare({"sharp": sharp, "smooth": pairs}).difference) < 0.5 * record.rate

    eplab.save(analysis.estimate, tmp_path / "fit.npz")
    assert eplab.load(tmp_path / "fit.npz").to_dict() == analysis.estimate.to_dict()


def test_runs_that_drain_through_a_one_way_step(shared_data):
    path = shared_data.parent / "cases/one_way_states.npy"
    fit = eplab.estimate_file(path, axes="trial,time").estimate
    assert says(fit, "never reversed")
    assert says(fit, "no steady state")


@pytest.mark.parametrize("kind", [ep.Correlations, eplab.Series])
def test_separate_pairs_do_not_count_the_flip_of_their_velocities(kind):
    rotor = Rotor(0.3)
    fit = ep.estimate(kind(rotor.sample(5000, window=2, dt=0.2), parity=[1, 1, -1, -1]))
    true_ep = 0.2 * rotor.entropy_production_rate()
    assert fit.interval[0] > 5 * true_ep
    assert fit.lower_limit <= fit.rate <= true_ep
    assert says(fit, "Flipping the odd variables")


@pytest.mark.parametrize("two_valued", [False, True])
def test_a_flip_that_leaves_the_steady_state_alone_costs_separate_pairs_nothing(two_valued):
    pairs = Langevin([[-1, 2, 0], [-2, -1, 0], [0, 0, -1]]).pairs(20_000, 0.05)
    fit = ep.estimate(ep.Correlations(pairs > 0 if two_valued else pairs, parity=[1, 1, -1]))
    assert fit.lower_limit > 0.9 * fit.interval[0] > 0


def test_comparing_two_fits_that_found_nothing_at_all():
    def noise(seed):
        return ep.Correlations(np.random.default_rng(seed).normal(size=(100, 3)))

    records = (noise(seed) for seed in range(2000))
    blank = (data for data in records if ep.estimate(data).stderr == 0)
    found = eplab.compare({"a": next(blank), "b": next(blank)})
    assert (found.difference, found.p_value) == (0, 1)
    assert found.interval[0] < -0.05 and found.interval[1] > 0.05


@pytest.mark.parametrize("paired", [False, True])
def test_comparing_groups_in_which_every_rate_is_zero(paired):
    records = [ep.Correlations(EVERY_CASE["trap on a circle"](3000, k).series) for k in range(4)]
    found = eplab.compare({"a": records[:2], "b": records[2:]}, paired=paired)
    assert not found.fits["value"].any()
    assert (found.difference, found.p_value) == (0, 1)
