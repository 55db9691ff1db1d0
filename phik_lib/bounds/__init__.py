"""Both sides of the paper's theorems, computed for given runs and sensors."""

from .constants import Quantities
from .theorems import Bounds, Inequality

__all__ = ["Bounds", "Inequality", "Quantities"]
