"""The build helper, on a book of one small chapter."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

pytest.importorskip("jupyter_book", reason="needs the book's requirements")

import nbformat
import numpy as np
import pandas as pd
import yaml

from book.builder import execute
from book.builder.__main__ import main
from book.builder.chapters import (
    BuildError,
    Chapter,
    chapter_number,
    chapters,
    code_cells,
    split_params,
)
from book.builder.checks import lesson_faults
from book.builder.install import WHEEL, first_cell, site_url
from book.builder.mutation import transposed
from book.builder.plain import plain_notebook
from book.builder.verdicts import verdict_faults
from epbook.parameters import ParameterError
from epbook.stored_tables import write_table

ROOT = Path(__file__).parents[2]
LESSON = r"""---
kernelspec: {display_name: Python 3, language: python, name: python3}
---

# A lesson

````{note}
After {cite:t}`key`; see {doc}`../book/parameters` and {eq}`eq-one`.

```python
kept = "{eq}`as it is`"
```
````

$$
x = 1
$$ (eq-one)

```{code-cell} ipython3
:tags: [parameters]

sizes = [1, 2]  # sizes, λ
flag = True  # a switch
rate = 0.5  # a rate
```

```{code-cell} ipython3
from epbook import Claims, Exercise, check_parameters

check_parameters()
print("got", sizes, flag, rate)  # beside results/used.csv
```

```{exercise} Think
:label: ex-one

Why?
```

```{code-cell} ipython3
:tags: [remove-cell]

task = Exercise(4, hint="Add.")
```

```{code-cell} ipython3
:tags: [scaffold]

task.check(...)
```

```{solution-start} ex-one
:class: dropdown
```

A secret reason.

```{code-cell} ipython3
print("secret code")
task.check(2 + 2)
```

```{code-cell} ipython3
:tags: [mistake]

task.check(22)
```

```{solution-end}
```

The end.

