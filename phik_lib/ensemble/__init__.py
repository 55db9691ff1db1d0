"""An `Ensemble` of runs, read in blocks (`storage`) and shown to models as `sites`."""

from .ensemble import Ensemble, frozen, require_ensemble

__all__ = ["Ensemble", "frozen", "require_ensemble"]
