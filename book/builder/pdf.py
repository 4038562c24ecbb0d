"""The whole book as one PDF: the built pages are joined into one, which Chromium prints.

Of the site's scripts, only MathJax is kept. So solutions stand unfolded, and live figures show
their still images.
"""

import html
import io
import posixpath
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import yaml
from bs4 import BeautifulSoup, Tag
from pypdf import PdfReader

from epcore import __version__

from .chapters import BuildError, pages
from .chromium import chromium
from .install import site_url

PDF = "entropy-production.pdf"
_STYLE = Path(__file__).with_name("pdf.css")
_OFFER = "<!-- pdf-link -->"  # in the site's pages, where the link is to go
_FOLDED = "The online book has a folded cell of code here."
_TEXT_WIDTH = 672  # pixels between the margins that pdf.css sets
_SCREEN_ONLY = (
    "script, noscript, .headerlink, .toctree-wrapper, .live-stage, .pdf-link, "
    ".runnable-box, .runnable-note, .ep-slider label, .cell details.hide"
)
_FIT_TO_PAPER = """() => {
  for (const box of document.querySelectorAll("div.math mjx-container, article table")) {
    const content = box.querySelector("mjx-math") ?? box;
    const room = (box === content ? box.parentElement : box).clientWidth;
    const share = room / content.getBoundingClientRect().width;
    if (share < 0.995) content.style.zoom = 0.98 * share;
  }
}"""
_NUMBER_THE_CONTENTS = """(links, numbers) => {
  for (const link of links) link.querySelector("output").value = numbers[link.hash.slice(1)];
}"""


def _anchor(page: str, fragment: str = "") -> str:
    """A name that is unique in the whole book, and needs no escaping in a PDF."""
    return re.sub(r"[^A-Za-z0-9]", "-", f"{page}--{fragment}" if fragment else page)


def _relink(article: Tag, page: str, site: str) -> None:
    """Make links between pages into links within the one document."""
    for element in article.select("[id]"):
        element["id"] = _anchor(page, str(element["id"]))
    article["id"] = _anchor(page)
    for link in article.select("a[href]"):
        address = urlsplit(str(link["href"]))
        if address.scheme:
            continue
        target = f"{page}.html"
        if address.path:
            target = posixpath.normpath(posixpath.join(posixpath.dirname(page), address.path))
        if target.endswith(".html"):
            link["href"] = "#" + _anchor(target.removesuffix(".html"), unquote(address.fragment))
        elif site:
            link["href"] = f"{site}/{target}"
        else:
            link.unwrap()


def _article(soup: BeautifulSoup, page: str, site: str) -> Tag:
    article = soup.select("article.bd-article")[0]
    for parameters in article.select(".tag_parameters details"):
        parameters.replace_with(parameters.select(".cell_input")[0])
    # The text speaks of these cells. Those that only draw a figure, or test claims, go in silence.
    for folded in article.select(".cell:not(:has(figure, .ep-claims)) details.hide"):
        if folded.css.closest("section section"):  # before the first one stand only the imports
            note = soup.new_tag("p", attrs={"class": "folded-note"}, string=_FOLDED)
            folded.insert_before(note)
    for element in article.select(_SCREEN_ONLY):
        element.extract()
    for details in article.select("details"):
        details["open"] = ""
    for folded in article.select(".dropdown"):
        folded["class"] = " ".join(c for c in folded.get_attribute_list("class") if c != "dropdown")
    _relink(article, page, site)
    return article


