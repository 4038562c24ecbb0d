"""The problem set, made for a class of two."""

import csv
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

pytest.importorskip("jupyter_book", reason="needs the book's requirements")

import nbformat
import numpy as np

from book.builder.__main__ import main
from book.builder.chapters import BuildError, code_cells, pages
from book.builder.install import WHEEL
from book.builder.problem_set import make_problem_set, read_roster, student_seed

ROOT = Path(__file__).parents[2]
SOURCE = "teaching/problem_set.md"


def test_each_student_gets_own_data_and_only_the_instructor_gets_answers(
    tmp_path, monkeypatch, capsys
):
    roster = tmp_path / "class.txt"
    roster.write_text("Zoë O'Neil\r\n\r\n=../Li\r\n", encoding="utf-8-sig")
    output = tmp_path / "set"
    make_problem_set(ROOT, str(roster), "a secret", output)
    assert "public repository" in capsys.readouterr().out
    with (output / "instructor/answers.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["student"] for row in rows] == ["Zoë_O_Neil", "Li"]
    assert rows[0]["1b ep"] != rows[1]["1b ep"]

    for row in rows:
        folder = output / "students" / row["student"]
        data = {"motor.csv", "spins.csv", "cell_a.csv", "cell_b.csv"}
        assert {f.name for f in folder.iterdir()} == {
            "README.md",
            "problem_set.ipynb",
            WHEEL,
        } | data
        with zipfile.ZipFile(folder / WHEEL) as wheel:
            assert not [name for name in wheel.namelist() if "problem_set" in name]
        notebook = nbformat.read(folder / "problem_set.ipynb", 4)
        text = "\n".join(cell.source for cell in notebook.cells)
        assert not [word for word in ("Solution", "seed", "record(", "```{", "}`") if word in text]

        # The student's cells load the data, from which the key's answer follows.
        monkeypatch.chdir(folder)
        names = {}
        for cell in code_cells(notebook)[1:]:
            exec(cell.source, names)
        states = names["states"]
        shares = np.bincount(4 * states[:-1] + states[1:]) / (len(states) - 1)
        evidence = np.log(
            shares[4 * states[:-1] + states[1:]] / shares[4 * states[1:] + states[:-1]]
        )
        assert float(row["1b ep"]) == pytest.approx(evidence.mean(), rel=1e-3)

        assert float(row["1b ep"]) == pytest.approx(float(row["truth motor_ep"]), rel=0.2)
        assert float(row["1c bound"]) < float(row["1b ep"])
        assert float(row["3a held_out"]) == pytest.approx(float(row["truth spins_ep"]), abs=0.05)
        assert row["3b pair"] == row["truth pair"]
        assert row["4b driven"] == row["truth driven"]

    with pytest.raises(BuildError, match="Move it or delete it"):
        make_problem_set(ROOT, str(roster), "another secret", output)


def test_the_solutions_are_no_page_of_the_site():
    assert (ROOT / SOURCE).exists()
    assert ROOT / SOURCE not in pages(ROOT)


def test_a_lecturers_own_problems_are_handed_out(tmp_path, capsys):
    root = tmp_path / "clone"
    for folder in ("book", "notebooks", "teaching"):
        shutil.copytree(ROOT / folder, root / folder)
    (root / "epcore").mkdir()
    for name in ("_config.yml", "_toc.yml", "pyproject.toml", "README.md", "epcore/_version.py"):
        shutil.copy(ROOT / name, root / name)
    shutil.copy(ROOT / "LICENSE", root)
    public = (ROOT / SOURCE).read_text(encoding="utf-8")
    own = public.replace("a rotary motor", "a flagellum")
    (root / "teaching" / "autumn.md").write_text(own, encoding="utf-8")
    (tmp_path / "class.txt").write_text("Li")

    options = ["--roster", str(tmp_path / "class.txt"), "--seed", "a secret"]
    with pytest.raises(BuildError, match="autumn, problem_set"):
        main(["problem-set", "spring", *options], root)
    main(["problem-set", "autumn", *options], root)
    copy = root / "_build/problem-set/students/Li/problem_set.ipynb"
    assert "a flagellum" in copy.read_text(encoding="utf-8")
    assert "public repository" not in capsys.readouterr().out


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a clone")
def test_git_ignores_a_lecturers_own_problems():
    command = ["git", "check-ignore", "--no-index", SOURCE, "teaching/autumn.md"]
    ignored = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert ignored.split() == ["teaching/autumn.md"]


def test_a_seed_depends_on_the_course_and_the_student():
    assert len({student_seed(course, name) for course in "12" for name in "AB"}) == 4


@pytest.mark.parametrize(
    ("content", "hint"),
    [(b"Al Li\nal  li", "twice"), (b"\n", "empty"), (b"---", "no letter"), (b"Zo\xeb", "UTF-8")],
)
def test_a_bad_roster_is_refused(tmp_path, content, hint):
    (tmp_path / "class.txt").write_bytes(content)
    with pytest.raises(BuildError, match=hint):
        read_roster(tmp_path / "class.txt")
