"""Describe what programs can use of the importable cobiphik: `python surface.py ROOT > FILE`.

ROOT is the checkout that holds the notebooks. A release adds its own FILE beside this script.
"""

import ast
import inspect
import json
import sys
from importlib import import_module
from pathlib import Path

import click


def signature(function):
    """Each parameter as [name, kind] or [name, kind, default]."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # A class that inherits the constructor of a built-in one.
        return []
    return [
        [p.name, p.kind.name] + ([] if p.default is p.empty else [repr(p.default)])
        for p in parameters
    ]


def describe(value):
    """The signature of a function, the constructor and members of a class, or None."""
    if inspect.isfunction(value):
        return {"": signature(value)}
    if not inspect.isclass(value) or not value.__module__.startswith(("phik_lib", "solvers")):
        return None
    members = {"": signature(value)}
    for parent in reversed(value.__mro__):
        if parent.__module__.startswith(("phik_lib", "solvers")):
            for name, member in vars(parent).items():
                if not name.startswith("_"):
                    members[name] = signature(member) if inspect.isfunction(member) else None
    return members


def assigned(source):
    """The names that a piece of code defines at its top level."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name))


def modules(root):
    found = {}
    for path in sorted([*root.glob("phik_lib/**/*.py"), *root.glob("solvers/**/*.py")]):
        parts = [p for p in path.relative_to(root).with_suffix("").parts if p != "__init__"]
        if not any(part.startswith("_") for part in parts):
            module = import_module(".".join(parts))
            names = {*assigned(path.read_text("utf-8")), *getattr(module, "__all__", [])}
            found[module.__name__] = {
                name: describe(getattr(module, name))
                for name in sorted(names)
                if not name.startswith("_")
            }
    return found


def commands():
    main = import_module("phik_lib.commands").main
    context = click.Context(main)
    return {
        name: {
            parameter.opts[0]: {
                "flags": parameter.opts + parameter.secondary_opts,
                "choices": list(getattr(parameter.type, "choices", [])),
                "required": parameter.required,
                "takes_value": not getattr(parameter, "is_flag", False),
            }
            for parameter in main.get_command(context, name).params
        }
        for name in main.list_commands(context)
    }


def notebook_parameters(root):
    found = {}
    for path in sorted(root.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text("utf-8"))["cells"]
        tagged = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", [])]
        found[path.stem] = sorted(assigned("".join(tagged[0]["source"])))
    return found


if __name__ == "__main__":
    root = Path(sys.argv[1])
    parts = {"modules": modules(root), "commands": commands()}
    parts["notebooks"] = notebook_parameters(root)
    lines = [
        json.dumps(part) + ": {\n"
        + ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        + "\n}"
        for part, entries in parts.items()
    ]  # fmt: skip
    print("{" + ",\n".join(lines) + "}")