```{code-cell} ipython3
claims = Claims()
with claims.check("small", "The rate is small") as claim:
    claim.between(rate, 0, 1)
claims.report()
```
"""


@pytest.fixture
def root(tmp_path):
    files = {
        "_toc.yml": "format: jb-book\nroot: book/intro\nparts:\n"
        "- numbered: 1\n  chapters:\n  - file: notebooks/lesson\n"
        "- chapters:\n  - file: book/parameters\n  - file: book/claims\n",
        "book/claims.md": "# Claims\n\n| a |\n|-|\n| **Holds.** {checks}`lesson:small` |\n",
        "book/intro.md": "# Intro\n\n[Go](../notebooks/lesson.md)\n\n"
        "```{stored-table} used.csv\n:query: x > 1\n```\n\n```{bibliography}\n```\n\n"
        "```{stored-table} used.csv\n:query: x > 2\n```\n\n% install-commands\n",
        "book/parameters.md": "# Parameters\n\n% parameter-tables\n",
        "book/references.bib": r"@article{key, author={M{\"u}ller, A. and Li, B.}, title={On {EP}},"
        " journal={J}, year={2000}}",
        "notebooks/lesson.md": LESSON,
        "notebooks/profiles/lesson/classroom.yml": "sizes: [7]",
        "notebooks/profiles/lesson/paper.yml": "rate: 1e-3",
        "notebooks/results/other.csv": "",
        "epcore/source.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    for name in ("_config.yml", "pyproject.toml", "README.md", "LICENSE", "epcore/_version.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    shutil.copytree(ROOT / "book" / "_static", tmp_path / "book" / "_static")
    table = pd.DataFrame({"x": [0.125, 4.75]})
    header = {"command": "c", "parameters": {}, "seed": 0, "credit": "Data of a lab"}
    write_table(tmp_path / "notebooks/results/used.csv", table, **header)
    return tmp_path


@pytest.fixture
def lesson(root):
    return Chapter(root / "notebooks" / "lesson.md")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def as_if_run(notebook, *args, **options):
    for cell in code_cells(notebook):
        cell.execution_count = 1
    notebook.metadata["language_info"] = {"name": "python"}
    return notebook


def shell(*command, **options):
    """Run a command as a reader with this environment activated would."""
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    variables = os.environ | path | {"PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'book'}"}
    done = subprocess.run(command, env=variables, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def on_github(root, monkeypatch):
    monkeypatch.setenv("REPOSITORY_URL", "https://github.com/Owner/name")
    monkeypatch.delenv("SITE_URL", raising=False)
    config = yaml.safe_load((root / "_config.yml").read_text(encoding="utf-8"))
    config["repository"], config["html"]["baseurl"] = {"url": "", "branch": "main"}, ""  # of a fork
    (root / "_config.yml").write_text(yaml.safe_dump(config), encoding="utf-8")


def test_jupyter_book_builds_the_same_site_as_the_helper(root, on_github, capsys):
    html = root / "_build" / "html"

    def files():
        return {path: path.read_bytes() for path in html.rglob("*") if path.is_file()}

    def page(name):
        return (html / name).read_text(encoding="utf-8")

    shell("jupyter-book", "build", "-W", ".", cwd=root)
    lesson, intro = page("notebooks/lesson.html"), page("book/intro.html")
    assert "got [1, 2] True 0.5" in lesson and "is 22" not in lesson and "book.css" in lesson
    assert "4.75" in intro and "0.125" not in intro and intro.count("Data of a lab") == 1
    assert f'href="../{WHEEL}"' in intro and (html / WHEEL).exists()
    assert "0.001" in page("book/parameters.html")
    download = page("_sources/notebooks/lesson.ipynb")
    assert "{exercise}" not in download and "check(22)" not in download
    assert "Exercise 1.1" in download and "Exercise 1.1" in lesson
    assert "site='https://owner.github.io/name'" in download
    assert "../_sources/notebooks/lesson.ipynb" in lesson and f'"../{WHEEL}"' in lesson
    assert "gh/Owner/name/main?urlpath=lab/tree/notebooks/lesson.ipynb" in lesson
    assert "lesson.html#claim-small" in page("book/claims.html") and 'id="claim-small"' in lesson

    assert "colab.research.google.com/github/Owner/name/blob/colab/notebooks/lesson.ipynb" in lesson

    first = files()
    shutil.rmtree(root / "_build" / ".doctrees")
    main(["book"], root)
    assert "1 of 1 notebooks are unchanged" in capsys.readouterr().out
    second = files()
    assert not [path for path in first | second if first.get(path) != second.get(path)]

    edit(root / "book/claims.md", "lesson:small", "lesson:large")
    with pytest.raises(BuildError, match="No check called lesson:large ran"):
        main(["book"], root)
    edit(root / "book/claims.md", "lesson:large", "lesson:small")
    edit(root / "book/parameters.md", "# Parameters", "# Parameters\n\n{doc}`nowhere`")
    with pytest.raises(BuildError, match="WARNING.*nowhere"):
        main(["book"], root)


@pytest.mark.skipif(sys.platform == "win32", reason="the workflow's script needs a POSIX bash")
@pytest.mark.skipif(not (shutil.which("bash") and shutil.which("git")), reason="needs bash and git")
def test_the_workflow_puts_the_notebooks_where_the_colab_button_points(root, lesson):
    download = root / "_sources" / "notebooks" / "lesson.ipynb"
    execute.save(plain_notebook(lesson), download)
    shell("git", "init", "--bare", root / "remote")
    shell("bash", ROOT / ".ci/publish-notebooks", root / "_sources", root / "remote")
    shown = shell(
        "git", "show", "colab:notebooks/lesson.ipynb", cwd=root / "remote", encoding="utf-8"
    )
    assert shown == download.read_text(encoding="utf-8")


def test_a_chapter_runs_with_output_redirected_on_windows(root, lesson, monkeypatch):
    edit(lesson.path, 'print("secret code")', 'print("Σ in µm")')
    shutil.copytree(ROOT / "book" / "builder", root / "book" / "builder")
    shutil.rmtree(root / "epcore")  # the real one must be imported
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    command = [sys.executable, "-m", "book.builder", "notebook", "lesson"]
    assert r"\u03a3 in µm" in shell(*command, cwd=root, encoding="cp1252")


def test_running_a_chapter_needs_no_sphinx():
    """The Allen study's environment has none. A Sphinx extension needs a module to itself."""
    absent = "sys.modules.update(sphinx=None, docutils=None, playwright=None, pypdf=None)"
    shell(sys.executable, "-c", f"import sys; {absent}; import book.builder.__main__", cwd=ROOT)


