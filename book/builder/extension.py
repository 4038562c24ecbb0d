"""The Sphinx extension by which `jupyter-book build .` runs the chapters with papermill.

Before Sphinx reads, the chapters that changed are run and checked. Each is then read with the
outputs of its run. At the end the site gains the plain notebooks and the wheel.
"""

import re
import sys
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.config import Config

from epbook.parameters import ParameterError

from . import directives
from .chapters import BuildError, Chapter, has_tag, is_notebook, title_of
from .execute import executed, save
from .install import COMMANDS, WHEEL, build_wheel, github_name, repository_url
from .plain import plain_notebook
from .runnable import mark_runnable
from .site import only_page, run_chapters
from .verdicts import PAGES_WITH_VERDICTS, link_checks

COLAB_BRANCH = "colab"  # .ci/publish-notebooks fills it
_ARRAY_PARAMETERS = re.compile(r"ndarray\[tuple\[[^]]*\], [\w.~]*dtype\[[^]]*\]\]")
_CREDIT = re.compile(r'<span class="stored-credit">.*?</span>', re.S)


def _configure(app: Sphinx, config: Config) -> None:
    config.nitpicky = not config.only_page  # a preview has no page of the API to refer to
    static = Path(app.srcdir, "book", "_static")
    for pattern, files in ("*.css", config.html_css_files), ("*.js", config.html_js_files):
        files += sorted(path.relative_to(static).as_posix() for path in static.rglob(pattern))
    if url := repository_url(Path(app.srcdir)):
        buttons = {"use_repository_button": True, "use_issues_button": True}
        config.html_theme_options.update(buttons, repository_url=url)


def _run_chapters(app: Sphinx) -> None:
    try:
        shown = run_chapters(Path(app.srcdir), app.config.only_page)
        for chapter in shown:
            save(plain_notebook(chapter), Path(app.outdir, "_sources", f"{chapter.page}.ipynb"))
    except (BuildError, ParameterError) as error:
        sys.exit(str(error))  # Jupyter Book would bury any other exception in a traceback
    build_wheel(Path(app.srcdir), Path(app.outdir))
    # `_read` hands MyST-NB these pages as JSON.
    readers = {str(chapter.path): "myst_nb.core.read.standard_nb_read" for chapter in shown}
    env: Any = app.env
    env.mystnb_config = env.mystnb_config.copy(custom_formats=readers)


def _as_published(chapter: Chapter) -> NotebookNode:
    notebook = executed(chapter)
    mark_runnable(chapter, notebook)
    notebook.cells = [cell for cell in notebook.cells if not has_tag(cell, "mistake")]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = _filled(cell.source, chapter.root)
        elif has_tag(cell, "scaffold"):
            cell.outputs = []
        elif has_tag(cell, "parameters"):
            cell.metadata["tags"].append("hide-input")
            cell.metadata["mystnb"] = {
                "code_prompt_show": "Show the parameters",
                "code_prompt_hide": "Hide the parameters",
            }
    return notebook


def _filled(text: str, root: Path) -> str:
    """The text with its markers replaced. A directive could add no heading to the contents."""
    link = f'<a href="../{WHEEL}" download><code>{WHEEL}</code></a>'
    install = f"Download {link}, and open a terminal in its folder. {COMMANDS}"
    text = re.sub(r"(?m)^% install-commands$", lambda _: install, text)
    return re.sub(r"(?m)^% parameter-tables$", lambda _: directives.parameter_tables(root), text)


def _read(app: Sphinx, docname: str, source: list[str]) -> None:
    page = Path(app.srcdir, f"{docname}.md")
    if app.config.only_page not in ("", docname) and page.stem != "bibliography":
        source[0] = f"# {title_of(page)}"
    elif is_notebook(page):
        source[0] = nbformat.writes(_as_published(Chapter(page)))
    else:
        text = _filled(source[0], Path(app.srcdir))
        source[0] = link_checks(text) if page.stem in PAGES_WITH_VERDICTS else text


