"""Reconstruct a field from a few sensors, with an ensemble of simulations as the prior.

Shapes throughout: M members, n points, d dimensions, N sensors. Equation numbers are those of
Yang, Zhu and Li, "When Bifidelity Meets CoKriging" (arXiv:1812.02919).
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._checks import RankWarning as RankWarning
    from .bifidelity import BiPhIK as BiPhIK
    from .bifidelity import CoBiPhIK as CoBiPhIK
    from .calibrated import CalibratedPhIK as CalibratedPhIK
    from .cokriging import CoKriging as CoKriging
    from .cophik import CoPhIK as CoPhIK
    from .ensemble import Ensemble as Ensemble
    from .kriging import Kriging as Kriging
    from .learning import active_learning as active_learning
    from .multilevel import TwoLevelEnsemble as TwoLevelEnsemble
    from .phik import PhIK as PhIK
    from .placement import place_sensors as place_sensors
    from .selection import Selection as Selection
    from .selection import select_runs as select_runs
    from .validation import compare as compare

# Each name is imported on first use, so that `cobiphik --help` does not wait for SciPy.
_MODULES = {
    "BiPhIK": ".bifidelity",
    "CalibratedPhIK": ".calibrated",
    "CoBiPhIK": ".bifidelity",
    "CoKriging": ".cokriging",
    "CoPhIK": ".cophik",
    "Ensemble": ".ensemble",
    "Kriging": ".kriging",
    "PhIK": ".phik",
    "RankWarning": "._checks",
    "Selection": ".selection",
    "TwoLevelEnsemble": ".multilevel",
    "active_learning": ".learning",
    "compare": ".validation",
    "place_sensors": ".placement",
    "select_runs": ".selection",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
