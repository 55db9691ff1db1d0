"""Reconstruct a field from a few sensors, with an ensemble of simulations as the prior.

Shapes throughout: M members, n points, d dimensions, N sensors. Equation numbers are those of
Yang, Zhu and Li, "When Bifidelity Meets CoKriging" (arXiv:1812.02919).
"""

from ._checks import RankWarning
from .bifidelity import BiPhIK, CoBiPhIK
from .calibrated import CalibratedPhIK
from .cokriging import CoKriging
from .cophik import CoPhIK
from .ensemble import Ensemble
from .kriging import Kriging
from .learning import active_learning
from .phik import PhIK
from .placement import place_sensors
from .selection import Selection, select_runs
from .validation import compare

__all__ = [
    "BiPhIK",
    "CalibratedPhIK",
    "CoBiPhIK",
    "CoKriging",
    "CoPhIK",
    "Ensemble",
    "Kriging",
    "PhIK",
    "RankWarning",
    "Selection",
    "active_learning",
    "compare",
    "place_sensors",
    "select_runs",
]