def _add_buttons(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    """The theme's own buttons would open the `.md` source, which Colab cannot read."""
    if not Path(app.outdir, "_sources", f"{page}.ipynb").exists():
        return

    def link(text: str, url: str, icon: str, tooltip: str) -> dict[str, str]:
        return {"type": "link", "text": text, "url": url, "icon": icon, "tooltip": tooltip}

    groups, path_to = context["header_buttons"], context["pathto"]
    downloads = next(group for group in groups if group.get("label") == "download-buttons")
    notebook = path_to(f"_sources/{page}.ipynb", 1)
    downloads["buttons"][:0] = [
        link(".ipynb", notebook, "fas fa-code", "Download notebook file")
        | {"label": "download-notebook-button"},
        link(".whl", path_to(WHEEL, 1), "fas fa-box", "Download epcore, which the notebook needs"),
        link("Install", path_to("book/rerunning"), "fas fa-circle-info", "How to install and run"),
    ]
    if name := github_name(Path(app.srcdir)):
        branch = app.config.html_theme_options["repository_branch"]
        colab = f"https://colab.research.google.com/github/{name}/blob/{COLAB_BRANCH}/{page}.ipynb"
        binder = f"https://mybinder.org/v2/gh/{name}/{branch}?urlpath=lab/tree/{page}.ipynb"
        buttons = [
            link("Open in Colab", colab, "_static/images/logo_colab.png", "Run it on Colab"),
            link("Open in Binder", binder, "_static/images/logo_binder.svg", "Run it on Binder"),
        ]
        launch = {"type": "group", "icon": "fas fa-rocket", "label": "launch-buttons"}
        groups.insert(0, launch | {"tooltip": "Run this chapter", "buttons": buttons})


def _keep_punctuation_with_maths(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """A browser may break a line after a formula, and so start the next with a comma."""
    for formula in list(doctree.findall(nodes.math)):
        after = formula.next_node(descend=False, siblings=True)
        if not isinstance(after, nodes.Text) or after.parent is not formula.parent:
            continue
        if marks := re.match(r"[,.:;?)]+", after):
            formula.parent.replace(after, nodes.Text(after[marks.end() :]))
            both = nodes.inline("", "", formula.deepcopy(), nodes.Text(marks[0]))
            both["classes"].append("unbroken")
            formula.parent.replace(formula, both)


def _shorten_array_types(app: Sphinx, *described: Any) -> None:
    """NumPy's full type of an array takes a line of the API page, and says no more."""
    lines = described[-1]
    lines[:] = [_ARRAY_PARAMETERS.sub("ndarray", line) for line in lines]


def _unlink_solutions(app: Sphinx, doctree: nodes.document, docname: str) -> None:
    """A solution's title unfolds it, and so must not also lead away to its exercise."""
    for box in doctree.findall(nodes.Admonition):
        if isinstance(box, nodes.Element) and "solution" in box["classes"]:
            for link in list(box[0].findall(nodes.reference)):
                link.replace_self(link.children)


def _credit_once(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    def unless_repeated(match: re.Match[str]) -> str:
        return match[0] if match.string.index(match[0]) == match.start() else ""

    if "body" in context:
        context["body"] = _CREDIT.sub(unless_repeated, context["body"])


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_config_value("only_page", only_page(), "env")
    app.add_directive("stored-table", directives.StoredTable)
    app.connect("config-inited", _configure)
    app.connect("builder-inited", _run_chapters, priority=600)  # after MyST-NB's settings are made
    # Sphinx sees no change in a run or a table, and warns only about the pages that it reads.
    app.connect("env-get-outdated", lambda app, env, *changes: list(env.found_docs))
    app.connect("source-read", _read)
    app.connect("doctree-resolved", _unlink_solutions)
    app.connect("doctree-resolved", _keep_punctuation_with_maths, priority=900)
    app.connect("autodoc-process-docstring", _shorten_array_types, priority=900)  # after napoleon
    app.connect("html-page-context", _add_buttons, priority=600)  # after the theme's
    app.connect("html-page-context", _credit_once)
    return {"parallel_read_safe": True}
