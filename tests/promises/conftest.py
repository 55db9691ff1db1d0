"""What the release stored, in a folder that a test may write to."""

import shutil
from pathlib import Path

import pytest

collect_ignore = ["083840f"]


@pytest.fixture
def released(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).with_name("083840f"), tmp_path / "released")
    monkeypatch.chdir(folder)
    return folder
