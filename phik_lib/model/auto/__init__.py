"""`AutoPhIK`, the default method.

A `rehearsal` on the members proposes `candidates`, the readings weigh them, and the `model`
averages the resulting `processes`.
"""

from .model import AutoPhIK

__all__ = ["AutoPhIK"]
