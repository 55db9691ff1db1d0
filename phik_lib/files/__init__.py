"""Ensembles and sensor tables from files or xarray, and results back to them."""

from .ensembles import read_ensemble
from .forecasts import Forecast, open_forecast
from .layout import LabeledEnsemble
from .results import to_dataset, write_result
from .selections import match_runs, read_selection, write_selection
from .sensors import Sensors, read_sensors
from .series import SensorSeries, read_series
from .series_results import series_to_dataset, write_series

__all__ = [
    "Forecast",
    "LabeledEnsemble",
    "SensorSeries",
    "Sensors",
    "match_runs",
    "open_forecast",
    "read_ensemble",
    "read_selection",
    "read_sensors",
    "read_series",
    "series_to_dataset",
    "to_dataset",
    "write_result",
    "write_selection",
    "write_series",
]
