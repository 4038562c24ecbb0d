"""Tables that are read at build time, so that nothing is typed twice."""

import re
from pathlib import Path

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.util.docutils import SphinxDirective

from epbook.stored_tables import read_table, source_html, table_html

from .chapters import Chapter, chapters


class StoredTable(SphinxDirective):
    """A table from `notebooks/results/`, with the command that made it."""

    required_arguments = 1
    option_spec = {
        "columns": directives.unchanged,
        "query": directives.unchanged,
        "digits": directives.positive_int,
    }

    def run(self) -> list[nodes.Node]:
        path = Path(self.env.srcdir, "notebooks", "results", self.arguments[0])
        columns = [name.strip() for name in self.options.get("columns", "").split(",") if name]
        try:
            frame = read_table(path)
            rows = frame.query(self.options["query"]) if "query" in self.options else frame
            table = table_html(rows, columns or None, self.options.get("digits", 3))
        except (OSError, ValueError, KeyError, NameError, SyntaxError) as error:
            raise self.error(f"Cannot show {path.name}: {error}") from None
        if rows.empty:
            raise self.error(f"No row of {path.name} is left to show.")
        return [nodes.raw("", table + source_html(frame), format="html")]


def _parameter_table(chapter: Chapter) -> str:
    """Markdown for a chapter's parameters, with the value in each profile that changes one."""
    profiles = {name: chapter.values(name) for name in chapter.profiles()}
    rows = [["parameter", "meaning", "default"], ["---"] * 3]
    for name, parameter in chapter.parameters().items():
        meaning = re.sub(r"([*<$\[])", r"\\\1", parameter.meaning)
        values = [f"`{parameter.default!r}`"]
        values += [f"{key}: `{given[name]!r}`" for key, given in profiles.items() if name in given]
        rows.append([f"`{name}`", f"{meaning} ({parameter.expects()})", "<br>".join(values)])
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in rows)


def parameter_tables(root: Path) -> str:
    """Markdown with a section for each lesson's parameters."""
    return "\n\n".join(
        f"## `{chapter.name}`\n\nChapter: {{doc}}`../notebooks/{chapter.name}`\n\n"
        + _parameter_table(chapter)
        for chapter in chapters(root)
        if chapter.is_lesson
    )
