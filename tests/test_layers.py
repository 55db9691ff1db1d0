"""Who may import whom."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OUTER = ("phik_lib.plotting", "phik_lib.files", "phik_lib.commands")


def imports(path):
    """Every name that a file imports, at any depth, made absolute."""
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("pattern", "forbidden"),
    [
        ("solvers/**/*.py", ("phik_lib",)),
        ("phik_lib/**/*.py", ("solvers",)),
        ("phik_lib/*.py", OUTER),
        ("phik_lib/files/**/*.py", ("phik_lib.commands", "phik_lib.plotting")),
        ("phik_lib/plotting/**/*.py", ("phik_lib.commands",)),
    ],
)
def test_no_import_against_the_flow(pattern, forbidden):
    found = [(path, name) for path in ROOT.glob(pattern) for name in imports(path)]
    assert found
    assert [pair for pair in found if pair[1].startswith(forbidden)] == []


def test_the_methods_need_only_numpy_and_scipy():
    used = {name.split(".")[0] for path in ROOT.glob("phik_lib/*.py") for name in imports(path)}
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
