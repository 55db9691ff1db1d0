"""The README's example runs, and its links lead to files."""

import re
from pathlib import Path

import numpy as np

from solvers import branin

ROOT = Path(__file__).parents[1]
TEXT = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_example_beats_the_ensemble_mean():
    [code] = re.findall(r"```python\n(.*?)```", TEXT, flags=re.DOTALL)
    names = {}
    exec(code, names)
    truth = branin.truth(names["points"])
    errors = [np.linalg.norm(field - truth) for field in (names["mean"], names["members"].mean(0))]
    assert errors[0] < errors[1] / 2


def test_links_lead_to_files():
    targets = re.findall(r"\]\((?!https:)([^)]+)\)", TEXT)
    assert targets and [name for name in targets if not (ROOT / name).is_file()] == []