def _front_matter(root: Path, articles: dict[str, Tag]) -> str:
    """The title page and the contents, whose page numbers are still empty."""
    config = yaml.safe_load((root / "_config.yml").read_bytes())
    toc = yaml.safe_load((root / "_toc.yml").read_bytes())
    captions = {part["chapters"][0]["file"]: part.get("caption") for part in toc["parts"]}
    lines = []
    for page, article in articles.items():
        if captions.get(page):
            lines.append(f'<p class="part">{html.escape(captions[page])}</p>')
        title = html.escape(article.select("h1")[0].get_text())
        lines.append(f'<a href="#{_anchor(page)}"><span>{title}</span><output></output></a>')
    return (
        f'<div class="title-page"><h1>{html.escape(config["title"])}</h1>'
        f"<p>{html.escape(config['author'])}</p><p>Version {__version__}</p>"
        "<p>The online book adds the folded cells of code, moving figures and exercises that run. "
        f"{html.escape(site_url(root))}</p></div>"
        f'<div class="contents"><h1>Contents</h1>{"".join(lines)}</div>'
    )


def _joined(root: Path, site: Path) -> str:
    """One HTML document that holds every page."""
    articles = {}
    head: list[str] = []  # from all pages, since only those with maths load MathJax
    for source in pages(root):
        page = f"{source.parent.name}/{source.stem}"
        soup = BeautifulSoup((site / f"{page}.html").read_bytes(), "html.parser")
        for element in soup.select("head link[rel=stylesheet], head script"):
            if element.name == "link" or "mathjax" in str(element).lower():
                head.append(str(element))
        articles[page] = _article(soup, page, site_url(root))
    title = next(iter(articles.values())).select("h1")[0].get_text()
    body = _front_matter(root, articles) + "".join(map(str, articles.values()))
    return (
        '<!DOCTYPE html><html lang="en" data-theme="light"><head><meta charset="utf-8">'
        f"<title>{html.escape(title)}</title>{''.join(dict.fromkeys(head))}"
        f"<style>{_STYLE.read_text(encoding='utf-8')}</style></head>"
        f'<body><div class="bd-content">{body}</div></body></html>'
    )


def _page_numbers(pdf: bytes) -> dict[str, int]:
    """The page of each anchor that a link leads to."""
    reader = PdfReader(io.BytesIO(pdf))
    numbers = {}
    for name, place in reader.named_destinations.items():
        index = reader.get_destination_page_number(place)
        if index is not None:
            numbers[name.lstrip("/")] = index + 1
    return numbers


def _printed(file: Path) -> bytes:
    """Print twice, since only the first printing tells where each chapter starts."""
    with chromium() as browser:
        tab = browser.new_page(viewport={"width": _TEXT_WIDTH, "height": 1000})
        tab.set_default_timeout(0)  # the whole book can take minutes
        tab.emulate_media(media="print")
        tab.goto(file.as_uri())
        tab.evaluate("async () => { await window.MathJax?.startup?.promise }")
        tab.evaluate("async () => { await document.fonts.ready }")
        tab.evaluate(_FIT_TO_PAPER)
        numbers = _page_numbers(tab.pdf(prefer_css_page_size=True))
        tab.locator(".contents a").evaluate_all(_NUMBER_THE_CONTENTS, numbers)
        return tab.pdf(prefer_css_page_size=True, print_background=True, outline=True, tagged=True)


def _offer(site: Path) -> None:
    """Link to the PDF only now, so that a site without one has no dead link."""
    link = f'<a class="pdf-link" href="../{PDF}">Download the whole book as a PDF.</a>'
    for page in site.glob("*/*.html"):
        page.write_bytes(page.read_bytes().replace(_OFFER.encode(), link.encode()))


def make_pdf(root: Path) -> None:
    """Add the PDF to the built site."""
    site = root / "_build" / "html"
    if not (site / "index.html").exists():
        raise BuildError("The PDF is printed from the site. Build that first: make book")
    joined = site / "book" / "_joined.html"  # as deep as the pages, whose images it uses
    try:
        joined.write_text(_joined(root, site), encoding="utf-8")
        (site / PDF).write_bytes(_printed(joined))
    finally:
        joined.unlink(missing_ok=True)
    _offer(site)
    print(f"The PDF is ready: {site / PDF}")
