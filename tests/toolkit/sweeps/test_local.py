"""Real sweeps in local processes."""

import json
import os
import signal
import sys

import nbformat
import numpy as np
import psutil
import pytest

from cobiphik.sweeps import read_sweep, run_sweep

REPORT = """
import json, os, sys, numpy, threadpoolctl, helper
json.dump({
    "seen": repr([rate, flag, sizes, count, label, figures]),
    "threads": max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()),
    "python": sys.executable,
    "helper": helper.VALUE,
}, open(results_path, "w"))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the library changed")
def test_what_the_kernel_gets(lab, monkeypatch):
    names = "rate = 0.1\nflag = False\nsizes = [1]\ncount = 1\nlabel = ''\nfigures = True"
    notebook = lab.notebook(f"{names}\nresults_path = None", REPORT, name="{odd} name.ipynb")
    (lab.folder / "helper.py").write_text("VALUE = 7")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    # A registered python3 kernel that belongs to another environment.
    kernel = lab.folder / "jupyter" / "kernels" / "python3"
    kernel.mkdir(parents=True)
    spec = {"argv": ["false"], "display_name": "Other", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(lab.folder / "jupyter"))
    label = '=A1 "; 1/0 # \\ {x} $é$\n'
    grid = {"rate": 1e-3, "flag": np.True_, "sizes": (1, 2), "count": np.int64(3), "label": label}

    table = run_sweep(notebook, grid, lab.folder / "out", progress=False)

    (row,) = table.to_dict("records")
    assert row["status"] == "ok", row["message"]
    assert row["seen"] == repr([0.001, True, [1, 2], 3, label, False])
    assert (row["threads"], row["python"], row["helper"]) == (1, sys.executable, 7)
    assert row["label"] == label
    assert lab.rows()[0]["label"] == "'" + label
    assert read_sweep(lab.folder / "out").equals(table)


@pytest.mark.slow
def test_failures_are_isolated_and_explained(lab):
    lab.notebook()
    modes = "mode=wait,raise,crash,silent,ok"
    process = lab.sweep("-p", modes, "-p", f"marks={lab.marks}", "--timeout", 6, "-j", 2)
    code, output = lab.finish(process)

    assert code == 1
    assert "4 of 5 runs failed" in output
    rows = {row["mode"]: row for row in lab.rows()}
    assert [row["status"] for row in rows.values()] == ["timeout", *["failed"] * 3, "ok"]
    assert "limit of 6 s" in rows["wait"]["message"]
    assert "ValueError: no such luck" in rows["raise"]["message"]
    assert "kernel died" in rows["crash"]["message"]
    assert "wrote nothing" in rows["silent"]["message"]
    assert float(rows["ok"]["errors.PhIK"]) == 1 / 3
    for row in rows.values():
        executed = nbformat.read(lab.folder / "out" / "runs" / f"{row['run']}.ipynb", 4)
        assert executed.metadata.papermill.parameters["mode"] == row["mode"]
    assert (lab.folder / "out" / "results.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads((lab.folder / "out" / "sweep.json").read_text())
    assert (record["format_version"], record["versions"]["numpy"]) == (1, np.__version__)
    lab.until_clean()


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill"])
def test_a_stopped_sweep_leaves_no_process_and_resumes(lab, stop):
    lab.notebook()
    arguments = ("-p", "mode=ok,wait", "-p", f"marks={lab.marks}", "-j", 1)
    process = lab.sweep(*arguments)
    lab.until(lambda: lab.pids("wait"))
    code, output = lab.finish(lab.sweep(*arguments))
    assert code == 1
    assert "another sweep is running" in output

    os.killpg(process.pid, stop)
    assert lab.finish(process)[0] == {signal.SIGINT: 130, signal.SIGKILL: -9}[stop]
    lab.until_clean()
    assert [row["status"] for row in lab.rows()] == ["ok", "pending"]

    (lab.marks / "go").touch()
    assert lab.finish(lab.sweep(*arguments))[0] == 0
    assert [row["status"] for row in lab.rows()] == ["ok", "ok"]
    assert len(lab.pids("ok")) == 1


@pytest.mark.slow
def test_a_killed_runner_takes_its_kernel_along(lab):
    lab.notebook()
    process = lab.sweep("-p", "mode=wait", "-p", f"marks={lab.marks}")
    lab.until(lambda: lab.pids("wait"))
    psutil.Process(lab.pids("wait")[0]).parent().kill()
    assert lab.finish(process)[0] == 1
    assert "was killed" in lab.rows()[0]["message"]
    lab.until_clean()


@pytest.mark.slow
def test_an_edited_library_is_noticed(lab):
    body = "import solvers\nopen(results_path, 'w').write('{\"edited\": \"%s\"}' % dir(solvers))"
    lab.notebook(body=body)
    assert lab.finish(lab.sweep())[0] == 0
    with (lab.library / "solvers" / "__init__.py").open("a") as file:
        file.write("\nNEW_NAME = 1\n")
    code, output = lab.finish(lab.sweep())
    assert code == 0
    assert "Warning: changed since the last sweep in this folder: library." in output
    assert "NEW_NAME" in lab.rows()[0]["edited"]
    (earlier,) = (lab.folder / "out" / "superseded").iterdir()
    assert "NEW_NAME" not in lab.rows(earlier)[0]["edited"]


@pytest.mark.slow
def test_a_cell_may_raise_if_its_tag_says_so(lab):
    path = lab.notebook()
    notebook = nbformat.read(path, 4)
    expected = nbformat.v4.new_code_cell("1 / 0", metadata={"tags": ["raises-exception"]})
    notebook.cells.insert(1, expected)
    nbformat.write(notebook, path)

    table = run_sweep(path, {"mode": ["ok", "raise"]}, lab.folder / "out", progress=False)

    assert table["status"].tolist() == ["ok", "failed"]
    assert table["message"][1].startswith("ValueError: no such luck")
    for run, raised in zip(table["run"], [[], ["ValueError"]], strict=True):
        executed = nbformat.read(lab.folder / "out" / "runs" / f"{run}.ipynb", 4)
        outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
        assert [o.ename for o in outputs if "ename" in o] == ["ZeroDivisionError", *raised]
        assert ("Exception was encountered" in executed.cells[0].source) == bool(raised)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the library changed")
def test_a_sweep_of_the_random_medium_tabulates_its_errors(tmp_path):
    grid = {"wall": [0.0, 0.5], "n_members": 10, "n_seeds": 1}
    table = run_sweep("random_medium", grid, tmp_path / "walls", progress=False)
    assert list(table["status"]) == ["ok", "ok"], list(table["message"])
    without, walled = table["errors.Coarse runs alone"] / table["errors.Corrected lift"]
    assert walled > 1.2 * without
