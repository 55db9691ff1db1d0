"""What the book's chapters share: one look for figures, and ways to show results in a notebook."""

from types import ModuleType

from phik_lib import _moved
from phik_lib.plotting.fields import draw_field, draw_sensors, field_panels, reconstruction_rows
from phik_lib.plotting.lines import band_panels, draw_band, error_curves
from phik_lib.plotting.notebook import claim, glue, progress, ranking, say, show, verdict
from phik_lib.plotting.numbers import number, percent
from phik_lib.plotting.style import method_style, panels, use_style
from phik_lib.plotting.tables import table

__all__ = [
    "band_panels",
    "claim",
    "draw_band",
    "draw_field",
    "draw_sensors",
    "error_curves",
    "field_panels",
    "glue",
    "method_style",
    "number",
    "panels",
    "percent",
    "progress",
    "ranking",
    "reconstruction_rows",
    "say",
    "show",
    "table",
    "use_style",
    "verdict",
]


def __getattr__(name: str) -> ModuleType:
    return _moved.submodule(__name__, name)
