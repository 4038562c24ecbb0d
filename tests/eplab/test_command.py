"""The command and `estimate_file`, from a file to an answer that is known."""

import json
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from format_files import VORTEX_EP, cell, vortex

import epcore as ep
import eplab
from epcore.systems.langevin import Langevin
from eplab._files import atomic_path
from eplab._options import Options, as_flags
from eplab.analysis import observables_of
from eplab.cli import main

CYCLE_EP = 0.2 * np.log(3)


@pytest.fixture
def cycle(tmp_path):
    moves = np.random.default_rng(0).choice([1, -1, 0], 10_001, p=[0.3, 0.1, 0.6])
    states = np.array(["$rest", "walk$_", r"$\groom$"])[moves.cumsum() % 3]
    table = pd.DataFrame({"time (ms)": 20 * np.arange(len(states)), "state": states})
    table.to_csv(tmp_path / "cycle.csv", index=False)
    return tmp_path / "cycle.csv"


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main(["estimate", *map(str, arguments)]), *capsys.readouterr()

    return run


def stop(value):
    """Ends the command before any estimate, and has it print `value`."""
    raise ValueError(repr(value))


def test_labels_recover_the_ep_of_a_cycle(run, cycle):
    status, out, _ = run(cycle, "--json")
    report = json.loads(out)
    assert status == 0
    assert abs(report["value"] - CYCLE_EP) < 3 * report["stderr"] < 0.05
    assert report["interval"][0] < report["value"] < report["interval"][1]
    assert report["p_value"] < 1e-6
    assert (report["units"], report["transitions"], report["path"]) == (3, 10_000, "sparse")
    assert report["per_second"]["value"] == pytest.approx(report["value"] / 0.02)


def test_options_reach_the_estimator(run, cycle):
    options = ["--lag", "2", "--bound", "newton", "--method", "paper", "--seed", "3", "--json"]
    report = json.loads(run(cycle, *options)[1])
    fit = ep.estimate(ep.Correlations(eplab.read(cycle).segments, lag=2), "newton", "paper", 3)
    assert (report["value"], report["transitions"]) == (fit.value, 9_999)
    assert report["per_step"]["value"] == fit.rate / 2
    assert report["per_second"]["interval"] == pytest.approx(np.divide(fit.rate_interval, 0.04))


def test_text_report(run, cycle):
    out = run(cycle)[1]
    limit = json.loads(run(cycle, "--json")[1])["per_second"]["lower_limit"]
    assert out.startswith(f"Entropy production is at least {limit:.4g} nats per second")
    assert 0.8 * CYCLE_EP / 0.02 < limit < CYCLE_EP / 0.02
    for part in "3 states", "nats per step", "nats per second", "95% interval", "p-value":
        assert part in out
    out = run(cycle, "--ignore-time")[1]
    assert "nats per step" in out and "per second" not in out


def test_outputs_are_written_and_never_replaced_unasked(run, cycle, tmp_path):
    paths = [tmp_path / name for name in ("a.json", "a.png", "a.npz")]
    options = ["--json-file", paths[0], "--figure", paths[1], "--save", paths[2]]
    assert run(cycle, *options)[0] == 0
    report, fit = json.loads(paths[0].read_text()), eplab.load(paths[2])
    assert (fit.value, fit.metadata, fit.theta.shape) == (report["value"], report, (3, 3))
    assert paths[1].read_bytes().startswith(b"\x89PNG")
    assert set(tmp_path.iterdir()) == {cycle, *paths}

    paths[0].write_text("mine")
    status, out, err = run(tmp_path / "not even read.csv", *options)
    assert (status, out, paths[0].read_text()) == (1, "", "mine") and "--overwrite" in err
    assert run(cycle, *options[:2], "--overwrite")[0] == 0
    assert json.loads(paths[0].read_text()) == report


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o444, 0o664])
def test_a_file_that_is_overwritten_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "a.json"
    path.write_text("old")
    path.chmod(mode)
    with atomic_path(path, overwrite=True) as temporary:
        temporary.write_text("new")
        assert temporary.stat().st_mode & 0o077 == 0
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", mode)


