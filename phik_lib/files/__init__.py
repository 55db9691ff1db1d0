"""Ensembles and sensor tables from files or xarray, and results back to them."""

from .ensembles import read_ensemble
from .layout import LabeledEnsemble
from .results import to_dataset, write_result
from .selections import match_runs, read_selection, write_selection
from .sensors import Sensors, read_sensors

__all__ = [
    "LabeledEnsemble",
    "Sensors",
    "match_runs",
    "read_ensemble",
    "read_selection",
    "read_sensors",
    "to_dataset",
    "write_result",
    "write_selection",
]