def test_the_sites_address(root, on_github, monkeypatch):
    monkeypatch.setenv("REPOSITORY_URL", "https://github.com/Owner/owner.github.io.git")
    assert site_url(root) == "https://owner.github.io"
    monkeypatch.setenv("REPOSITORY_URL", "https://git.example/owner/name")
    assert site_url(root) == ""
    monkeypatch.setenv("SITE_URL", "https://book.example/ep/")
    assert site_url(root) == "https://book.example/ep"


def fake_pip(status):
    lines = [b"Downloading torch (900 MB)\n"]
    return SimpleNamespace(stdout=lines, wait=lambda: status, kill=lambda: None)


def test_the_first_cell_announces_pytorch_and_shows_what_pip_says(lesson, monkeypatch, capsys):
    edit(lesson.path, 'print("secret code")', "import torch")
    cell = first_cell(lesson)
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", "linux")
        patch.setattr("importlib.util.find_spec", lambda name: None)
        patch.setattr(
            "importlib.metadata.distributions", lambda name: [SimpleNamespace(version="99")]
        )
        patch.setattr("subprocess.Popen", lambda *args, **options: fake_pip(1))
        with pytest.raises(RuntimeError, match="pip could not install"):
            exec(cell, {})
    assert re.search(r"(?s)several GB.*Installing torch.*900 MB", capsys.readouterr().out)


def test_only_the_chapter_on_neural_networks_installs_pytorch():
    calls = {chapter.name: first_cell(chapter).splitlines()[-1] for chapter in chapters(ROOT)}
    assert [name for name, call in calls.items() if "torch" in call] == ["neural_bounds"]


def test_the_first_cell_installs_only_what_is_missing(root, lesson, on_github, monkeypatch):
    """`make install-check` runs it with the real pip, in a new environment."""

    def installed(version):
        asked = []
        found = [SimpleNamespace(version=version)] if version else []
        with monkeypatch.context() as patch:
            cell = first_cell(lesson)
            patch.setattr("importlib.metadata.distributions", lambda name: found)
            patch.setattr("subprocess.Popen", lambda c, **_: asked.append(c[-1]) or fake_pip(0))
            exec(cell, {})
        return asked

    monkeypatch.chdir(root)
    assert installed(WHEEL.split("-")[1]) == installed("10.0") == []
    assert installed(None) == installed("0.2.0") == [f"https://owner.github.io/name/{WHEEL}"]
    monkeypatch.delenv("REPOSITORY_URL")
    with pytest.raises(FileNotFoundError, match=f"Put the file {WHEEL} in"):
        installed(None)
    (root / WHEEL).touch()
    assert installed(None) == [str(root.resolve() / WHEEL)]


@pytest.mark.parametrize(
    ("name", "old", "new", "reruns"),
    [
        ("notebooks/lesson.md", "The end.", "New prose.", False),
        ("notebooks/results/other.csv", "", "x", False),
        ("notebooks/lesson.md", "0.5", "0.6", True),
        ("notebooks/results/used.csv", "4.75", "5", True),
        ("epcore/source.py", "", "x = 1", True),
        ("_build/executed/lesson.ipynb", "{", "damaged", True),
    ],
)
def test_a_chapter_reruns_when_its_inputs_change(root, lesson, monkeypatch, name, old, new, reruns):
    monkeypatch.setattr(execute, "run", as_if_run)
    execute.refresh(lesson)
    edit(root / name, old, new)
    assert execute.is_current(lesson) != reruns
    if reruns:
        execute.refresh(lesson)
    notebook = execute.executed(lesson)
    assert [cell.source for cell in notebook.cells] == [cell.source for cell in lesson.read().cells]


