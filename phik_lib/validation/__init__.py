"""How good a fit is, with the true field (`scores`) or without: rankings and suspect sensors."""

from .comparison import REFIT_UP_TO, Comparison, Score, compare
from .stations import StationChecks, check_stations
from .suspects import find_suspects

__all__ = [
    "Comparison",
    "REFIT_UP_TO",
    "Score",
    "StationChecks",
    "check_stations",
    "compare",
    "find_suspects",
]
