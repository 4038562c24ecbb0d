"""The commands behind the Makefile's targets."""

import argparse
import io
import json
import os
import sys
from pathlib import Path

import nbformat

from epbook.parameters import ParameterError

from .chapters import BuildError, Chapter, chapter_of, chapters, choose, pages
from .classroom import check_classroom, make_classroom
from .execute import rerun, save
from .lint import lint
from .mutation import check_mutations
from .parallel import side_by_side
from .plain import plain_notebook
from .problem_set import PUBLIC_SET, make_problem_set
from .runtime import add_runtime
from .site import build_book, preview

_COMMANDS = {
    "book": "execute the chapters that changed, and render _build/html",
    "runtime": "download the Python that runs in the page, and add it to _build/html",
    "notebook": "run one chapter into _build/runs",
    "page": "render one page into _build/pages",
    "classroom": "write student and instructor notebooks into _build/classroom",
    "classroom-check": "write the classroom notebooks and run them",
    "problem-set": "write each student's problem set, and the answers, into _build/problem-set",
    "pdf": "print the built site as one PDF, and add that to it",
    "mutation-check": "require the chapters' claims to fail when the estimator is wrong",
    "download": "print a chapter as the notebook that its download button gives",
    "plain": "for `jupytext --pipe`: turn a chapter's JSON on standard input into that notebook",
    "ipynb": "write a plain .ipynb beside each chapter that has none",
    "lint": "check the notebooks' code and profiles",
    "format": "format the notebooks' code",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m book.builder", description="Build the book.")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, meaning in _COMMANDS.items():
        command = commands.add_parser(name, help=meaning, description=meaning)
        if name not in ("book", "runtime", "classroom", "pdf", "ipynb", "plain"):
            command.add_argument("name", nargs="?", default="", help="such as spin_model")
        if name == "notebook":
            command.add_argument("--profile", default="", help="such as paper or classroom")
            command.add_argument("--params", default="", help="such as 'seed=1 betas=[1,2]'")
        if name == "problem-set":
            command.add_argument("--roster", default="", help="a file with one name a line")
            command.add_argument("--seed", default="", help="any long text; keep it secret")
    return parser


def main(argv: list[str], root: Path) -> None:
    arguments, every = _parser().parse_args(argv), chapters(root)

    def named() -> Chapter:
        return Chapter(choose(arguments.name, [chapter.path for chapter in every]))

    match arguments.command:
        case "book":
            build_book(root)
        case "runtime":
            add_runtime(root)
        case "notebook":
            rerun(named(), arguments.profile or "default", arguments.params)
        case "page":
            preview(root, choose(arguments.name, pages(root)))
        case "classroom":
            make_classroom(root)
        case "classroom-check":
            check_classroom(root, [named()] if arguments.name else every)
        case "problem-set":
            output = root / "_build" / "problem-set"
            problems = arguments.name or PUBLIC_SET
            make_problem_set(root, arguments.roster, arguments.seed, output, problems)
        case "pdf":
            from .pdf import make_pdf  # the Allen study's environment has no Playwright

            make_pdf(root)
        case "mutation-check":
            lessons = [chapter for chapter in every if chapter.is_lesson]
            side_by_side(check_mutations, [named()] if arguments.name else lessons)
        case "download":
            print(json.dumps(plain_notebook(named())))
        case "plain":
            source = nbformat.reads(sys.stdin.buffer.read().decode(), as_version=4)
            print(json.dumps(plain_notebook(chapter_of(source, every), source=source)))
        case "ipynb":
            for chapter in every:
                if not (path := chapter.path.with_suffix(".ipynb")).exists():
                    save(plain_notebook(chapter), path)
        case "lint" | "format":
            every += [Chapter(path) for path in root.glob("teaching/*.md")]
            lint(root, [named()] if arguments.name else every, fix=arguments.command == "format")


def _escape_unprintable_characters() -> None:
    """Redirected output on Windows has no Σ or θ. The variable tells the worker processes."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
        os.environ["PYTHONIOENCODING"] = f"{sys.stdout.encoding}:backslashreplace"


if __name__ == "__main__":
    _escape_unprintable_characters()
    try:
        main(sys.argv[1:], Path(__file__).resolve().parents[2])
    except (BuildError, ParameterError) as error:
        sys.exit(f"\n{error}")
    except KeyboardInterrupt:
        sys.exit(130)
