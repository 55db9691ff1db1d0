"""Who may import whom, and who may use whose private names."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "phik_lib"
#: A folder imports only from the rows before its own, and from the modules loose in `phik_lib`.
METHODS = [["space"], ["ensemble", "gaussian"], ["fidelity"], ["model"]]
METHODS += [["placement", "validation"], ["bounds"]]
ROWS = [*METHODS, ["files", "plotting"], ["commands", "chapters"]]
ROW_OF = {folder: number for number, row in enumerate(ROWS) for folder in row}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Every name that a file imports, at any depth, made absolute."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def sources(folder):
    return sorted((LIBRARY / folder).rglob("*.py"))


def neighbors(paths):
    """The imports from the library's folders, as (file, folder, the rest of the name)."""
    for path in paths:
        for name in imports(path):
            top, folder, *rest = [*name.split("."), ""]
            if top == "phik_lib" and folder in ROW_OF:
                yield path.name, folder, rest


def test_every_folder_has_its_row_and_says_what_it_is_for():
    assert {path.parent.name for path in LIBRARY.glob("*/__init__.py")} == set(ROW_OF)
    assert all(ast.get_docstring(ast.parse(p.read_text())) for p in LIBRARY.rglob("__init__.py"))


@pytest.mark.parametrize("folder", ROW_OF)
def test_no_import_against_the_flow(folder):
    others = [found for found in neighbors(sources(folder)) if found[1] != folder]
    assert [found for found in others if ROW_OF[found[1]] >= ROW_OF[folder]] == []


def test_the_loose_modules_lie_below_all_folders():
    assert list(neighbors(LIBRARY.glob("_[a-z]*.py"))) == []


@pytest.mark.parametrize(("package", "other"), [("solvers", "phik_lib"), ("phik_lib", "solvers")])
def test_the_solvers_and_the_library_are_independent(package, other):
    used = {
        name.split(".")[0] for path in ROOT.glob(f"{package}/**/*.py") for name in imports(path)
    }
    assert "numpy" in used and other not in used


@pytest.mark.parametrize("folder", ROW_OF)
def test_no_folder_uses_the_private_names_of_another(folder):
    for file, other, rest in neighbors(sources(folder)):
        assert other == folder or not any(part.startswith("_") for part in rest), (file, rest)
    own, used = {"_exit", "_replace", "_asdict", "_fields"}, set()  # The standard library's.
    for node in (node for path in sources(folder) for node in nodes(path)):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
        elif isinstance(node, ast.Attribute):
            on_self = isinstance(node.value, ast.Name) and node.value.id == "self"
            (own if on_self and isinstance(node.ctx, ast.Store) else used).add(node.attr)
    assert {name for name in used - own if name[0] == "_" and name[:2] != "__"} == set()


def test_the_methods_need_only_numpy_and_scipy():
    paths = [*LIBRARY.glob("*.py"), *(p for row in METHODS for f in row for p in sources(f))]
    used = {name.split(".")[0] for path in paths for name in imports(path)}
    assert used - sys.stdlib_module_names == {"numpy", "scipy", "phik_lib"}


def test_importing_the_library_loads_nothing_that_scipy_does_not():
    code = """
import sys, scipy.linalg, scipy.optimize, scipy.spatial, scipy.special
def packages(): return {name.split(".")[0] for name in sys.modules} - sys.stdlib_module_names
before = packages()
from phik_lib import *
print(*packages() - before)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["phik_lib"]
