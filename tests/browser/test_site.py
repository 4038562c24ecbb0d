"""Every page of the built book, in headless Chromium. Run with `make browser-test`."""

import json
import os
import re
import zipfile
from functools import cache
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urldefrag, urlsplit

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

ROOT = Path(__file__).resolve().parents[2]
SITE = ROOT / "_build" / "html"
LISTED = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
CHAPTERS = [name for name in LISTED if name.startswith("notebooks/")]
PAGES = [*LISTED, "search"]
DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 740}
PROBES = Path(__file__).with_name("probes.js")


@pytest.fixture
def tab(browser, address):
    """A page whose `faults` collect script errors, failed requests and requests to other hosts."""
    page = browser.new_page(viewport=DESKTOP, reduced_motion="reduce")
    page.faults = []

    def refuse(route):
        page.faults.append(f"request outside the site: {route.request.url}")
        route.abort()

    page.route(re.compile(f"^(?!{re.escape(address)})"), refuse)
    page.on("pageerror", lambda error: page.faults.append(f"script error: {error}"))
    page.on("response", lambda r: r.status < 400 or page.faults.append(f"{r.status}: {r.url}"))
    page.add_init_script(path=PROBES)
    page.set_default_timeout(60_000)
    yield page
    page.close()


@cache
def soup(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@cache
def anchors(path):
    return set(map(unescape, re.findall(r'\bid="([^"]*)"', path.read_text(encoding="utf-8"))))


def broken_links(tab, address):
    for link in set(tab.evaluate("[...document.querySelectorAll('a[href]')].map(a => a.href)")):
        if urlsplit(link).netloc != urlsplit(address).netloc:
            continue
        url, fragment = urldefrag(link)
        target = SITE / unquote(url.removeprefix(address).partition("?")[0])
        if not target.is_file():
            yield f"broken link: {link}"
        elif fragment and unquote(fragment) not in anchors(target):
            yield f"broken anchor: {link}"


def faults_of(tab, address):
    faults = tab.evaluate("probes.longSetUp()")
    tab.evaluate("probes.settle()")
    faults += broken_links(tab, address)
    for probe in ("maths", "rawMarkup", "images", "numbers", "citations", "desktop"):
        faults += tab.evaluate(f"probes.{probe}()")
    tab.evaluate("Object.assign(document.documentElement.dataset, {theme: 'dark', mode: 'dark'})")
    tab.set_viewport_size(PHONE)
    for probe in ("equations", "dark", "width"):
        faults += tab.evaluate(f"probes.{probe}()")
    return faults + tab.faults


def test_every_built_page_is_tested():
    built = {page.relative_to(SITE).with_suffix("").as_posix() for page in SITE.rglob("*.html")}
    assert {name for name in built if not name.startswith("_")} == {*PAGES, "index"}


@pytest.mark.parametrize("name", PAGES)
def test_page(tab, address, name):
    tab.goto(f"{address}{name}.html")
    if name in CHAPTERS:
        expect(tab.locator("article .solution.toggle-hidden").nth(1)).to_be_attached()
        expect(tab.locator("article .solution:not(.toggle-hidden)")).to_have_count(0)
    faults = faults_of(tab, address)
    assert not faults, "\n".join(faults)
    if name in CHAPTERS:
        assert tab.locator("article mjx-container").count() > 0
        assert tab.locator("article figure img").count() > 0
        assert tab.locator("article .objectives").count() == 1
        assert " 0 skipped" in tab.locator("article .ep-claims").inner_text()


def test_the_probes_notice_a_faulty_page(tab, address):
    tab.goto(f"{address}notebooks/dual.html")
    tab.evaluate("probes.settle()")
    tab.evaluate(
        """async html => {
            document.querySelector('article').insertAdjacentHTML('beforeend', html);
            await MathJax.typesetPromise();
        }""",
        r"""<p><span class="math">\(\nosuchmacro\)</span> $\beta$ {cite}`x`</p>
        <img src="absent.png"><img src="http://127.0.0.1:PORT/elsewhere.png" alt="outside the site">
        <a href="absent.html">a</a><a href="#absent">b</a>
        <p style="color: #111">dim</p><p style="width: 900px">wide</p>""".replace(
            "PORT", str(urlsplit(address).port)
        ),
    )
    found = {fault.partition(":")[0] for fault in faults_of(tab, address)}
    assert found >= {
        *("bad maths", "raw markup", "broken image", "no alt text", "broken link", "broken anchor"),
        *("request outside the site", "404", "dim text", "too wide"),
    }


LAYOUTS = [
    ("numbers", "<table><tr><td>1.25</td><td>3.50</td></tr></table>", "run together"),
    ("numbers", "<div class=cell_output><pre>0.1250-0.3500</pre></div>", "run together"),
    ("numbers", "<div class=cell_output><pre>gain -0.00 nats</pre></div>", "negative zero"),
    ("numbers", "<div class=cell_output><pre>-0.001 -0.5 1e-05 0.2.0</pre></div>", None),
    ("desktop", f"<div class=stored-table><table><tr>{'<td>0.1234' * 20}", "clipped table"),
    ("desktop", f"<div class=cell><pre>{'x = 1; ' * 15}</pre></div>", "long code line"),
    ("desktop", f"<div class='admonition'><div class=cell><pre>{'x' * 80}</pre>", None),
    ("equations", rf"<div class=math>\[{'x + ' * 40} x\]</div>", "cut-off equation"),
    ("citations", "<p>Lynn <em>et al.</em> [2022], Lynn et al. [2022]", "doubled citation"),
    ("citations", "<p>[Lynn et al., 2021, Lynn et al., 2022]", None),
    (
        "longSetUp",
        f"<div class=cell_input><pre>{'x&#10;' * 35}</pre></div><h2>A",
        "long set-up",
    ),
]


def test_each_layout_probe_tells_a_fault_from_none(tab, address):
    tab.goto(f"{address}notebooks/unicyclic.html")
    for probe, html, kind in LAYOUTS:
        tab.evaluate(
            """async html => {
                await MathJax.startup.promise;
                document.querySelector('article').innerHTML = `<section>${html}</section>`;
                await MathJax.typesetPromise();
            }""",
            html,
        )
        found = {fault.partition(":")[0] for fault in tab.evaluate(f"probes.{probe}()")}
        assert found == {kind} - {None}, html


def test_search_leads_from_the_front_page_to_a_chapter(tab, address):
    tab.goto(f"{address}index.html")
    tab.wait_for_url("**/book/intro.html")
    tab.locator(".search-button__button:visible").first.click()
    tab.locator("input[type=search]:visible").first.fill("Langevin")
    tab.keyboard.press("Enter")
    tab.locator("#search-results a[href*='notebooks/langevin.html']").first.click()
    tab.wait_for_url("**/notebooks/langevin.html*")
    assert not tab.faults


@pytest.mark.parametrize(("query", "page"), [("install", "rerunning"), ("NWB", "files")])
def test_search_puts_the_manuals_page_first(tab, address, query, page):
    tab.goto(f"{address}search.html?q={query}")
    first = tab.locator("#search-results li a").first
    assert f"book/{page}.html" in first.get_attribute("href")


def test_sliders_change_their_figures(tab, address):
    count = 0
    for name in (name for name in CHAPTERS if soup(SITE / f"{name}.html").select(".ep-slider")):
        tab.goto(f"{address}{name}.html")
        tab.evaluate("probes.settle()")
        for slider in tab.locator(".ep-slider").all():
            seen = []
            for key in ("Home", "End"):
                slider.locator("input").press(key)
                expect(frame := slider.locator("img:visible")).to_have_count(1)
                expect(slider.locator("output")).to_have_text(frame.get_attribute("data-value"))
                seen.append(frame.get_attribute("src"))
            assert seen[0] != seen[1]
            assert tab.url.endswith(f"{name}.html")
            count += 1
    assert count >= 1
    assert not tab.faults


def test_the_paper_page_shows_the_figures_that_it_links_to():
    links = soup(SITE / "book" / "paper.html").select("figure.borrowed a")
    assert len({urldefrag(link["href"]).url for link in links}) == 6
    for link in links:
        page, anchor = urldefrag(link["href"])
        original = soup((SITE / "book" / page).resolve()).find(id=anchor)
        assert link.img["src"] == original.img["src"]
        assert link.parent.figcaption.text.strip() == original.select_one(".caption-text").text


def test_a_folded_solution_opens_wherever_its_title_is_pressed(tab, address):
    tab.set_viewport_size(PHONE)
    tab.goto(f"{address}notebooks/unicyclic.html")
    tab.evaluate("MathJax.startup.promise")
    solution = tab.locator(".solution").first
    title = solution.locator(".admonition-title")
    expect(solution).to_have_class(re.compile("toggle-hidden"))
    heights = []
    for x in range(10, 310, 30):
        title.click(position={"x": x, "y": 15})
        heights.append(solution.bounding_box()["height"])
    assert min(heights[::2]) > max(heights[1::2])
    assert title.locator("a").count() == 0 and tab.url.endswith("unicyclic.html")
    assert not tab.faults


def test_a_dark_page_prints_light_unfolded_and_uncut(tab, address):
    tab.emulate_media(color_scheme="dark")
    tab.set_viewport_size({"width": 680, "height": 1000})  # A4 within its margins
    tab.goto(f"{address}notebooks/algorithm.html")
    parameters = tab.locator(".tag_parameters pre")
    expect(tab.locator("html")).to_have_attribute("data-theme", "dark")
    expect(parameters).to_be_hidden()

    tab.emulate_media(media="print")
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(tab.locator("html")).to_have_attribute("data-theme", "light")
    expect(parameters).to_be_visible()
    assert tab.evaluate("document.getAnimations().length") == 0
    expect(tab.locator(".runnable .cell_input").first).to_be_visible()
    expect(tab.locator(".runnable textarea").first).to_be_hidden()
    cut = "all => all.filter(pre => pre.scrollWidth > pre.clientWidth + 1).map(p => p.innerText)"
    assert tab.locator("article pre").evaluate_all(cut) == []

    tab.emulate_media(media="screen")
    expect(tab.locator("html")).to_have_attribute("data-theme", "dark")
    expect(parameters).to_be_hidden()


def test_a_table_says_when_it_hides_columns(tab, address):
    tab.goto(f"{address}book/claims.html")
    cue = tab.locator(".scroll-cue").first
    expect(cue).to_be_attached()
    expect(cue).to_be_hidden()
    tab.set_viewport_size(PHONE)
    expect(cue).to_be_visible()
    assert tab.locator("#pst-back-to-top").count() == 0


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_chapter_downloads_as_a_plain_notebook_with_the_sites_numbers(name):
    page = SITE / f"{name}.html"
    link = soup(page).select_one(".dropdown-download-buttons a[href$='.ipynb']")
    assert soup(page).select_one(".dropdown-download-buttons a[href$='rerunning.html']")
    cells = json.loads((page.parent / link["href"]).read_text(encoding="utf-8"))["cells"]
    first = next("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert "It installs what the chapter needs" in first and "pip" in first
    text = "\n".join("".join(cell["source"]) for cell in cells)
    assert "```{" not in text

    def on_site(selector):
        return [re.search(r"\d+\.\d+", part.text)[0] for part in soup(page).select(selector)]

    assert on_site("figcaption .caption-number") == re.findall(r"\*\*Fig\. ([\d.]+)\.\*\*", text)
    assert on_site(".exercise .caption-number") == re.findall(r"### Exercise ([\d.]+)", text)
    assert on_site(".eqno") == re.findall(r"\\tag\{([\d.]+)\}", text)


def test_launch_buttons_need_an_address():
    config = (ROOT / "_config.yml").read_text(encoding="utf-8")
    configured = 'url: ""' not in config or bool(os.environ.get("REPOSITORY_URL"))
    buttons = soup(SITE / "notebooks" / "dual.html").select("a[href*='/v2/']")
    assert bool(buttons) == configured


def test_no_description_on_the_api_page_becomes_a_numbered_list():
    """reStructuredText takes a sentence such as "N." or "A." for the label of a list's item."""
    page = soup(SITE / "book" / "api.html")
    assert page.select(".field-list li")
    assert not [item.text for item in page.select(".field-list ol, dd ol:not(.arabic)")]


def test_nothing_on_the_site_holds_the_problem_sets_solutions():
    source = (ROOT / "teaching" / "problem_set.md").read_text(encoding="utf-8")
    marks = [b"def best_theta", b"Give no points"]
    assert all(mark.decode() in source for mark in marks)
    texts = {file: file.read_bytes() for file in SITE.rglob("*") if file.is_file()}
    with zipfile.ZipFile(next(SITE.glob("*.whl"))) as wheel:
        texts |= {name: wheel.read(name) for name in wheel.namelist()}
    assert not [name for name, text in texts.items() if any(mark in text for mark in marks)]


def test_no_line_can_start_with_the_comma_after_a_formula():
    page = soup(SITE / "notebooks" / "dual.html")
    following = [str(formula.next_sibling) for formula in page.select("p > span.math")]
    assert following and not [text for text in following if text.startswith((",", "."))]
    assert page.select(".unbroken > span.math")
