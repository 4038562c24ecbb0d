"""Each study on a system with a known answer, and on a negative control."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, sparse, stats
from scipy.special import rel_entr

import epcore as ep
import eplab
from epcore.systems.langevin import Langevin
from eplab.studies import cutting, reversed_at_random, shuffled_trials
from eplab.studies.clustering import cluster_test
from eplab.studies.fitting import tabulate
from eplab.systems.ramp import FieldRamp
from eplab.systems.spiking import SpikingNetwork

DT = 0.2


def vortex(speed):
    return Langevin([[-1, -speed], [speed, -1]])


def pairs(system, n, seed=0, **options):
    return ep.Correlations(system.series(n + 1, DT, seed), **options)


def transitions(observables):
    table = sparse.csr_matrix(observables.table).toarray()
    lag, segments = observables.lag, np.split(table, np.cumsum(observables.lengths)[:-1])
    return np.concatenate([np.hstack([rows[:-lag], rows[lag:]]) for rows in segments])


def close(table, exact, errors=4):
    """Within the errors, which must themselves be small enough to mean something."""
    stderr = np.asarray(table["stderr"])
    assert stderr.max() < 0.2 * np.max(exact)
    assert (abs(table["value"] - exact) < errors * stderr + 0.02 * np.max(exact)).all()


def presentable(study):
    json.dumps(study.to_dict(), allow_nan=False)
    assert study.figure().axes and "stderr" in study.table and "<table" in study._repr_html_()
    assert study.sentence[:20] in repr(study)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_pieces_hold_exactly_the_transitions_asked_for(container):
    rng = np.random.default_rng(0)
    for _ in range(10):
        segments = [container(rng.random((n, 3)) < 0.4) for n in (30, *rng.integers(1, 20, 6))]
        whole = ep.Correlations(segments, lag=int(rng.integers(1, 5)))
        first, last = np.sort(rng.choice(whole.n_samples, 2, replace=False))
        part = cutting.take(whole, np.arange(first, last), np.array([0, 2]))
        assert np.array_equal(transitions(part), transitions(whole)[first:last, [0, 2, 3, 5]])
        assert part.names == ("x0", "x2")


def test_compare_finds_a_known_difference(capsys):
    slow, fast = vortex(0.5), vortex(1.0)
    result = eplab.compare({"slow": pairs(slow, 9000), "fast": pairs(fast, 4000, 1)}, progress=True)
    exact = fast.entropy_production(DT) - slow.entropy_production(DT)
    assert abs(result.difference - exact) < 3 * result.stderr < exact
    assert result.interval[0] < result.difference < result.interval[1] and result.p_value < 1e-3
    assert result.table[["samples", "fits"]].to_numpy().tolist() == [[4000, 2], [4000, 1]]
    assert "higher in fast" in result.sentence and "compares lower bounds" in result.sentence
    assert "comparing" in capsys.readouterr().err
    presentable(result)


def test_compare_is_not_misled_by_length():
    network = SpikingNetwork(30, activity=0.2, drive=1.5)
    long, short = (ep.Correlations(network.sample(n, seed=n)) for n in (6001, 1501))
    whole, brief = ep.estimate(long), ep.estimate(short)
    assert whole.value - brief.value > 3 * np.hypot(whole.stderr, brief.stderr)
    result = eplab.compare({"long": long, "short": short})
    assert result.p_value > 0.05 and "No difference" in result.sentence


def test_compare_matches_the_variables():
    x = Langevin([[-1, -1, 0], [1, -1, 0], [0, 0, -1]]).series(4002, DT)
    wide = pd.DataFrame(x[:2001], columns=["a", "b", "idle"])
    narrow = pd.DataFrame(x[2001:, [1, 0]], columns=["b", "a"])
    named = eplab.compare({"wide": ep.Correlations(wide), "narrow": ep.Correlations(narrow)})
    assert named.table["fits"].tolist() == [1, 1] and named.p_value > 0.05
    close(named.table, vortex(1).entropy_production(DT))
    unnamed = eplab.compare(
        {k: ep.Correlations(t.to_numpy()) for k, t in enumerate([wide, narrow])}
    )
    assert unnamed.table["fits"].tolist() == [6, 1] and set(unnamed.fits["variables"]) == {2}


def test_groups_are_tested_across_subjects():
    speeds = np.array([0.5, 1.0, 1.5, 0.8])
    groups = {
        name: [pairs(vortex(speed + more), 1500, 10 * k + seed) for k, speed in enumerate(speeds)]
        for seed, (name, more) in enumerate({"before": 0, "after": 0.4}.items())
    }
    paired, unpaired = (eplab.compare(groups, paired=flag) for flag in (True, False))
    before, after = (paired.fits["value"][paired.fits["condition"] == name] for name in groups)
    assert paired.p_value == pytest.approx(stats.ttest_rel(after, before).pvalue)
    assert unpaired.p_value == pytest.approx(stats.ttest_ind(after, before, equal_var=False).pvalue)
    assert paired.p_value < 0.05 < unpaired.p_value
    presentable(paired)


def test_three_conditions_of_samples_allow_for_the_number_of_pairs():
    noise = np.random.default_rng(0).normal(size=(3, 2000, 1))
    result = eplab.compare(
        {k: ep.Samples(noise[k] + mean) for k, mean in enumerate([0.2, 0.2, 0.5])}
    )
    close(result.table, 2 * np.array([0.2, 0.2, 0.5]) ** 2)
    assert (result.differences["p_value"] < 0.05).tolist() == [False, True, True]
    alone = eplab.compare({0: ep.Samples(noise[0] + 0.2), 2: ep.Samples(noise[2] + 0.5)})
    assert 1.99 < result.differences["p_value"][1] / alone.p_value < 3.01


def test_what_cannot_be_studied_is_refused_with_a_remedy():
    x = vortex(1).series(400, DT)
    one, table = ep.Correlations(x), ep.Samples(x)
    for call, remedy in [
        (lambda: eplab.compare({"a": one}), "two or more"),
        (lambda: eplab.compare({"a": x, "b": x}), "Wrap each"),
        (lambda: eplab.compare({"a": one, "b": ep.Correlations(x, lag=2)}), "same class and lag"),
        (
            lambda: eplab.compare({"a": [one, pairs(vortex(0), 99)], "b": [one]}, paired=True),
            "paired=False",
        ),
        (lambda: eplab.compare({"a": table, "b": ep.Samples(x[:100])}), "from 100 samples"),
        (lambda: eplab.scan_lags(table), "Pass epcore.Correlations"),
        (lambda: eplab.scan_lags(one, [0.5]), "whole numbers"),
        (lambda: eplab.scan_lags(one, [300]), "At lag 300"),
        (lambda: eplab.control(one, "trials"), "repeated trials"),
        (lambda: eplab.where(one, ["A"]), "one label for each"),
        (lambda: eplab.where(one, fit=ep.estimate(one, "tur")), "Leave it out"),
        (lambda: eplab.when(one, points=50), "points="),
    ]:
        with pytest.raises((ValueError, TypeError), match=remedy):
            call()


@pytest.mark.parametrize("study", [eplab.control, eplab.where, eplab.when, eplab.flow_map])
def test_a_fit_from_other_data_is_refused(study):
    with pytest.raises(ValueError, match="other data"):
        study(pairs(vortex(0), 500), fit=ep.estimate(pairs(vortex(1), 500)))


def test_compare_reuses_only_the_fits_of_whole_recordings():
    both = {"long": pairs(vortex(0), 1000), "short": pairs(vortex(1), 500)}
    given = [replace(ep.estimate(each), value=9.0, _rate=None) for each in both.values()]
    assert (eplab.compare(both, fits=given).fits["value"] == 9).tolist() == [False, False, True]


def test_a_search_leaves_no_limit_that_its_p_value_does_not_support():
    fit = ep.estimate(pairs(vortex(1), 1000))
    table = tabulate([replace(fit, p_value=p) for p in (0.001, 0.02)], tests=5)
    assert table["lower_limit"].tolist() == [fit.lower_limit, 0] and fit.lower_limit > 0


def test_smoothed_noise_gives_no_finding_in_windows_or_between_conditions():
    findings = []
    for noise in np.random.default_rng(0).normal(size=(2, 1200, 6)):
        smooth, rough = (ndimage.gaussian_filter1d(noise, width, axis=0) for width in (6, 1))
        course = eplab.when(ep.Correlations(smooth), points=8)
        change = eplab.compare({1: ep.Correlations(smooth[:600]), 2: ep.Correlations(rough[600:])})
        findings += [course.table["lower_limit"].max() > 0, change.p_value < 0.05]
        assert "memory allows only" in " ".join(course.warnings)
    assert not any(findings)


def test_overlapping_epochs_count_once():
    x = vortex(1).series(1000, DT)
    epochs = ep.Correlations([x[start : start + 100] for start in range(0, 901, 25)])
    assert eplab.when(epochs, points=2).table["samples"].sum() == 999
    assert reversed_at_random(epochs).n_samples == 999
    assert eplab.compare({"a": epochs, "b": pairs(vortex(0), 2000)}).table["samples"][1] == 999


def test_centred_segments_are_not_centred_again_when_they_are_cut():
    trials = vortex(1).series(3000, DT).reshape(30, 100, 2) + np.arange(30)[:, None, None]
    centred = ep.Correlations(trials, centre_segments=True)
    chosen = np.flatnonzero(cutting.locate(centred)[1] == 7)
    assert np.array_equal(transitions(cutting.take(centred, chosen)), transitions(centred)[chosen])


def test_the_scan_finds_a_delay():
    x = np.random.default_rng(0).normal(size=(5000, 2))
    x[3:, 1] = 0.4 * x[:-3, 0] + np.sqrt(1 - 0.4**2) * x[3:, 1]
    rate = 0.4**2 / (1 - 0.4**2) / (3 * 0.01)
    scan = eplab.scan_lags(ep.Correlations(x), [1, 3, 6], step=0.01)
    assert (scan.best_lag, scan.rivals, scan.unit) == (3, (), "nats per second")
    close(scan.table, np.array([0, rate, 0]))
    assert rate / 2 < scan.lower_limit < min(rate, scan.best.lower_limit / 0.03)
    assert scan.table["lower_limit"].tolist() == [0, scan.lower_limit, 0]
    assert "3 steps (0.03 seconds)" in scan.sentence
    assert scan.p_value == pytest.approx(3 * scan.best.p_value, abs=0) and scan.p_value < 1e-6
    assert scan.table["control"].abs().max() < rate / 10
    presentable(scan)


def test_the_scan_of_reversible_data_finds_nothing():
    scan = eplab.scan_lags(pairs(vortex(0), 1000), control=False)
    assert scan.table["lag"].tolist() == [1, 2, 3, 4, 8]
    assert scan.p_value > 0.05 and scan.lower_limit == 0 and "No irreversibility" in scan.sentence


def test_reversing_keeps_every_transition_and_flips_odd_variables():
    x = np.random.default_rng(0).normal(size=(900, 2))
    whole = ep.Correlations([x[:500], x[500:502], x[502:]], lag=3, parity=[1, -1])
    forward = transitions(whole)
    backward = forward[:, [2, 3, 0, 1]] * [1, -1, 1, -1]
    found = {tuple(row) for row in transitions(reversed_at_random(whole))}
    kept, turned = (np.array([tuple(row) in found for row in rows]) for rows in (forward, backward))
    assert (kept ^ turned).all() and 0.3 < turned.mean() < 0.7


@pytest.mark.parametrize("kind", ["series", "spikes", "odd spins"])
def test_the_reversible_control_removes_the_arrow_of_time(kind):
    if kind == "series":
        observables = pairs(vortex(1), 4000)
    elif kind == "spikes":
        raster = SpikingNetwork(6, activity=0.25, drive=5).sample(6000)
        observables = ep.Correlations(sparse.csr_matrix(raster))
    else:
        biased = np.random.default_rng(0).random((4000, 2)) < 0.7
        observables = ep.Correlations(biased, parity=[1, -1])
    result = eplab.control(observables, repeats=1)
    assert abs(result.value) < 0.1 * result.excess and result.excess > 4 * result.excess_stderr
    presentable(result)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_the_shuffle_moves_whole_trials_within_each_stimulus(container):
    trials, stimuli = np.random.default_rng(0).random((12, 30, 3)) < 0.5, np.arange(12) % 2
    observables = ep.Correlations([container(trial) for trial in trials])
    table = shuffled_trials(observables, stimuli=stimuli).table
    shuffled = sparse.csr_matrix(table).toarray().reshape(trials.shape)
    source = (shuffled[:, None] == trials).all(axis=2).argmax(axis=1)
    assert (np.arange(12) == np.sort(source, axis=0).T).all()
    assert (stimuli == stimuli[source].T).all() and (source[:, 0] != source[:, 1]).any()


@pytest.mark.parametrize("locked", [True, False])
def test_the_shuffle_keeps_only_what_is_locked_to_the_stimulus(locked):
    rng = np.random.default_rng(0)
    phase = np.arange(21) * np.pi / 2 + (0 if locked else rng.uniform(0, 2 * np.pi, (200, 1)))
    trials = 0.8 * np.stack([np.cos(phase), np.sin(phase)], -1) + rng.normal(size=(200, 21, 2))
    result = eplab.control(ep.Correlations(trials), "trials", repeats=1)
    recording = result.table["value"][0]
    assert recording > 0.15
    assert result.value == pytest.approx(recording if locked else 0, abs=0.25 * recording)


def test_where_recovers_each_pairs_exact_part():
    drift = -np.eye(5)
    drift[1, 0], drift[0, 1], drift[3, 2], drift[2, 3] = 1, -1, 0.6, -0.6
    x = Langevin(drift).series(20_000, DT) * [1, 100, 1, 0.01, 1] + 7
    result = eplab.where(ep.Correlations(x), ["A", "A", "A", "B", "B"])
    strong, weak = (vortex(speed).entropy_production(DT) for speed in (1, 0.6))
    close(result.table, np.array([strong, strong, weak, weak, 0]) / 2)
    close(result.areas, np.array([strong, weak, 0]))
    assert result.areas["pairs"].tolist() == [3, 6, 1]
    for table in result.table, result.areas:
        assert table["value"].sum() == pytest.approx(result.fit.value, rel=1e-3)
    presentable(result)


def test_where_places_nothing_in_reversible_data():
    result = eplab.where(pairs(Langevin.random(4, asymmetry=0), 3000), list("AABB"))
    assert result.table["value"].abs().max() < 0.005 and "none to place" in result.sentence


def test_multipliers_cluster_by_true_areas_and_not_by_arbitrary_ones():
    networks = [SpikingNetwork(6, n_areas=1, activity=0.25, drive=5, seed=k) for k in range(2)]
    spikes = ep.Correlations(
        np.hstack([n.sample(8000, seed=k) for k, n in enumerate(networks)]), [1, 2]
    )
    fit = ep.estimate(spikes)
    true, mixed = (
        eplab.where(spikes, list(areas), fit=fit) for areas in ("AAAAAABBBBBB", "AB" * 6)
    )
    assert true.clustering > 2 and max(true.p_value, true.balanced_p_value) < 0.02
    assert mixed.p_value > 0.05 and "No clustering" in mixed.sentence
    assert true.areas["value"].sum() == pytest.approx(fit.value, rel=1e-3)
    assert abs(true.areas["value"][1]) < 0.15 * fit.value


def test_an_area_of_strong_units_is_not_taken_for_a_balanced_cluster():
    rng, area, alarms = np.random.default_rng(0), np.repeat([0, 1], 10), []
    for seed in range(100):
        noise = np.triu(np.abs(rng.normal(size=(20, 20))), 1)
        strength = (noise + noise.T) * np.outer(*[1 + 3 * area] * 2)
        alarms.append(np.array(cluster_test(strength, area, 39, seed)[1::2]) <= 0.05)
    plain, balanced = np.mean(alarms, axis=0)
    assert plain > 0.9 and balanced <= 0.11


def test_when_follows_a_drive_that_stops_and_turns_round():
    speeds = [1, 0, -1]
    segments = [vortex(speed).series(3001, DT, seed) for seed, speed in enumerate(speeds)]
    course = eplab.when(ep.Correlations(segments), points=3, step=DT, starts=[0, 1000, 5000])
    close(course.table, np.abs(speeds) * vortex(1).entropy_production(DT) / DT)
    assert course.table["start"].tolist() == pytest.approx([0, 1000, 5000])
    assert course.refitted and "2 of 3" in course.sentence and "falls" in course.sentence
    presentable(course)


def test_when_borrows_the_multipliers_where_windows_are_short():
    network = SpikingNetwork(10, activity=0.25, drive=4)
    course = eplab.when(ep.Correlations(network.sample(8001)), points=8)
    assert not course.refitted and "8 of 8" in course.sentence
    steady = replace(course, table=course.table.assign(value=course.table["value"].mean()))
    assert "do not differ" in steady.sentence
    assert course.table["value"].std() < 2 * course.table["stderr"].mean()
    assert course.table["value"].mean() == pytest.approx(network.entropy_production(), rel=0.3)


@pytest.mark.parametrize("trials", [False, True])
def test_when_finds_nothing_in_equilibrium(trials):
    x = vortex(0).series(4000, DT).reshape(400, 10, 2)
    course = eplab.when(ep.Correlations(x), trials=trials, points=3)
    assert course.table["value"].abs().max() < 0.02 and "No irreversibility" in course.sentence


def test_time_in_the_trial_gives_the_ep_plus_the_change_of_distribution():
    ramp = FieldRamp(field=1.5, n_steps=3, wait=0.5)
    paths = ramp.enumerate()[1].reshape([4] * 4)
    joints = [paths.sum(axis=tuple({0, 1, 2, 3} - {t, t + 1})) for t in range(3)]
    irreversibility = np.array([rel_entr(joint, joint.T).sum() for joint in joints])
    change = np.array([rel_entr(joint.sum(axis=0), joint.sum(axis=1)).sum() for joint in joints])
    assert (irreversibility - change).sum() == pytest.approx(ramp.entropy_production())

    runs = ep.Correlations(ramp.sample(20_000), terms=["cross", "same", "single"])
    close(eplab.when(runs, trials=True).table, irreversibility)


def test_time_in_the_trial_follows_a_trap_that_moves_out_and_back():
    memory, centres = 0.6, [0, 1, 1, -1, 0]
    rng = np.random.default_rng(0)
    x, means = [rng.normal(size=4000)], [0.0]
    for centre in centres:
        noise = np.sqrt(1 - memory**2) * rng.normal(size=4000)
        x.append(centre + memory * (x[-1] - centre) + noise)
        means.append(centre + memory * (means[-1] - centre))
    course = eplab.when(ep.Correlations(np.transpose(x)[:, :, None]), trials=True)
    close(course.table, np.diff(means) ** 2 / (1 - memory))


def test_the_studies_see_what_a_series_sees():
    rng = np.random.default_rng(0)
    angle = (0.15 + 0.5 * rng.normal(size=16_001)).cumsum() % (2 * np.pi)
    exact = 2 * 0.15**2 / 0.5**2
    table = np.column_stack([angle, rng.normal(size=len(angle))])
    series = eplab.Series(table, periods=[2 * np.pi, None])
    scan = eplab.scan_lags(series, [1])
    close(scan.table, exact)
    assert abs(scan.table["control"][0]) < 0.1 * exact
    places = eplab.where(series, fit=scan.best)
    close(places.table, np.array([exact, 0]))
    assert places.table["value"].sum() == pytest.approx(scan.best.value)
    close(eplab.when(series, points=2, fit=scan.best).table, exact)
    result = eplab.compare({"whole": series, "half": series.like(table[:8001])})
    close(result.table, exact)
