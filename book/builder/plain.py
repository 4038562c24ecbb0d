"""Turning a MyST notebook into one that reads well in plain Jupyter."""

import ast
import re
from dataclasses import dataclass, field
from pathlib import Path
from pprint import pformat
from typing import Any

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from pybtex.database import Entry, parse_file
from pybtex.richtext import Text

from epbook.parameters import STRICT

from .answers import CLAIMS_HEADING, OPENS_CLAIMS, OPENS_EXERCISE, sealed
from .chapters import BuildError, Chapter, chapter_number, has_tag, pages, title_of
from .install import first_cell

_BOXES = ("note", "tip", "hint", "warning", "important", "caution", "attention", "seealso")
_FENCE = re.compile(
    r"^(?P<fence>`{3,}|:{3,})(?:\{(?P<name>[\w:-]+)\})?(?P<argument>[^\n`]*)\n"
    r"(?P<body>.*?)^(?P=fence)[ \t]*$",
    re.M | re.S,
)
_EQUATION = re.compile(r"\$\$((?:(?!\$\$).)+)\$\$(?: *\(([\w:-]+)\))?", re.S)
_SOLUTION_EDGE = re.compile(r"(?ms)^`{3,}\{solution-(start|end)\}.*?^`{3,}[ \t]*$")
_LABELS = {
    "Equation": r"\$\$ *\(([\w:-]+)\)",
    "Fig.": r"(?m)^ {4}name: ([\w:-]+)$",  # deeper than the kernel's name
    "Exercise": r"\{exercise\}.*\n(?::.*\n)*?:label: *(\S+)",
}


def labels_of(page: Path) -> dict[str, tuple[str, str]]:
    """Each label of a page, with its kind and its number as on the site (or a section's title)."""
    text = page.read_text(encoding="utf-8")
    found = {k: ("Section", v) for k, v in re.findall(r"(?m)^\(([\w:-]+)\)=\n+#+ (.+)", text)}
    prefix = f"{number}." if (number := chapter_number(page)) else ""
    for kind, pattern in _LABELS.items():
        found |= {k: (kind, f"{prefix}{n}") for n, k in enumerate(re.findall(pattern, text), 1)}
    return found


def _unbraced(latex: str) -> str:
    return str(Text.from_latex(latex))  # render_as would search every package for its plugin


def _surnames(entry: Entry) -> list[str]:
    people = entry.persons.get("author") or entry.persons.get("editor", [])
    return [_unbraced(" ".join(p.prelast_names + p.last_names)) for p in people]


def _authors(entry: Entry) -> str:
    names = _surnames(entry)
    return f"{names[0]} et al." if len(names) > 2 or "others" in names else " and ".join(names)


@dataclass
class _Translator:
    chapter: Chapter
    cited: dict[str, Entry] = field(default_factory=dict)

    def __post_init__(self) -> None:
        root = self.chapter.root
        self.pages = {page.stem: page for page in pages(root)}
        self.labels = {k: (p, *v) for p in self.pages.values() for k, v in labels_of(p).items()}
        self.entries = parse_file(root / "book" / "references.bib").entries

    def page(self, target: str, text: str = "") -> str:
        page = self.pages.get(Path(target.partition("#")[0]).stem)
        if page is None:
            raise BuildError(f"{self.chapter.name}: there is no page {target}.")
        if page.parent.name == self.chapter.path.parent.name == "notebooks":
            return f"[{text or title_of(page)}]({page.stem}.ipynb)"
        return f"{text} (see “{title_of(page)}” in the book)" if text else f"“{title_of(page)}”"

    def reference(self, label: str, text: str) -> str:
        page, kind, number = self.labels[label]
        words = {"Equation": f"({number})", "Section": f"“{number}”"}.get(kind, f"{kind} {number}")
        words = re.sub(r"%s|\{number\}", number, text) or words
        return words if page == self.chapter.path else f"{words} in {self.page(page.name)}"

    def citation(self, keys: str, textual: bool) -> str:
        entries = {key.strip(): self.entries[key.strip()] for key in keys.split(",")}
        self.cited |= entries
        form = "{} ({})" if textual else "{}, {}"
        words = "; ".join(form.format(_authors(e), e.fields["year"]) for e in entries.values())
        return words if textual else f"({words})"

    def role(self, match: re.Match[str]) -> str:
        name, content = match[1], " ".join(match[2].split())
        titled = re.fullmatch(r"(.+?) *<(.+)>", content)
        text, target = titled.groups() if titled else ("", content)
        try:
            if name == "doc":
                return self.page(target, text)
            if name in ("eq", "numref", "ref"):
                return self.reference(target, text)
            if name in ("cite", "cite:p", "cite:t"):
                return self.citation(content, textual=name == "cite:t")
        except KeyError as error:
            raise BuildError(f"{self.chapter.name}: nothing is labelled {error}.") from None
        if name.removeprefix("py:") in ("func", "class", "meth", "attr", "mod"):
            return f"`{text or (target.split('.')[-1] if target[0] == '~' else target)}`"
        raise BuildError(f"{self.chapter.name}: plain notebooks cannot show the role {name}.")

    def prose(self, text: str) -> str:
        def equation(match: re.Match[str]) -> str:
            return f"$${match[1]}\\tag{{{self.labels[match[2]][2]}}}$$" if match[2] else match[0]

        text = re.sub(r"(?m)^(\([\w:-]+\)=|%.*)\n", "", _EQUATION.sub(equation, text))
        link = r"\[([^\[\]]*)\]\(([\w./-]+\.md(?:#[\w-]*)?)\)"
        text = re.sub(link, lambda match: self.page(match[2], match[1]), text)
        return re.sub(r"\{([a-z:]+)\}`([^`]+)`", self.role, text)

    def directive(self, name: str, argument: str, body: str) -> str:
        label = re.search(r"(?m)^:label: *(\S+)", body)
        body = self.markdown(re.sub(r"\A(:[\w-]+:.*\n)+", "", body)).strip()
        title = self.prose(argument.strip())
        if name == "exercise":
            if label is None:
                raise BuildError(f"{self.chapter.name}: give the exercise {title!r} a :label:.")
            return f"### Exercise {self.labels[label[1]][2]}{title and ': '}{title}\n\n{body}"
        if name == "dropdown":
            return f"<details><summary>{title}</summary>\n\n{body}\n\n</details>"
        if name in _BOXES:
            title, body = (
                name.replace("seealso", "see also").capitalize(),
                f"{title} {body}".strip(),
            )
        elif name != "admonition":
            raise BuildError(f"{self.chapter.name}: plain notebooks cannot show {{{name}}}.")
        return "\n".join(f"> {line}".rstrip() for line in f"**{title}**\n\n{body}".split("\n"))

    def markdown(self, text: str) -> str:
        done, position = "", 0
        for match in _FENCE.finditer(text):
            done += self.prose(text[position : match.start()])
            parts = match.group("name", "argument", "body")
            done += self.directive(*parts) if match["name"] else match[0]
            position = match.end()
        return done + self.prose(text[position:])

    def references(self) -> str:
        lines = []
        for entry in self.cited.values():
            fields = {key.lower(): value for key, value in entry.fields.items()}
            venue = next(
                (fields[k] for k in ("journal", "booktitle", "publisher") if k in fields), ""
            )
            parts = [f"{_authors(entry)} ({fields['year']})", fields["title"], venue]
            link = f" <https://doi.org/{fields['doi']}>" if "doi" in fields else ""
            lines.append("- " + ". ".join(_unbraced(part) for part in parts if part) + "." + link)
        return "## References\n\n" + "\n".join(sorted(lines))


