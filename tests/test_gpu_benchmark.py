"""The GPU's benchmarks, shrunk and on the processor, so that they work when there is a GPU."""

import pytest

pytest.importorskip("torch")

from benchmarks import gpu  # noqa: E402


def test_every_part_runs_and_the_two_paths_agree():
    rows = gpu.main(["--device", "cpu", "--shrink", "200"])
    compared = [row for row in rows if "compiled_value" in row]
    # Without reversals the data barely fix θ, and even the order of the spins moves the value.
    settled = [row for row in compared if row["limited_by"] != "reversals"]
    assert len(compared) == 8 and len(settled) >= 4
    for row in settled:
        assert row["value"] == pytest.approx(row["compiled_value"], rel=0.03)


def test_an_absent_device_ends_with_a_remedy(capsys):
    with pytest.raises(SystemExit):
        gpu.main(["--device", "cuda:99"])
    assert "--device cpu" in capsys.readouterr().err