def test_a_failed_write_leaves_no_file_and_keeps_the_answer(run, cycle, tmp_path, monkeypatch):
    def full_disk(self, path, **_):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full_disk)
    status, out, err = run(cycle, "--figure", tmp_path / "a.png")
    assert status == 1 and f"{tmp_path / 'a.png'}: No space" in err and "nats per step" in out
    assert list(tmp_path.iterdir()) == [cycle]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["absent.csv"], "no file"),
        (["empty.nwb"], "empty"),
        (["cut.nwb"], "truncated"),
        (["."], "spike_times.npy"),
        (["wide.npy"], "--transpose if each row is one variable, or --no-transpose"),
        (["samples.csv"], "--time-unit ms or --sample-rate 30000"),
        (["samples.csv", "--time-unit", "s", "--bin-width", "1e-9"], "--bin-width"),
        (["cycle.csv", "--areas", "V1"], "--areas does not apply"),
        (["cycle.csv", "--odd", "v"], "--odd takes"),
        (["cycle.csv", "--terms", "pairs", "--periods", "3"], "Give --terms auto"),
        (["cycle.csv", "--periods", "3,3"], "--periods has 2 entries for 3"),
        (["cycle.csv", "--lag", "20000"], "lag"),
        (["cycle.csv", "--save", "cycle.csv", "--overwrite"], "not that of the input"),
        (["cycle.csv", "--save", "absent/a.npz"], "does not exist"),
        (["cycle.csv", "--figure", "a.doc"], ".png"),
    ],
)
def test_bad_input_gets_one_line(run, cycle, monkeypatch, arguments, message):
    monkeypatch.chdir(cycle.parent)
    Path("empty.nwb").touch()
    Path("cut.nwb").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(20))
    np.save("wide.npy", np.random.default_rng(0).normal(size=(3, 50)))
    Path("samples.csv").write_text("unit,time\n" + "".join(f"1,{k**3}\n" for k in range(50)))
    status, out, err = run(*arguments)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err and "Unexpected" not in err


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "epcore", "estimate", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--bin-width" in done.stdout and "eplab._options" in done.stderr
    assert not any(slow in done.stderr for slow in ("numpy", "pandas", "numba", "matplotlib"))


def test_every_reading_option_is_documented():
    page = (Path(__file__).parents[2] / "book" / "files.md").read_text(encoding="utf-8")
    for option in fields(Options):
        assert f"`{option.name}`" in page and f"``{option.name}``" in eplab.read.__doc__


def test_figure_shows_the_trajectory_ep_at_its_times():
    model = Langevin([[-1, -2], [2, -1]])
    table = pd.DataFrame(model.series(20_000, 0.1), columns=["x", "y"])
    analysis = eplab.estimate_file(table.drop(range(5000, 10_000)), sample_rate=10)
    exact = model.entropy_production(0.1) / 0.1
    assert abs(analysis.per_second["value"] - exact) < 3 * analysis.per_second["stderr"]
    times, rates = analysis.figure().axes[1].lines[0].get_data()
    assert not ((times > 500) & (times < 1000)).any() and times.max() > 1900
    assert rates.mean() == pytest.approx(exact, rel=0.1)


def test_an_odd_variable_is_reversed():
    drifting = 1 + np.random.default_rng(0).normal(size=(5000, 1))
    even = eplab.estimate_file(pd.DataFrame(drifting, columns=["v"])).estimate
    odd = eplab.estimate_file(pd.DataFrame(drifting, columns=["v"]), odd=["V"]).estimate
    assert abs(even.value) < 0.01 and any("single variable" in text for text in even.warnings)
    assert odd.value > 1


def test_a_drifting_position_is_not_called_blind():
    rng = np.random.default_rng(0)
    motor = 8 * rng.poisson(0.1, 5000).cumsum() + rng.normal(size=5000)
    fit = eplab.estimate_file(motor).estimate
    assert fit.lower_limit > 0.05 and not any("single variable" in text for text in fit.warnings)


def test_centring_is_advised_and_done(run, tmp_path):
    rng = np.random.default_rng(0)
    scans = vortex(12_000).reshape(20, 600, 2) + 50 * rng.normal(size=(20, 1, 2))
    np.save(tmp_path / "a.npy", scans)
    assert "Pass --centre-segments" in run(tmp_path / "a.npy")[1]
    report = json.loads(run(tmp_path / "a.npy", "--centre-segments", "--json")[1])
    assert abs(report["value"] - VORTEX_EP) < 3 * report["stderr"] < 0.3
    assert report["limited_by"] == "" and report["memory"] >= 0


def test_a_guess_comes_with_a_command_that_works(run, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(600, 2)).cumsum(axis=0), columns=["row (px)", "col"])
    table = table.assign(track=table.index // 100, snr=rng.random(600))
    table.to_csv(tmp_path / "my tracks.csv", index=False)
    status, _, err = run(tmp_path / "my tracks.csv")
    assert status == 1 and err.endswith("tracks.csv' --columns 'row (px),col'\n")
    monkeypatch.setattr("eplab.analysis.observables_of", lambda read, *_, **__: stop(read.names))
    assert run(*shlex.split(err.splitlines()[-1])[2:])[2] == "epcore: ['row (px)', 'col']\n"


def test_an_offer_replaces_the_option_that_was_given(run, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"c": cell([cell([vortex(100)] * 2)] * 2)})
    assert run(tmp_path / "a.mat", "--key", "c", "--lag", "2")[2].endswith(" --lag 2 --key c/1\n")


