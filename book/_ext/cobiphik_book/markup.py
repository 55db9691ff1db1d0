"""Translate the notebooks' Markdown, which stock JupyterLab renders, into MyST for the site.

Each rule rewrites one plain form into the role or directive that gives it a number, a box or a
checked link. The page "Writing a chapter" lists the forms.
"""

import hashlib
import json
import re
from urllib.parse import unquote

import nbformat
from myst_parser.mdit_to_docutils.base import default_slugify
from nbformat import NotebookNode

from .outputs import figure_key

ANCHOR = re.compile(r'^<a id="([a-z][a-z0-9-]*)"></a>\s*\n', re.M)
EQUATION = re.compile(ANCHOR.pattern + r"\$\$([^$]*?)\s*\\tag\{(\d+)\}(\s*)\$\$", re.M)
CITATION = re.compile(r'\[([^\[\]]+)\]\(\S+\s+"cite:(\w+)"\)')
CAPTION = re.compile(r"^\*\*Figure\.\*\*\s+((?:.+\n)+?)<!-- alt:\s((?s:.+?))-->", re.M)

_CITATIONS = re.compile(rf"\({CITATION.pattern}(?:;\s+{CITATION.pattern})*\)")
_LINK = re.compile(r"\[([^\[\]]+)\]\(([\w./]+\.ipynb)?#([^\s)]+)\)")
_INNERMOST = r"((?:(?!<blockquote>|<details>).)*?)"
_BOX = re.compile(rf"<blockquote>\s*\*\*([^\n]+?)\.?\*\*{_INNERMOST}</blockquote>", re.S)
_DETAILS = re.compile(rf"<details>\s*<summary>([^\n]+?)</summary>{_INNERMOST}</details>", re.S)
_STATEMENT = re.compile(
    r"(Theorem|Lemma|Corollary|Proposition|Definition|Algorithm|Remark)\b\s*(?:\((.*)\)|(.*))"
)


def read_notebook(text: str) -> NotebookNode:
    """Read an .ipynb file as the site shows it. What JupyterLab folds, the site folds too."""
    notebook = nbformat.reads(text, as_version=4)
    code_cells = 0
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = to_myst(_figure(cell.source, figure_key(code_cells - 1)))
        elif cell.cell_type == "code":
            code_cells += 1
            if cell.metadata.get("jupyter", {}).get("source_hidden"):
                cell.metadata.tags = [*cell.metadata.get("tags", []), "hide-input"]
    return notebook


def to_myst(text: str) -> str:
    """Translate equations, anchors, citations, links, boxes and answers."""
    text = EQUATION.sub(r"$$\2\4$$ (\1)", text)
    text = ANCHOR.sub(r"(\1)=\n", text)
    text = _CITATIONS.sub(_citations, text)
    text = CITATION.sub(r"{cite:t}`\2`", text)
    text = _LINK.sub(_link, text)
    while _BOX.search(text) or _DETAILS.search(text):
        text = _BOX.sub(_box, text)
        text = _DETAILS.sub(lambda match: _directive("dropdown", match[1], match[2]), text)
    return text


def _figure(text: str, key: str) -> str:
    """Join a caption to the picture that the code cell before it drew."""

    def figure(match: re.Match[str]) -> str:
        alt = json.dumps(" ".join(match[2].split()), ensure_ascii=False)
        return _directive("glue:figure", key, match[1], f":alt: {alt}")

    return CAPTION.sub(figure, text)


def _citations(match: re.Match[str]) -> str:
    keys = ",".join(key for _, key in CITATION.findall(match[0]))
    return f"{{cite:p}}`{keys}`"


def _link(match: re.Match[str]) -> str:
    text, page, fragment = match.groups(default="")
    if fragment.startswith("eq-"):
        return f"{{eq}}`{fragment}`"
    if re.fullmatch(r"[a-z][a-z0-9-]*", fragment):  # an anchor, which Sphinx finds on any page
        return f"[{text}](#{fragment})"
    return f"[{text}]({page}#{default_slugify(unquote(fragment))})"  # JupyterLab's heading


def _box(match: re.Match[str]) -> str:
    title, body = match.groups()
    if statement := _STATEMENT.fullmatch(title):
        kind, name = statement[1].lower(), statement[2] or statement[3]
        label = hashlib.sha256(match[0].encode()).hexdigest()[:8]  # sphinx-proof needs one
        return _directive(f"prf:{kind}", name, body, f":label: {kind}-{label}", ":nonumber:")
    if title in ("Note", "Tip", "Warning"):
        return _directive(title.lower(), "", body)
    return _directive("admonition", title, body, f":class: {default_slugify(title.split()[0])}")


def _directive(name: str, argument: str, body: str, *options: str) -> str:
    fence = ":" + max(re.findall(r"^:{3,}", body, re.M), key=len, default="::")
    return "\n".join([f"{fence}{{{name}}} {argument}", *options, "", body.strip(), fence])
