"""The problem set for credit: each student's own data, and the instructor's matching answers.

papermill runs the instructor's notebook once for each student. That run writes the data and solves
the problems. The student gets the data and the questions, and never the seed.
"""

import csv
import hashlib
import json
import re
import shutil
import tempfile
from pathlib import Path

from .chapters import BuildError, Chapter, choose
from .execute import run, save
from .install import COMMANDS, build_wheel
from .plain import plain_notebook

PUBLIC_SET = "problem_set"  # git ignores every other file in teaching/
_PUBLIC_WARNING = (
    "These problems' solutions are in the book's public repository. To set your own, copy\n"
    f"teaching/{PUBLIC_SET}.md to teaching/NAME.md, change it, and give that NAME."
)
_README = f"""# Problem set

You need Python 3.11 or newer. Open a terminal in this folder.

{COMMANDS}

Then open `problem_set.ipynb`. Keep the data files beside it.
"""


def read_roster(path: Path) -> list[str]:
    """The students of a file with one name a line, each as a name that any disk can hold."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeDecodeError) as error:
        raise BuildError(
            f"Cannot read the roster {path}: {error}. It must be UTF-8 text, with one name a line."
        ) from None
    names: dict[str, str] = {}
    for line in filter(str.strip, lines):
        name = "_".join(re.findall(r"\w+", line))
        if not name:
            raise BuildError(f"The roster's line {line!r} has no letter or digit. Remove it.")
        if name.casefold() in names:
            raise BuildError(f"The roster has {name} twice. Add an initial or a number to one.")
        names[name.casefold()] = name
    if not names:
        raise BuildError(f"The roster {path} is empty. Write one name a line.")
    return list(names.values())


def student_seed(course_seed: str, name: str) -> int:
    """A seed that depends on no other student, so that a roster can grow."""
    digest = hashlib.sha256(f"{course_seed}/{name}".encode()).digest()
    return int.from_bytes(digest[:8])


def _make_copies(source: Chapter, seed: int, folder: Path, key: Path) -> dict[str, str]:
    """Write a student's `folder` and the solved notebook `key`. Returns the answers."""
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        run(plain_notebook(source), key, work, {"seed": seed})
        for data in work.glob("*.csv"):
            shutil.copy(data, folder)
        answers = json.loads((work / "answers.json").read_bytes())
    save(plain_notebook(source, solutions=False), folder / "problem_set.ipynb")
    (folder / "README.md").write_text(_README, encoding="utf-8")
    build_wheel(source.root, folder)
    return answers


def make_problem_set(
    root: Path, roster: str, course_seed: str, output: Path, problems: str = PUBLIC_SET
) -> None:
    """Write each student's folder and the answers, from the file `teaching/<problems>.md`."""
    if not (roster and course_seed):
        raise BuildError(
            "Give a file with one name a line, and a long seed that you keep secret: "
            "make problem-set ROSTER=class.txt SEED=..."
        )
    names = read_roster(Path(roster))
    source = Chapter(choose(problems, sorted(root.glob("teaching/*.md"))))
    students = output / "students"
    instructor = output / "instructor"
    if output.exists():
        raise BuildError(
            f"{output} exists, and may hold the answers to data that you have handed out. "
            "Move it or delete it first."
        )
    rows = []
    for name in names:
        seed = student_seed(course_seed, name)
        answers = _make_copies(source, seed, students / name, instructor / f"{name}.ipynb")
        rows.append({"student": name} | answers)
        print(f"{name}: done", flush=True)
    # The signature tells a spreadsheet that the names are UTF-8.
    with (instructor / "answers.csv").open("w", encoding="utf-8-sig", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]))
        table.writeheader()
        table.writerows(rows)
    print(f"Give each student one folder of {students}\nThe answers are in {instructor}")
    if problems == PUBLIC_SET:
        print(_PUBLIC_WARNING)
