"""Gaussian algebra that knows nothing of ensembles.

It offers `conditioning`, `kernels`, the `likelihood` search and CoKriging's `autoregression`.
"""

from .conditioning import DenseGaussian, FactorGaussian, Gaussian, squared_norms

__all__ = ["DenseGaussian", "FactorGaussian", "Gaussian", "squared_norms"]
