"""Find a notebook, and read its parameters and its own modules without running it."""

import ast
import difflib
import hashlib
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phik_lib.commands._sources import book_root
from phik_lib.commands.sweeps._values import KINDS, NONE, Parameter

_ANY = frozenset(KINDS)
_ANNOTATIONS = {kind.__name__: kind for kind in KINDS} | {"tuple": list, "sequence": list}
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+(\w+)|import[ \t]+([\w \t,.]+))", re.MULTILINE)


@dataclass(frozen=True)
class Notebook:
    """All that a run needs, by value, since a worker may not see this disk."""

    name: str
    text: str
    parameters: dict[str, Parameter]
    modules: dict[str, bytes]  # The Python files beside it that it imports, by relative path.
    digest: str  # Of the cells and the modules; outputs and metadata don't count.
    folder: Path | None  # None for the book's own notebooks.


def _annotated_kinds(node: ast.expr) -> frozenset[type]:
    match node:
        case ast.Constant(value=None):
            return frozenset({NONE})
        case ast.BinOp(left=left, op=ast.BitOr(), right=right):
            return _annotated_kinds(left) | _annotated_kinds(right)
        case ast.Subscript(value=ast.Name(id="Optional"), slice=inner):
            return _annotated_kinds(inner) | {NONE}
        case ast.Subscript(value=outer):
            return _annotated_kinds(outer)
        case ast.Name(id=name) if name.lower() in _ANNOTATIONS:
            return frozenset({_ANNOTATIONS[name.lower()]})
    return _ANY


def _default_kinds(node: ast.expr | None) -> frozenset[type]:
    try:
        kind = type(ast.literal_eval(node)) if node else NONE
    except (ValueError, TypeError):
        return _ANY
    if kind is int:
        return frozenset({int, float, NONE})  # People write `noise = 0` and then pass 0.1.
    if kind in (float, list, tuple, dict):
        return frozenset({list if kind is tuple else kind, NONE})
    return frozenset({kind}) if kind in (str, bool) else _ANY


def _read_parameters(source: str) -> dict[str, Parameter]:
    """Parse the cell as Python; papermill's own reader skips any line with a second ``=``."""
    kinds = {}
    for statement in ast.parse(re.sub(r"^[%!].*", "", source, flags=re.MULTILINE)).body:
        match statement:
            case ast.AnnAssign(target=ast.Name(id=name), annotation=annotation, value=value):
                kinds[name] = _annotated_kinds(annotation)
                if kinds[name] == _ANY:
                    kinds[name] = _default_kinds(value)
            case ast.Assign(targets=targets, value=value):
                for target in targets:
                    if isinstance(target, ast.Name):
                        kinds[target.id] = _default_kinds(value)
                    elif isinstance(target, ast.Tuple):
                        kinds |= {n.id: _ANY for n in target.elts if isinstance(n, ast.Name)}
    return {name: Parameter(name, accepted) for name, accepted in kinds.items()}


def _local_modules(code: str, folder: Path) -> dict[str, bytes]:
    """Collect the modules and packages in ``folder`` that the code imports, directly or not."""
    modules: dict[str, bytes] = {}
    unread = [code]
    while unread:
        for single, several in _IMPORT.findall(unread.pop()):
            for name in re.findall(r"(?:^|,)\s*(\w+)", single or several):
                for path in (folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))):
                    relative = path.relative_to(folder).as_posix()
                    if relative not in modules and path.is_file():
                        modules[relative] = path.read_bytes()
                        unread.append(modules[relative].decode(errors="replace"))
    return modules


def _locate(notebook: str | os.PathLike[str]) -> tuple[Path, bool]:
    """Return the notebook's path, and whether it is one of the book's."""
    path = Path(notebook)
    if not (isinstance(notebook, str) and re.fullmatch(r"[\w-]+", notebook)):
        if not path.is_file():
            raise ValueError(f"there is no notebook at {path}")
        return path, False
    ours = {file.stem: file for file in sorted((book_root() / "notebooks").glob("*.ipynb"))}
    if notebook in ours:
        return ours[notebook], True
    nearest = difflib.get_close_matches(notebook.lower(), ours, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(
        f"the book has no notebook {notebook!r}.{hint} Give the path of your own, "
        f"with its .ipynb, or one of: {', '.join(ours)}"
    )


def read_notebook(notebook: str | os.PathLike[str]) -> Notebook:
    """Read one of the book's notebooks by name, or any other by path."""
    path, ours = _locate(notebook)
    try:
        text = path.read_text(encoding="utf-8-sig")
        content: Any = json.loads(text)
        language = content["metadata"].get("kernelspec", {}).get("language", "python").lower()
        cells = [
            (cell["cell_type"], "".join(cell["source"]), cell["metadata"].get("tags", []))
            for cell in content["cells"]
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is not a Jupyter notebook (.ipynb), or is damaged") from None
    if language != "python":
        raise ValueError(f"{path} is written in {language}; a sweep runs only Python notebooks")
    code = [(source, tags) for kind, source, tags in cells if kind == "code"]
    tagged = [source for source, tags in code if "parameters" in tags]
    if not tagged:
        raise ValueError(f"{path} has no code cell tagged 'parameters'; tag the one with settings")
    try:
        parameters = _read_parameters(tagged[0])
    except SyntaxError as error:
        raise ValueError(f"line {error.lineno} of {path}'s parameters cell: {error.msg}") from None

    folder = None if ours else path.absolute().parent
    modules = _local_modules("\n".join(source for source, _ in code), folder) if folder else {}
    digest = hashlib.sha256(repr((cells, sorted(modules.items()))).encode()).hexdigest()
    return Notebook(path.stem, text, parameters, modules, digest, folder)
