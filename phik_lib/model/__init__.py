"""The methods, one a module. Each is a `Model`: a prior and a way to fit it to `readings`."""

from .base import MAX_DENSE_POINTS, EnsembleModel, Model

__all__ = ["EnsembleModel", "MAX_DENSE_POINTS", "Model"]
