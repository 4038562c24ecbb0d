"""What the studies and the report say, and that it agrees with their numbers."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import epcore as ep
import eplab
from benchmarks.instruments import CASES
from epcore.systems.langevin import Langevin
from eplab.studies import comparison, lags
from eplab.studies.methods import methods
from eplab.studies.page import page
from eplab.studies.report import make_report
from eplab.studies.study import as_rates
from eplab.studies.time_scale import TimeScale
from eplab.studies.verdict import INSTRUMENT, verdict
from eplab.studies.wording import number, with_error

pytestmark = pytest.mark.filterwarnings("ignore:.*(verdict|memory|wanders)")
STEP = 0.2


def vortex(speed, n, seed=0):
    return Langevin([[-1, -speed], [speed, -1]]).series(n, STEP, seed)


def slow(seed=0):
    """Smoothed noise with only a few independent stretches."""
    noise = np.random.default_rng(seed).normal(size=(1200, 6))
    return ndimage.gaussian_filter1d(noise, 80, axis=0)


def untested(fit):
    undecided = {"limited_by": "memory", "no_verdict": "The record is too short.", "p_value": 1.0}
    return replace(fit, interval=(0.0, fit.interval[1]), **undecided)


def report_of(recordings, **options):
    read = {name: {name: eplab.read(x, sample_rate=1 / STEP)} for name, x in recordings.items()}
    return make_report(read, **{"terms": "pairs"} | options)


def text_of(report):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page(report), flags=re.S))


def assert_gives_no_verdict(text):
    assert "No verdict" in text and "too short for its memory" in " ".join(text.split())
    assert not re.search(r"p = 1\b|No (irreversibility|difference)|finds no|none to place", text)


@pytest.fixture(scope="module")
def report():
    trials = vortex(1, 3000).reshape(20, 150, 2)
    return report_of({"stirred": trials, "calm": vortex(0, 1500, 1)}, lags=[2, 3])


@pytest.fixture(scope="module")
def text(report):
    return text_of(report)


@pytest.mark.parametrize(
    "study",
    [
        lambda data: eplab.scan_lags(data, [1, 2]),
        lambda data: eplab.control(data, repeats=1),
        lambda data: eplab.compare({"a": data, "b": ep.Correlations(slow(1))}),
        eplab.where,
        eplab.when,
        eplab.flow_map,
    ],
)
def test_every_study_of_too_short_a_record_gives_no_verdict(study):
    data = ep.Correlations(slow())
    assert ep.estimate(data).limited_by == "memory"
    result = study(data)
    assert not result.has_verdict and result.to_dict()["has_verdict"] is False
    assert_gives_no_verdict(result.sentence)
    if "limited_by" in result.table:
        assert "no verdict" in repr(result) and "no verdict</td>" in result._repr_html_()
        legend = result.figure().axes[0].get_legend()
        assert [text.get_text() for text in legend.get_texts()].count("no verdict") == 1


def test_the_report_of_too_short_a_record_gives_no_verdict():
    report = report_of({"slow": slow()}, lags=[1, 2])
    assert verdict(report.sections[0]).headline.startswith("No verdict")
    assert_gives_no_verdict(text_of(report))
    assert_gives_no_verdict(repr(report))


@pytest.mark.parametrize("side", ["calm", "stirred"])
def test_an_untested_fit_on_either_side_makes_no_difference_significant(side):
    data = {"calm": vortex(0, 1500), "stirred": vortex(1, 1500, 1), "fast": vortex(2, 1500, 2)}
    conditions = {name: ep.Correlations(x) for name, x in data.items()}
    assert (eplab.compare(conditions).differences["p_value"] < 0.05).all()
    result = eplab.compare(conditions, fits=[untested(ep.estimate(conditions[side]))])
    assert result.p_value == 1 and result.interval[0] <= 0 <= result.interval[1]
    pairs = result.differences
    involved = (pairs["first"] == side) | (pairs["second"] == side)
    assert ((pairs["p_value"] < 0.05) == ~involved).all()
    assert f"the record of {side} is too short" in result.sentence


def test_an_untested_subject_is_named(monkeypatch):
    groups = {
        name: [ep.Correlations(vortex(speed, 600, seed + 10 * speed)) for seed in range(3)]
        for name, speed in {"calm": 0, "stirred": 2}.items()
    }

    def estimate(data, **options):
        fit = ep.estimate(data, **options)
        return untested(fit) if data is groups["calm"][1] else fit

    assert eplab.compare(groups).p_value < 0.05
    monkeypatch.setattr(comparison, "estimate", estimate)
    result = eplab.compare(groups)
    assert result.p_value == 1 and "subject 1 of calm" in result.sentence


@pytest.mark.parametrize("speed", [0, 1])
def test_a_scan_says_which_lags_could_not_be_tested(speed, monkeypatch):
    def estimate(data, *arguments, **options):
        fit = ep.estimate(data, *arguments, **options)
        return untested(fit) if data.lag == 2 else fit

    monkeypatch.setattr(lags, "estimate", estimate)
    scan = eplab.scan_lags(ep.Correlations(vortex(speed, 1500)), [1, 2], control=False)
    assert scan.has_verdict == bool(speed) and scan.best_lag == (1 if speed else 2)
    assert re.search("(?i)no verdict:? at lag 2", scan.sentence) and scan.rivals == ()


def test_a_lag_without_a_limit_is_not_as_good(monkeypatch):
    data = ep.Correlations(vortex(1, 1500))
    assert eplab.scan_lags(data, [1, 2], control=False).rivals

    def estimate(data, *arguments, **options):
        fit = ep.estimate(data, *arguments, **options)
        return replace(fit, p_value=0.04) if data.lag == 2 else fit

    monkeypatch.setattr(lags, "estimate", estimate)
    scan = eplab.scan_lags(data, [1, 2], control=False)
    assert scan.table["lower_limit"][1] == 0 and "as good" not in scan.sentence


def test_windows_count_only_with_a_limit_and_the_lowest_is_named():
    course = eplab.when(ep.Correlations(vortex(1, 3001)), points=3)

    def sentence(**columns):
        return replace(course, table=course.table.assign(**columns)).sentence

    said = sentence(p_value=1e-6, value=[1, 9, 0.1], stderr=0.1, lower_limit=[0.5, 0, 0])
    assert "1 of 3 windows" in said and "highest from step 0 to 1,000, at 1 ± 0.1" in said
    assert "lowest window, from step 2,000 to 3,000, it falls to 0.1 ± 0.1" in said
    assert "zero in each of 3 windows" in sentence(p_value=1e-6, lower_limit=0.0)
    said = sentence(p_value=1.0, lower_limit=0.0, limited_by=["", "", "memory"])
    assert "any of 2 windows" in said and "no verdict on 1 window" in said


@pytest.mark.parametrize(
    "limit, p_value, headline",
    [
        (1.5, 0.001, "At least 1.5 nats per second, with 97.5% confidence"),
        (0.0, 0.001, "Irreversible, but the lower limit on entropy production is zero"),
        (0.0, 0.2, "No irreversibility detected: the lower limit is zero"),
    ],
)
def test_the_headline_follows_the_limit_and_the_p_value(report, limit, p_value, headline):
    section = report.sections[0]
    found = verdict(
        replace(section, scan=replace(section.scan, lower_limit=limit, p_value=p_value))
    )
    assert found.headline == headline
    assert found.condition == (INSTRUMENT if p_value < 0.05 else "")


def test_the_page_has_one_unit_and_one_limit(report, text):
    section = report.sections[0]
    assert "per transition" not in text and "per transition" not in repr(report)
    assert "2 steps (0.4 seconds)" in text and INSTRUMENT in text
    assert section.scan.table["lower_limit"].max() == section.scan.lower_limit > 0
    fit, duration = section.scan.best, section.scan.best_lag * STEP
    bound = with_error(fit.value / duration, fit.stderr / duration)
    for topic in "where", "flow", "trial_shuffle":
        assert f"{bound} nats per second" in section.studies_as_rates[topic].sentence
    assert f"{number(report.comparison.difference / 0.4)} nats per second" in text


def test_rates_change_every_number_in_nats_and_no_other(report):
    scale, studies = TimeScale.of(0.25), report.sections[0].studies
    places, flow, shuffle, change = (
        as_rates(study, scale, steps=2)
        for study in (
            studies["where"],
            studies["flow"],
            studies["trial_shuffle"],
            report.comparison,
        )
    )
    assert places.table["value"].sum() == pytest.approx(2 * places.fit.value, rel=1e-3)
    assert flow.table["ep"].sum() == pytest.approx(flow.total) == 2 * flow.fit.value
    assert flow.table["vx"].equals(studies["flow"].table["vx"])
    assert shuffle.excess == pytest.approx(shuffle.table["value"][0] - shuffle.value)
    assert change.interval == tuple(change.differences.loc[0, ["low", "high"]])
    assert change.interval[0] == 2 * report.comparison.interval[0]
    assert change.p_value == report.comparison.p_value


def test_the_json_keeps_its_numbers_per_transition_and_has_the_pages_sentences(report, text):
    stirred = report.to_dict()["recordings"][0]
    assert stirred["where"]["unit"] == "nats per transition"
    assert stirred["where"]["total"] == stirred["best"]["value"]
    assert stirred["where"]["sentence"] in text and stirred["verdict"]["headline"] in text


def test_a_plain_density_is_called_one(report):
    stirred, calm = (section.studies["flow"].figure() for section in report.sections)
    assert [ax.get_title() for ax in calm.axes] == ["Density (no flow is resolved)"]
    assert "Share of the bound" in [ax.get_title() for ax in stirred.axes]


def test_the_methods_give_the_size_the_step_the_clipping_and_the_artefacts():
    x = vortex(1, 3000)
    x[500::500] = 1e4 * np.arange(1, 6)[:, None]  # equal ones would be read as a missing code
    report = report_of({"beads": x}, lags=[1])
    fit, said = report.sections[0].scan.best, " ".join(methods(report))
    assert fit.set_aside >= 10
    for part in "3,000 time steps", "2,999 transitions", "was 0.2 seconds", f"{fit.set_aside} (0.":
        assert part in said
    assert f"size of {number(abs(fit.held_out.scores).max())} nats" in said


def test_the_report_says_why_the_estimate_command_finds_less():
    x = np.random.default_rng(0).normal(size=(4000, 3))
    x[1:, 2] = abs(x[1:, 2]) * np.sign(x[:-1, 0] * x[:-1, 1] + 0.5 * x[1:, 2])  # no pair shows it
    assert eplab.estimate_file(x).estimate.lower_limit == 0
    report = report_of({"triple": x}, lags=[1], terms=None)
    assert report.sections[0].scan.lower_limit > 0
    assert "finds a limit of zero" in repr(report) and "--terms auto --lag 1" in repr(report)
    agreeing = report_of({"vortex": vortex(1, 800)}, lags=[1], terms=None)
    assert verdict(agreeing.sections[0]).discrepancy == ""


def test_the_report_claims_no_rate_anywhere_for_trials_less_their_baseline():
    trials = CASES["reversible"]["less a baseline"](10_000, 0).series
    recording = eplab.read(trials, axes="trial,time,variable")
    report = make_report({"a": {"a": recording}}, lags=[1], terms="pairs")
    text = text_of(report)
    assert "no lag gives a steady rate" in text
    assert "this irreversibility can exceed the heat" in text
    assert "0 ± 0 " not in text


def test_the_report_of_a_smooth_record_with_areas_gives_one_rate_and_one_error():
    series = CASES["smooth"]["vortex, Gaussian filter"](10_000, 0).series
    recording = replace(eplab.read(series), areas=["V1", "V2"])
    report = make_report({"a": {"a": recording}}, lags=[1], terms="pairs")
    assert "Which pairs" in text_of(report)
    (section,) = report.sections
    fit = section.analysis.estimate
    places = section.studies_as_rates["where"]
    assert (places.total, places.total_stderr) == pytest.approx((fit.rate, fit.rate_stderr))
    assert fit.rate < fit.value / 2


def test_the_command_says_no_verdict():
    with pytest.warns(ep.NoVerdictWarning):
        summary = eplab.estimate_file(slow()).summary()
    assert summary.startswith("No verdict")
    assert "at least 0 " not in summary and "reversibility: 1" not in summary
