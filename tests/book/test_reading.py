"""What a reader does with the built book: search, slide, switch the theme, download and run."""

import subprocess
import sys

import nbformat
import pytest

pytestmark = pytest.mark.browser


def test_the_root_leads_to_the_front_page(site, tab):
    tab.goto(f"{site}/")
    tab.wait_for_url("**/book/index.html")
    tab.locator("#playground").wait_for()


def test_search_finds_a_chapter(site, tab):
    tab.goto(f"{site}/book/notation.html")
    tab.locator("button.search-button__button:visible").first.click()
    box = tab.locator("input[type=search]:visible").first
    box.fill("nugget")
    box.press("Enter")
    tab.wait_for_url("**/search.html?q=nugget*")
    tab.locator("#search-results a[href*='notebooks/phik.html']").first.click()
    tab.wait_for_url("**/notebooks/phik.html*")
    assert "nugget" in tab.locator("article.bd-article").inner_text()


def test_the_slider_adds_sensors_with_no_server(html, tab):
    tab.goto((html / "notebooks/active_learning.html").as_uri())
    control, shown = tab.locator(".slider input"), tab.locator(".slider img:visible")
    pictures = set()
    for key, text in ("Home", "8 sensors"), ("ArrowRight", "9 sensors"), ("End", "24 sensors"):
        control.press(key)
        assert tab.locator(".slider output").inner_text() == text
        assert shown.count() == 1 and shown.get_attribute("alt").startswith(text)
        pictures.add(shown.get_attribute("src"))
    assert len(pictures) == 3


def test_figures_keep_their_colors_in_the_dark_theme(site, tab):
    tab.emulate_media(color_scheme="dark")
    tab.goto(f"{site}/notebooks/active_learning.html")
    assert tab.locator("html").get_attribute("data-theme") == "dark"
    looks = tab.locator("article img").evaluate_all(
        "images => images.map(getComputedStyle).map(s => `${s.filter} ${s.backgroundColor}`)"
    )
    assert set(looks) == {"none rgb(255, 255, 255)"}


def test_each_download_is_the_notebook_as_written_with_its_outputs(root, html, chapter):
    assert f'href="../_sources/{chapter}.ipynb"' in (html / f"{chapter}.html").read_text("utf-8")
    download = nbformat.read(html / "_sources" / f"{chapter}.ipynb", as_version=4)
    nbformat.validate(download)
    assert "inputs" not in download.metadata  # so the folder in which it ran was empty
    code = [cell for cell in download.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    shown = [output.get("data", {}) for cell in code for output in cell.outputs]
    figures = (html / f"{chapter}.html").read_text("utf-8").count("<figure")
    assert shown and sum("image/png" in data for data in shown) == figures
    for cell in code:
        cell.outputs, cell.execution_count = [], None
    assert download == nbformat.read(root / f"{chapter}.ipynb", as_version=4)


@pytest.mark.parametrize("name", ["quickstart", "cokriging", "phik"])
def test_a_download_runs_under_papermill(site, tab, tmp_path, name):
    tab.goto(f"{site}/notebooks/{name}.html")
    tab.locator(".dropdown-download-buttons > button").click()
    with tab.expect_download() as download:
        tab.locator(".btn-download-source-button").click()
    download.value.save_as(tmp_path / "in.ipynb")
    command = [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    cells = nbformat.read(tmp_path / "out.ipynb", as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output for output in outputs if output.get("name") == "stderr"] == []
