"""The notebooks that readers downloaded from the released book still run.

Here they get small parameters, and their figures are built but not rendered. With
COBIPHIK_FULL_NOTEBOOKS=1 they run as they were published, which takes as long as the book.
"""

import json
import lzma
import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from matplotlib.figure import Figure
from PIL import Image

from tests.promises.stored import EXPERIMENTS, SHORT, run_cells

STORED = Path(__file__).with_name("083840f")
CELLS = json.loads(lzma.decompress((STORED / "notebooks.json.xz").read_bytes()))
FULL = bool(os.environ.get("COBIPHIK_FULL_NOTEBOOKS"))
SMALL = {name: settings | SHORT | {"figures": True} for name, settings in EXPERIMENTS.items()} | {
    "active_learning": {"n_max": 10},
    "calibrated": {"n_repeats": 2},
    "case_study": {"n_withheld": 2, "n_suggested": 2, "n_prior": 30},
    "cheaper_statistics": {"n_repeats": 1, "n_ks_members": 30},
    "constraint_bounds": {"ks_members": 17},
    "ks_time_stepping": {"n_modes": 128},
    "proof_repairs": {"n_cases": 10},
    "sampling": {"n_repeats": 2},
    "sensor_placement": {"counts": [3, 5], "n_layouts": 2},
    "sweeps": {"fine_runs": [5, 10]},
    "three_levels": {"n_repeats": 1, "budgets": [8]},
    "trust": {"n_layouts": 1, "n_sensors": 4, "n_ks_members": 27},
}


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    """Run in an empty folder, and leave Matplotlib as it was."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    if not FULL:
        blank = Image.new("RGB", (4, 4))
        monkeypatch.setattr(Figure, "savefig", lambda _, file, **__: blank.save(file, "png"))
    with plt.rc_context():
        yield
    plt.close("all")


@pytest.mark.parametrize("name", CELLS)
def test_a_released_notebook_runs(name, capsys):
    run_cells(CELLS[name], {} if FULL else SMALL.get(name, {}))
    assert "image/png" in capsys.readouterr().out


def todays_cells(name):
    notebook = nbformat.read(Path(__file__).parents[2] / "notebooks" / f"{name}.ipynb", 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    last = ["parameters" in cell.metadata.get("tags", []) for cell in code].index(True)
    sources = [cell.source for cell in code]
    return ["\n".join(sources[: last + 1]), *sources[last + 1 :]]


@pytest.mark.parametrize("cells_of", [CELLS.get, todays_cells], ids=["released", "today"])
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_writes_the_results_that_it_wrote(name, cells_of):
    run_cells(cells_of(name), EXPERIMENTS[name] | SHORT | {"results_path": "new.json"})
    old = json.loads((STORED / f"{name}.json").read_text())
    new = json.loads(Path("new.json").read_text())
    assert old.pop("format_version") == 1 <= new["format_version"]
    for key, values in old.items():
        kept = {n: new[key][n] for n in values} if isinstance(values, dict) else new[key]
        assert kept == pytest.approx(values, rel=0.02, abs=1e-5), key