def test_a_failing_cell_fails_the_build(root, lesson):
    edit(lesson.path, 'print("secret code")', 'assert rate > 1, "too slow"')
    with pytest.raises(BuildError, match="(?s)too slow.*lesson failed in cell 6"):
        main(["book"], root)
    assert not (root / "_build" / "executed" / "lesson.ipynb").exists()


def test_outputs_that_must_not_be_published(lesson):
    with pytest.raises(BuildError, match="not executed"):
        execute.check_outputs("lesson", lesson.read())
    for output, hint in [
        (nbformat.v4.new_output("stream", name="stderr", text="Careful"), "warning:\nCareful"),
        (nbformat.v4.new_output("display_data", {"image/png": ""}), "no alt text"),
    ]:
        notebook = as_if_run(lesson.read())
        code_cells(notebook)[0].outputs = [output]
        with pytest.raises(BuildError, match=hint):
            execute.check_outputs("lesson", notebook)


def test_params_override_a_profile_and_stay_out_of_the_book(root, capsys):
    main(["notebook", "lesson", "--profile=paper", "--params=sizes=[3, 4] flag=false"], root)
    assert "got [3, 4] False 0.001" in capsys.readouterr().out
    assert not (root / "_build" / "executed").exists()


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["leson"], "Choose from: lesson"),
        (["lesson", "--profile=huge"], "default, classroom, paper"),
        (["lesson", "--params=size=[1]"], "sizes, flag, rate"),
        (["lesson", "--params=flag=3"], "true or false"),
        (["lesson", "--params=flag"], "name=value"),
        (["lesson", "--params=flag='"], "quotation"),
    ],
)
def test_a_mistake_stops_before_anything_runs(root, arguments, hint):
    with pytest.raises((BuildError, ParameterError), match=hint):
        main(["notebook", *arguments], root)
    assert not (root / "_build").exists()


def test_params_keep_paths_as_they_are():
    given = r"a='my file#1.csv' b=C:\data\x=1 -p c 3"
    assert split_params(given) == {"a": "my file#1.csv", "b": r"C:\data\x=1", "c": "3"}


def test_jupytext_and_papermill_give_a_clean_notebook_and_take_a_profile(root, lesson):
    code = "import pathlib, book.builder.__main__ as m; m.main(['plain'], pathlib.Path.cwd())"
    (root / "plain.py").write_text(code)
    pipe = ["--pipe-fmt", "ipynb", "--pipe", "python plain.py"]
    shell("jupytext", lesson.path, *pipe, "--output", "in.ipynb", cwd=root)
    options = ["-f", "notebooks/profiles/lesson/paper.yml", "-p", "sizes", "[3,4]"]
    shell("papermill", "in.ipynb", "out.ipynb", *options, "-p", "flag", "false", cwd=root)
    notebook = (root / "out.ipynb").read_text(encoding="utf-8")
    assert "got [3, 4] False 0.001" in notebook
    assert not [raw for raw in ("```{", "{doc}", "check(22)", "Not yet") if raw in notebook]


def test_classroom_copies(root):
    main(["classroom"], root)
    student, instructor = (
        "\n".join(cell.source for cell in nbformat.read(path / "lesson.ipynb", 4).cells)
        for path in (root / "_build/classroom/student", root / "_build/classroom/instructor")
    )
    assert "secret" not in student and instructor.count("secret") == 2
    for expected in (
        "sizes = [7]  # sizes, λ",
        "> After Müller and Li (2000); see “Parameters” and (1.1).",
        'kept = "{eq}`as it is`"',
        r"\tag{1.1}",
        "### Exercise 1.1: Think",
        "# 1. A lesson",
        "task.check(...)",
        "_install(",
        "The end.",
        "On EP",
    ):
        assert expected in student and expected in instructor
    for answer in ("Exercise(4,", "The rate is small"):
        assert answer in instructor and answer not in student
    readme = (root / "_build/classroom/student/README.md").read_text("utf-8")
    assert readme.count(f"pip install jupyterlab ./{WHEEL}") == 2
    with zipfile.ZipFile(root / "_build/classroom/student" / WHEEL) as wheel:
        assert {"epbook/results/used.csv", "epbook/profiles/lesson/paper.yml"} < {*wheel.namelist()}


