"""The exercises that run in the page, with the site's own copy of Python, from loopback."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from book.builder.chapters import chapters
from book.builder.checks import exercises_of
from book.builder.packers import answers

ROOT = Path(__file__).resolve().parents[2]
SITE = ROOT / "_build" / "html"
LESSONS = [chapter for chapter in chapters(ROOT) if chapter.is_lesson]
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
PATIENCE = 120_000  # milliseconds, for a busy machine


@cache
def boxes_of(chapter):
    """The HTML of each box in the built page, by its name."""
    page = BeautifulSoup((SITE / f"{chapter.page}.html").read_text("utf-8"), "html.parser")
    return {
        json.loads(box.select_one(".runnable-data").string)["name"]: str(box)
        for box in page.select(".runnable")
    }


@pytest.fixture(scope="module")
def open_page(browser, address):
    """Open a chapter, with the address of Pyodide's release replaced by one on loopback."""
    assert (SITE / "_static" / "python").exists(), "Add Python to the site first: make runtime"
    pages, errors = [], []

    def open_page(url, release="absent/", **options):
        page = browser.new_page(**options)
        pages.append(page)
        page.requests = []
        page.on("request", lambda request: page.requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.route(re.compile("mathjax", re.I), lambda route: route.abort())  # slow, and not needed
        page.add_init_script(
            f"""addEventListener("DOMContentLoaded", () => {{
                const settings = document.getElementById("runnable-python");
                const python = JSON.parse(settings.textContent);
                settings.textContent = JSON.stringify({{...python, public: "{address}{release}"}});
            }})"""
        )
        page.goto(url if "://" in url else f"{address}notebooks/{url}.html")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not errors


def part(box, name):
    return box.locator(f"[data-part='{name}']")


def finished(box):
    expect(part(box, "stop")).to_have_attribute("aria-disabled", "true", timeout=PATIENCE)
    return part(box, "status")


def run(box, code):
    box.locator("textarea").fill(code)
    box.locator("textarea").press("Shift+Enter")
    return finished(box)


def test_most_exercises_run_and_all_those_on_the_method():
    names = [chapter.name for chapter in LESSONS]
    for chapter in LESSONS[: names.index("algorithm") + 1]:
        coding = {
            label for label, kinds in exercises_of(chapter.read()).items() if kinds["scaffold"]
        }
        assert coding <= boxes_of(chapter).keys()
    assert sum(name.startswith("ex-") for chapter in LESSONS for name in boxes_of(chapter)) >= 20


@pytest.fixture(scope="module")
def boxes(open_page, address):
    """Every box of the book by its name, all on one page so that Python starts only once."""
    page = open_page("sk_critical")
    every = {name: html for chapter in LESSONS for name, html in boxes_of(chapter).items()}
    python = page.locator("#runnable-python").evaluate("element => element.outerHTML")
    script = '<script src="../_static/runnable/box.js"></script>'
    body = f'<meta charset="utf-8">{"".join(every.values())}{python}{script}'
    page.route("**/every.html", lambda route: route.fulfill(body=body, content_type="text/html"))
    page.goto(f"{address}notebooks/every.html")
    return dict(zip(every, page.locator(".runnable").all(), strict=True))


def test_each_scaffold_solution_and_mistake_gets_the_notebooks_verdict(boxes):
    for chapter in LESSONS:
        ran = json.loads((ROOT / "_build" / "executed" / f"{chapter.name}.ipynb").read_bytes())
        outputs = [output for cell in ran["cells"] for output in cell.get("outputs", [])]
        in_notebook = {"".join(o.get("data", {}).get("text/plain", [])) for o in outputs}
        for label, kinds in exercises_of(chapter.read()).items():
            if label not in boxes:
                continue
            code = answers(kinds)
            assert boxes[label].locator("textarea").input_value() == code["scaffold"]
            for kind, verdict in ("scaffold", "blank"), ("solution", "right"), ("mistake", "wrong"):
                said = run(boxes[label], code[kind]).locator("p")
                found = said.evaluate_all("all => all.map(p => [p.dataset.verdict, p.innerText])")
                assert [each for each, _ in found] == [verdict], (label, kind, found)
                ending = found[0][1].rpartition("Hint:")[2]  # the numbers may round otherwise
                assert any(text.endswith(ending) for text in in_notebook), (label, kind)


def test_the_estimator_runs_with_the_readers_beta_and_size(boxes):
    box = boxes["algorithm-program"]
    code = box.locator("textarea").input_value()
    assert "def recipe" in code and "n_scarce" not in code
    code = code.replace("n_spins = 8", "n_spins = 4").replace("100_000", "40_000")

    def bound_and_heat(beta):
        expect(run(box, code.replace("beta = 1.0", f"beta = {beta}"))).to_have_text("Finished.")
        output = part(box, "output").inner_text()
        assert "40,000 samples of d = 12" in output
        return [float(value) for value in re.findall(r"(?:bound|heat): +(\S+)", output)]

    bound, heat = bound_and_heat(1.5)
    assert heat > 0.1 and bound == pytest.approx(heat, rel=0.3)
    assert bound_and_heat(0) == pytest.approx([0, 0], abs=0.005)


def test_on_a_phone_it_loads_late_shows_text_as_text_and_can_be_stopped(open_page):
    """The page is opened from a file, and so takes Python from a stand-in for Pyodide's release."""
    file = (SITE / "notebooks" / "sk_critical.html").as_uri()
    page = open_page(file, release="_static/python/", color_scheme="dark", **PHONE)
    (wheel,) = (SITE / "_static" / "python").glob("*.whl")
    lock = json.loads(wheel.with_name("pyodide-lock.json").read_bytes())
    checksum = hashlib.sha256(wheel.read_bytes()).hexdigest()
    lock["packages"]["numpy"].update(file_name=wheel.name, sha256=checksum)
    cors = {"Access-Control-Allow-Origin": "*"}
    page.route("**/pyodide-lock.json", lambda route: route.fulfill(json=lock, headers=cors))
    box = page.locator(".runnable").first
    assert not [url for url in page.requests if "_static/python" in url] and not page.workers
    for button in box.locator(".runnable-controls button").all():
        assert button.bounding_box()["height"] >= 44
    part(box, "run").tap()
    expect(box.locator("progress")).to_have_attribute("value", re.compile("."), timeout=PATIENCE)
    expect(finished(box)).to_contain_text("Not answered yet")
    expect(box.locator("progress")).to_be_hidden()

    status = run(box, "print('<b>σ</b>', end='')\nraise ValueError('<i>no</i>')")
    expect(status).to_have_text("Your code stopped with ValueError: <i>no</i>")
    expect(part(box, "output")).to_contain_text(re.compile("^<b>σ</b>Traceback.*line 2", re.S))
    expect(run(box, "def f(:")).to_contain_text("SyntaxError")
    expect(run(box, "np = 0")).to_contain_text("Nothing was checked")
    expect(run(box, "np.ones(1)")).to_contain_text("Nothing was checked")  # each run starts afresh

    box.locator("textarea").fill("while True: print('again')")
    part(box, "run").tap()
    expect(part(box, "output")).to_contain_text("left out", timeout=PATIENCE)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    part(box, "stop").tap()
    expect(finished(box)).to_have_text("Stopped.")
    expect(run(box, "cost_exercise.check(0)")).to_contain_text("Hint")


def test_typed_code_survives_a_reload_until_it_is_reset(open_page):
    page = open_page("sk_critical")
    box = page.locator(".runnable").first
    editor = box.locator("textarea")
    scaffold = editor.input_value()
    editor.fill("")
    editor.press_sequentially("def f():\nx = 1\nreturn x")
    typed = "def f():\n    x = 1\n    return x"
    page.reload()
    expect(editor).to_have_value(typed)
    editor.press("Tab")
    expect(part(box, "run")).to_be_focused()
    for expected in (scaffold, typed, scaffold):  # the second press undoes the first
        part(box, "reset").press("Enter")
        expect(editor).to_have_value(expected)
    page.reload()
    expect(editor).to_have_value(scaffold)


def test_a_failed_download_says_so(open_page):
    page = open_page("sk_critical")
    box = page.locator(".runnable").first
    page.context.set_offline(True)
    part(box, "run").click()
    expect(finished(box)).to_contain_text("Check your network")
    page.context.set_offline(False)
    page.route("**/*.wasm", lambda route: route.abort())
    part(box, "run").click()
    expect(finished(box)).to_contain_text("Check your network")
    expect(box.locator("textarea")).to_have_value(re.compile("def fitting_loss"))


def test_without_scripts_the_exercise_shows_and_says_why_it_cannot_run(open_page):
    page = open_page("langevin", java_script_enabled=False)
    box = page.locator(".runnable").first
    assert "def vortex_ep" in box.inner_text() and "needs JavaScript" in box.inner_text()
    expect(box.locator("textarea")).to_be_hidden()
    expect(page.locator(".tag_scaffold:not(.runnable)")).to_contain_text("more than NumPy")
