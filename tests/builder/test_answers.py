"""Students' copies hold no answers."""

import ast
import re
from pathlib import Path

import pytest

pytest.importorskip("jupyter_book", reason="needs the book's requirements")

from book.builder.answers import OPENS_EXERCISE, sealed
from book.builder.chapters import BuildError, chapters, has_tag
from book.builder.plain import plain_notebook
from epbook import Exercise

LESSONS = [chapter for chapter in chapters(Path(__file__).parents[2]) if chapter.is_lesson]
each_lesson = pytest.mark.parametrize("chapter", LESSONS, ids=lambda chapter: chapter.name)


def test_a_sealed_check_hides_its_answer_and_judges_as_before():
    source = sealed('size = (2.5, -7)\ntask = Exercise(\n    (2.5, -7),\n    hint="Σ",\n)')
    assert source.count("2.5") == 1
    names = {"Exercise": Exercise}
    exec(source, names)
    assert names["size"] == (2.5, -7)
    assert names["task"].judge((2.5, -7))[0] == "right"
    assert names["task"].judge((2.5, 7))[0] == "wrong"


@pytest.mark.parametrize("expected", ["fit.value", "5 * exact", "[estimate(x) for x in data]"])
def test_a_check_that_computes_its_answer_is_not_handed_out(expected):
    with pytest.raises(BuildError, match="plain numbers"):
        sealed(f'task = Exercise({expected}, hint="Think.")')


@each_lesson
def test_a_students_copy_has_no_claims_and_no_readable_expected_answer(chapter):
    text = "\n".join(cell.source for cell in plain_notebook(chapter, solutions=False).cells)
    assert "claims.check(" not in text
    expected = re.findall(r"= Exercise\(\s*(\w*)", text)
    assert expected and set(expected) == {"literal_eval"}


@each_lesson
def test_the_cell_of_a_check_prepares_only_what_the_student_is_given(chapter):
    """Anything else that it computes is for the solution or the claims, and belongs there."""
    cells = chapter.read().cells
    for question, check, scaffold in zip(cells, cells[1:], cells[2:], strict=False):
        if OPENS_EXERCISE not in check.source:
            continue
        given = scaffold.source + " ".join(re.findall(r"`(\w+)`", question.source))
        needed = set(re.findall(r"\w+", given))
        assert has_tag(scaffold, "scaffold")
        for statement in reversed(ast.parse(check.source).body):
            assert isinstance(statement, ast.Assign), check.source
            assert ast.unparse(statement.targets[0]) in needed, check.source
            needed |= {n.id for n in ast.walk(statement.value) if isinstance(n, ast.Name)}
