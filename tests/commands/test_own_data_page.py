"""Every command and script of the how-to, run in the order of the page."""

import re
import shlex
from pathlib import Path

import numpy as np
import xarray as xr
from click.testing import CliRunner

from phik_lib.commands import main

PAGE = (Path(__file__).parents[2] / "book" / "own_data.md").read_text(encoding="utf-8")


def test_the_page_runs_and_its_routes_agree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    opening, *blocks = re.findall(r"```(\w+)\n(.*?)```", PAGE, flags=re.DOTALL)
    names = {}
    for language, text in [*blocks, opening]:  # The opening command needs the files made below it.
        if language == "python":
            exec(text, names)
        elif language == "text":
            Path("sensors.csv").write_text(text)
        else:
            outcome = CliRunner().invoke(main, shlex.split(text)[1:], catch_exceptions=False)
            assert outcome.exit_code == 0, outcome.output
            assert "Warning" not in outcome.output and "Suspect:" not in outcome.output

    field, lifted = xr.load_dataset("field.nc"), xr.load_dataset("lifted.nc")
    xr.testing.assert_allclose(field, names["result"])
    xr.testing.assert_allclose(lifted, names["lifted"])
    np.testing.assert_allclose(lifted["mean"], field["mean"], atol=0.01)
    assert Path("field.png").read_bytes().startswith(b"\x89PNG")
    assert [key for key in lifted.attrs if f"`{key}`" not in PAGE and "_version" not in key] == []


def test_the_page_names_no_option_that_does_not_exist():
    helps = [
        CliRunner().invoke(main, [name, "--help"]).output for name in ("reconstruct", "select")
    ]
    option = r"--[a-z][a-z-]+"
    assert set(re.findall(option, PAGE)) <= set(re.findall(option, " ".join(helps)))