def test_the_report_expands_wildcards_itself(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("eplab.studies.report.read_conditions", lambda files, *_: stop([*files]))
    for name in "b.csv", "a.csv", "[a].csv", "c.txt":
        Path(name).touch()
    main(["report", "?.csv", "[a].csv", "none*.csv", "--output", "page.html"])
    assert capsys.readouterr().err == "epcore: ['a.csv', 'b.csv', '[a].csv', 'none*.csv']\n"


@pytest.mark.parametrize(
    "python, command",
    [
        ("Pass centre_segments=True.", "Pass --centre-segments."),
        ('`key="*/x"`, `quality=False`', "--key '*/x', --all-units"),
        ('`columns=["x [m]", "y [m]"]`', "--columns 'x [m],y [m]'"),
    ],
)
def test_options_are_respelt_as_flags(python, command):
    assert as_flags(python) == command


def test_an_exact_name_wins_over_another_case():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["v", "V"])
    recording = eplab.read(table)
    assert observables_of(recording, 1, odd=["v"]).parity.tolist() == [-1, 1]
    assert observables_of(recording, 1, odd=["V"]).parity.tolist() == [1, -1]
    with pytest.raises(ValueError, match="'vx' matches 2"):
        observables_of(eplab.read(table.set_axis(["Vx", "VX"], axis=1)), 1, odd=["vx"])


def test_an_internal_error_does_not_blame_the_file(run, cycle, monkeypatch):
    monkeypatch.setattr("eplab.analysis.estimate", lambda *_, **__: {}["key"])
    status, _, err = run(cycle)
    assert status == 1 and "fault in epcore" in err and "--debug" in err and "damaged" not in err


@pytest.mark.parametrize(
    "text, periods", [("360", [360, 360]), ("2pi,none", [2 * np.pi, None]), ("Y=pi", [None, np.pi])]
)
def test_periods_reach_the_series(run, tmp_path, monkeypatch, text, periods):
    monkeypatch.setattr("eplab.analysis.Series", lambda *_, **o: stop(o["periods"] == periods))
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["x", "y"])
    table.to_csv(tmp_path / "a.csv", index=False)
    assert run(tmp_path / "a.csv", "--periods", text)[2] == "epcore: True\n"


def test_the_default_points_to_auto_terms_which_then_find_the_ep(run, tmp_path):
    degrees = (9 + 30 * np.random.default_rng(0).normal(size=6000)).cumsum() % 360
    np.save(tmp_path / "angle.npy", degrees)
    assert "Try --terms auto" in run(tmp_path / "angle.npy")[1]
    outputs = "--save", tmp_path / "a.npz", "--figure", tmp_path / "a.png"
    status, out, _ = run(tmp_path / "angle.npy", "--terms", "auto", "--periods", "360", *outputs)
    fit = eplab.load(tmp_path / "a.npz")
    assert status == 0 and fit.value == pytest.approx(2 * 9**2 / 30**2, rel=0.2)
    assert fit.chosen and fit.chosen.rstrip(".") in out and "--terms" not in out


def test_gaussian_data_and_states_get_no_hint(cycle):
    assert eplab.estimate_file(Langevin([[-1, -1], [1, -1]]).series(3000, 0.2)).hint is None
    assert eplab.estimate_file(cycle).hint is None


def test_real_v1_recording(run, shared_data):
    report = json.loads(run(shared_data / "allen_v1_732592105.nwb", "--json")[1])
    assert (report["units"], report["transitions"], report["path"]) == (56, 182_509, "sparse")
    assert report["value"] == pytest.approx(0.205, abs=0.02)


def test_a_device_gives_the_same_bound_and_is_refused_where_it_would_do_nothing(cycle, capsys):
    pytest.importorskip("torch")
    on_device = eplab.estimate_file(cycle, device="cpu")
    assert on_device.observables.path == "torch"
    assert on_device.estimate.value == pytest.approx(CYCLE_EP, rel=0.1)
    assert main(["estimate", str(cycle), "--device", "abacus"]) == 1
    assert "cannot use device 'abacus'" in capsys.readouterr().err
    assert main(["estimate", str(cycle), "--device", "cpu", "--terms", "auto"]) == 1
    assert "Only pair terms can use --device" in capsys.readouterr().err
