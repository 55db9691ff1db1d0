"""PhIK and CoPhIK on a lifted ensemble."""

from numpy.typing import ArrayLike

from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.fidelity.selection import Selection
from phik_lib.gaussian.kernels import KernelLike

from .cophik import CoPhIK
from .phik import PhIK


def _lift(selection: Selection, high: Ensemble) -> Ensemble:
    if not isinstance(selection, Selection):
        raise ValueError(f"selection must come from select_runs, not {type(selection).__name__}")
    return selection.lift(high)


class BiPhIK(PhIK):
    """``PhIK`` on ``selection.lift(high)``. With k fine runs, a prediction costs O(k^2) a point.

    Examples
    --------
    >>> import numpy as np
    >>> from phik_lib import select_runs
    >>> slopes = np.array([[1.0], [2.0], [3.0]])
    >>> selection = select_runs(Ensemble([0, 1], slopes * [0, 1]))
    >>> high = Ensemble([0, 0.5, 1], slopes[selection.indices] * [0, 0.5, 1])
    >>> BiPhIK(selection, high).fit([1.0], [4.0]).predict().round(6)
    array([0., 2., 4.])
    """

    def __init__(self, selection: Selection, high: Ensemble, *, nugget: float = 1e-8) -> None:
        super().__init__(_lift(selection, high), nugget=nugget)


class CoBiPhIK(CoPhIK):
    """``CoPhIK`` on ``selection.lift(high)``, with the same options and attributes."""

    def __init__(
        self,
        selection: Selection,
        high: Ensemble,
        *,
        kernel: KernelLike = "gaussian",
        length_scale: ArrayLike | None = None,
        rho: float | None = None,
        nugget: float = 1e-8,
    ) -> None:
        super().__init__(
            _lift(selection, high), kernel=kernel, length_scale=length_scale, rho=rho, nugget=nugget
        )