def _with_values(source: str, values: dict[str, Any]) -> str:
    """A parameters cell with other defaults, and the same comments."""
    lines = source.encode().splitlines(keepends=True)  # ast counts columns in bytes
    node: Any
    for node in reversed(ast.parse(source).body):
        name, old = (getattr(node, "target", None) or node.targets[0]).id, node.value
        if name in values:
            before = lines[old.lineno - 1][: old.col_offset]
            after = lines[old.end_lineno - 1][old.end_col_offset :]
            lines[old.lineno - 1 : old.end_lineno] = [before + repr(values[name]).encode() + after]
    return b"".join(lines).decode()


def plain_notebook(
    chapter: Chapter,
    profile: str = "default",
    *,
    solutions: bool = True,
    source: NotebookNode | None = None,
) -> NotebookNode:
    """A chapter with no outputs and no MyST markup, whose defaults are a profile's values.

    Without `solutions` it is a student's copy. `source` is the chapter as another tool has read it.
    """
    source, translator = source or chapter.read(), _Translator(chapter)
    values = chapter.values(profile)
    defaults = {name: values.get(name, p.default) for name, p in chapter.parameters().items()}
    # With its defaults written out, a notebook also knows when its reader has edited them.
    check = f"check_parameters(defaults={pformat(defaults, sort_dicts=False)})"
    cells: list[NotebookNode] = []
    in_solution = False

    def add_text(text: str) -> None:
        if not solutions:
            text = text.partition(CLAIMS_HEADING)[0]
        if text.strip() and (solutions or not in_solution):
            cells.append(new_markdown_cell(translator.markdown(text).strip()))

    for cell in source.cells:
        if has_tag(cell, "site-only") or (not solutions and OPENS_CLAIMS in cell.source):
            continue
        if cell.cell_type == "markdown":
            first, *rest = _SOLUTION_EDGE.split(cell.source)
            add_text(first)
            for edge, text in zip(rest[::2], rest[1::2], strict=True):
                in_solution = edge == "start"
                add_text(f"#### Solution\n{text}" if in_solution else text)
        elif (solutions or not in_solution) and not has_tag(cell, "mistake"):
            cells.append(new_code_cell(cell.source.replace("check_parameters()", check)))
            if not solutions and OPENS_EXERCISE in cell.source:
                cells[-1].source = sealed(cell.source)
            if has_tag(cell, "parameters"):
                cells[-1].source = f"{_with_values(cell.source, values)}\n{STRICT}"
                cells[-1].metadata["tags"] = ["parameters"]
            if any(has_tag(cell, tag) for tag in ("hide-input", "remove-input", "remove-cell")):
                cells[-1].metadata["jupyter"] = {"source_hidden": True}
            if "caption" in (figure := cell.metadata.get("mystnb", {}).get("figure", {})):
                if figure.get("name") not in translator.labels:
                    raise BuildError(f"{chapter.name}: a figure has a caption, and needs a name.")
                add_text(f"**Fig. {translator.labels[figure['name']][2]}.** {figure['caption']}")
    if in_solution:
        raise BuildError(f"{chapter.name}: a solution-start has no solution-end.")
    if number := chapter_number(chapter.path):
        cells[0].source = re.sub(r"(?m)^# ", f"# {number}. ", cells[0].source, count=1)
    title, _, rest = cells[0].source.partition("\n")
    install = new_code_cell(first_cell(chapter), metadata={"jupyter": {"source_hidden": True}})
    cells[:1] = [new_markdown_cell(title), install, new_markdown_cell(rest.strip())]
    if translator.cited:
        cells.append(new_markdown_cell(translator.references()))
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"  # not random, so that the same source gives the same file
    return new_notebook(cells=cells, metadata={"kernelspec": source.metadata.kernelspec})
