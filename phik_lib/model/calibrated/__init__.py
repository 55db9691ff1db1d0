"""`CalibratedPhIK`: its family of covariances, their parameters, and the average over them."""

from .model import PRIOR_DEGREES, CalibratedPhIK

__all__ = ["CalibratedPhIK", "PRIOR_DEGREES"]
