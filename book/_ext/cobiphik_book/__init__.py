"""The book's Sphinx extension: run the pages in parallel, and never show a stale result.

MyST-NB's own cache looks at a notebook's code alone, and runs one notebook at a time. This
extension fills that cache before Sphinx reads anything, in a folder named after the library.
The notebooks hold only Markdown that JupyterLab renders, and `markup` translates it for the site.
"""

import re
import shutil
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

from .execute import execute_pages, write_downloads
from .keys import digest, library_key


def choose_cache(app: Sphinx, config: Config) -> None:
    """Point MyST-NB at the cache of today's library, and delete those of earlier ones."""
    folder = Path(app.doctreedir).parent / ".jupyter_cache" / library_key()
    for old in folder.parent.glob("*/"):
        if old != folder:
            shutil.rmtree(old)
    config.nb_execution_cache_path = str(folder)


def choose_mathjax(app: Sphinx, config: Config) -> None:
    """Draw formulas as SVG. The offline extension sets a renderer that drops thin strokes."""
    config.mathjax_path = "mathjax/tex-svg.js"


def refresh(app: Sphinx, env: BuildEnvironment, *_: set[str]) -> list[str]:
    """Run what is not cached. Unless the last clean build showed these runs, read every page.

    Reading them all keeps values glued from one page into another fresh, and repeats the warnings
    of a build that failed. A changed static file counts too: Sphinx copies it only with some page.
    """
    static = Path(app.srcdir, "book/_static")
    files = {str(path.relative_to(static)): path.read_bytes() for path in static.rglob("*.*")}
    runs = env.book_runs = execute_pages(app) + digest(files)  # type: ignore[attr-defined]
    unchanged = _receipt(app).exists() and _receipt(app).read_text() == runs
    _receipt(app).unlink(missing_ok=True)
    if unchanged:
        return []
    for glued in Path(env.mystnb_config.output_folder).rglob("*.glue.json"):  # type: ignore[attr-defined]
        glued.unlink()
    return sorted(env.found_docs)


def record_clean_build(app: Sphinx, error: Exception | None) -> None:
    """Note which runs the pages show, if the build ended with no warning."""
    if error is None and not app._warncount:
        _receipt(app).write_text(app.env.book_runs)  # type: ignore[attr-defined]


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    """Leave out the scripts for live code, which the book does not use and which throw."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if not re.search("thebe", f"{script.filename}{script.attributes.get('body')}", re.I)
    ]


def _receipt(app: Sphinx) -> Path:
    return Path(app.doctreedir) / "runs-shown.txt"


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension."""
    app.add_config_value("book_slowest_pages", [], "")
    app.connect("config-inited", choose_cache)
    app.connect("config-inited", choose_mathjax)
    app.connect("env-get-outdated", refresh)
    app.connect("html-page-context", drop_thebe, priority=900)
    app.connect("build-finished", write_downloads)
    app.connect("build-finished", record_clean_build)
    return {"parallel_read_safe": True}
