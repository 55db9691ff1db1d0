"""How good a fit is, judged without the true field: ranking models, and suspect sensors."""

from .comparison import REFIT_UP_TO, Comparison, Score, compare
from .suspects import find_suspects

__all__ = ["Comparison", "REFIT_UP_TO", "Score", "compare", "find_suspects"]