def test_a_verdict_needs_a_check_that_ran():
    claims = {"a": {"good": "checked", "far": "skipped"}}
    assert not verdict_faults("| x | **Holds.** {checks}`a:good` |\n| **Not checked.** |", claims)
    for row in ("| Holds. |", "| **Nearly.** |", "{checks}`a:good a:far`", "{checks}`b:good`"):
        assert len(verdict_faults(row, claims)) == 1


@pytest.mark.parametrize(
    ("verdicts", "status", "fault"),
    [
        (["blank", "right", "wrong"], "checked", None),
        (["blank", "right", "wrong"], "skipped", "small is skipped"),
        (["blank", "right", "wrong"], None, "no claims"),
        ([None, "right", "wrong"], "checked", "needs a scaffold"),
        (["blank", "wrong", "wrong"], "checked", "needs a solution"),
        (["blank", "right", "right"], "checked", "needs a mistake"),
        (["blank", "right", "error"], "checked", "needs a mistake"),
    ],
)
def test_a_lesson_needs_its_claims_and_working_checks(lesson, verdicts, status, fault):
    notebook = lesson.read()
    records = [v and {"verdict": v} for v in verdicts] + [status and {"claims": {"small": status}}]
    for cell, record in zip(code_cells(notebook)[-4:], records, strict=True):
        cell.outputs = [{"metadata": {"epcore": record}}] if record else []
    faults = lesson_faults(notebook)
    assert [fault in found for found in faults] == [True] if fault else not faults


def test_the_mutation_check_tells_weak_claims_from_strong(root, lesson):
    claim = """import epcore as ep
    from epcore.systems.cycle import Cycle

    claim.between(ep.estimate(Cycle().exact()).value, 0, 1.01 * Cycle().entropy_production())"""
    edit(lesson.path, "claim.between(rate, 0, 1)", claim)
    with pytest.raises(BuildError, match="No claim of lesson fails with values halved.$"):
        main(["mutation-check"], root)
    edit(lesson.path, ".value, 0, 1.01", ".value, 0.99 * Cycle().entropy_production(), 1.01")
    main(["mutation-check"], root)


def test_transposing_touches_only_square_multipliers():
    lags = SimpleNamespace(theta=np.arange(8).reshape(2, 2, 2))
    assert transposed(lags).theta[1].tolist() == [[4, 6], [5, 7]]
    assert transposed(flat := SimpleNamespace(theta=np.arange(4))) is flat


def test_markup_with_no_plain_form_is_refused(lesson):
    edit(lesson.path, "The end.", "```{tab-set}\nx\n```")
    with pytest.raises(BuildError, match="tab-set"):
        plain_notebook(lesson)


def test_lint_sees_notebook_code_and_format_touches_nothing_else(root, lesson):
    edit(lesson.path, 'print("secret code")', "print( 'secret code' )")
    with pytest.raises(BuildError, match="ruff"):
        main(["lint"], root)
    main(["format"], root)
    assert lesson.path.read_text(encoding="utf-8") == LESSON
    edit(lesson.path, '"secret code"', "undefined")
    with pytest.raises(BuildError, match="ruff"):
        main(["lint"], root)


@pytest.mark.parametrize("chapter", chapters(ROOT), ids=lambda chapter: chapter.name)
def test_the_books_chapters_can_be_handed_out(chapter):
    student = plain_notebook(chapter, "classroom", solutions=False)
    nbformat.validate(student)
    prose = "\n".join(cell.source for cell in student.cells if cell.cell_type == "markdown")
    assert not [markup for markup in ("```{", ":::", "}`", "# Solution") if markup in prose]
    if chapter.path.parent.name == "notebooks":
        assert prose.count("### Exercise") >= 2
        assert f"**Fig. {chapter_number(chapter.path)}.1.**" in prose
        assert "claims.report()" in code_cells(chapter.read())[-1].source
        assert "chapter claims" not in prose
        for profile, values in chapter.profiles().items():  # `papermill -f` converts nothing
            assert values == chapter.values(profile)
        assert all(parameter.meaning for parameter in chapter.parameters().values())
