"""Every page of the built book, as a reader's browser shows it."""

from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

pytestmark = pytest.mark.browser


def faults(tab, url):
    """Open the page and list what is wrong. Requests to other hosts are stopped before they go."""
    found = []

    def screen(route):
        if urlsplit(route.request.url).netloc == urlsplit(url).netloc:
            route.continue_()
        else:
            found.append(f"request to another host: {route.request.url}")
            route.abort()

    tab.route("**/*", screen)
    tab.on("pageerror", lambda error: found.append(f"script error: {error}"))
    tab.on("console", lambda m: m.type == "error" and found.append(f"console error: {m.text}"))
    tab.on("response", lambda r: r.status >= 400 and found.append(f"not found: {r.url}"))
    tab.set_viewport_size({"width": 390, "height": 844})
    tab.goto(url)
    found += tab.evaluate(Path(__file__).with_name("faults.js").read_text())
    tab.evaluate("document.querySelectorAll('article details').forEach(e => { e.open = true; })")
    if (width := tab.evaluate("document.documentElement.scrollWidth")) > 390:
        found.append(f"sideways scrolling: {width} px")
    return found


@cache
def parse(path):
    return BeautifulSoup(path.read_bytes(), "html.parser")


@cache
def anchors(path):
    return {"", *(element["id"] for element in parse(path).select("[id]"))}


def broken_links(path):
    broken = []
    for link in parse(path).select("a[href]"):
        url = urlsplit(link["href"])
        target = (path.parent / unquote(url.path)).resolve() if url.path else path
        if url.scheme or url.netloc:
            continue
        if not target.is_file() or (url.fragment and unquote(url.fragment) not in anchors(target)):
            broken.append(link["href"])
    return broken


def test_page_has_no_fault(site, tab, page_name):
    assert faults(tab, f"{site}/{page_name}.html") == []


def test_links_within_the_book_lead_somewhere(html, page_name):
    assert broken_links(html / f"{page_name}.html") == []


def test_every_kind_of_fault_is_noticed(site, serve, html, tab, tmp_path):
    (tmp_path / "mathjax").symlink_to(html / "_static" / "mathjax")
    (tmp_path / "bad.html").write_text(
        rf"""<!doctype html><script src="mathjax/tex-svg.js"></script><script>missing()</script>
        <article class="bd-article">
          <span class="math">\(\nosuchcommand\)</span> <span class="math">x</span>
          <img src="gone.png"> <img src="{site}/_static/favicon.svg" alt="From another server">
          <span class="pasted-text">nan</span> <span class="problematic">?</span>
          <div class="cell_output"><div class="stderr">Warning</div>&lt;Axes: &gt;</div>
          <p style="width: 500px">{{glue:text}}`error`</p>
          <a href="gone.html">a</a> <a href="#gone">b</a> <a id="here" href="bad.html#here">c</a>
        </article>"""
    )
    kinds = {fault.split(":")[0] for fault in faults(tab, f"{serve(tmp_path)}/bad.html")}
    assert kinds == {
        "bad formula",
        "broken image",
        "console error",
        "markup error",
        "missing glued value",
        "no alt text",
        "not found",
        "raw markup",
        "request to another host",
        "script error",
        "sideways scrolling",
        "stray repr",
        "stray warning",
        "unrendered formula",
    }
    assert broken_links(tmp_path / "bad.html") == ["gone.html", "#gone"]
