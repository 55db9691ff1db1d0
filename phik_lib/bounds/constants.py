"""The quantities of the paper's section 2.4.2, and the constants that its theorems make of them."""

from dataclasses import dataclass
from math import hypot, sqrt
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from phik_lib._checks import Array, listing
from phik_lib.validation.scores import deltas

Form: TypeAlias = Literal["printed", "repaired", "direct"]


class Sample:
    """M members on the field, (M, n), and at the sensors, (M, N), with a nugget as a variance.

    `F` and `A` are their departures from the mean over sqrt(M - 1), so that C = A.T @ A + nugget I.
    """

    def __init__(self, members: Array, at_sensors: Array, nugget: float) -> None:
        self.members, self.at_sensors = members, at_sensors
        self.F, self.A = ((u - u.mean(axis=0)) / sqrt(len(u) - 1) for u in (members, at_sensors))
        self.std = np.linalg.norm(self.A, axis=0)
        # Singular values keep the small eigenvalues of C that forming it would lose.
        singular = np.linalg.svd(self.A, compute_uv=False)
        singular = np.pad(singular, (0, len(self.std) - len(singular)))
        eigenvalues = singular**2 + nugget
        if eigenvalues[-1] <= 1e-16 * eigenvalues[0]:
            raise ValueError(
                "the covariance at the sensors is singular, and the theorems need its inverse; "
                "give a larger nugget, such as 1e-8"
            )
        self.inverse = float(1 / eigenvalues[-1])
        self.gain = float(np.max(singular / eigenvalues))


@dataclass(frozen=True)
class Quantities:
    r"""What enters the bounds, in the paper's notation. H is the fine ensemble, B the lifted one.

    Attributes
    ----------
    M, N : int
        The numbers of members and of sensors.
    delta_1, delta_2 : float
        The largest lifting error of any member, in the Euclidean and the maximum norm.
    sigma_H, sigma_B : float
        :math:`\sigma(\Gamma)`: the root of the variance summed over the field.
    S_H, S_B : float
        The root of the variance summed over the sensors.
    Delta_H, Delta_B : float
        The largest standard deviation in the field.
    inverse_H, inverse_B : float
        :math:`\|C^{-1}\|_2`, where :math:`C = A^\top A + \alpha I` includes the nugget.
    gain_H, gain_B : float
        :math:`\|A C^{-1}\|_2`, which only the direct bounds use.
    residual_H, residual_B : float
        :math:`\|y - \mu\|_2` at the sensors.
    """

    M: int
    N: int
    delta_1: float
    delta_2: float
    sigma_H: float
    sigma_B: float
    S_H: float
    S_B: float
    Delta_H: float
    Delta_B: float
    inverse_H: float
    inverse_B: float
    gain_H: float
    gain_B: float
    residual_H: float
    residual_B: float

    @property
    def r(self) -> float:
        """The factor :math:`\\sqrt{M / (M - 1)}`."""
        return sqrt(self.M / (self.M - 1))

    def constants(self, form: Form = "repaired") -> tuple[float, float, float]:
        """Return :math:`C_1, C_2, C_3` of Theorems 2.1 and 2.2. ``Bounds`` explains the forms."""
        if form not in get_args(Form):
            raise ValueError(f"form must be one of {listing(get_args(Form))}, not {form!r}")
        if form == "direct":
            return self._direct_constants()
        r, root, h, b = self.r, sqrt(self.N), self.inverse_H, self.inverse_B
        # The two repairs: the perturbation of an inverse, and a factor sqrt(N) that was dropped.
        both, count = (h * h, root) if form == "printed" else (h * b, self.N)
        weights = b * self.residual_B
        change = sqrt(8) * r * hypot(self.S_H, self.S_B) * both * self.residual_B
        H, B = self.Delta_H**2, self.Delta_B**2
        return (
            1 + 2 * r * root * self.S_B * weights,
            root * self.sigma_H * (self.S_H * (change + h) + 2 * r * weights),
            r * sqrt(8 * (H + B)) * (1 + self.N * (H * h + count * H * B * both + B * b)),
        )

    def _direct_constants(self) -> tuple[float, float, float]:
        r, root, H, B = self.r, sqrt(self.N), self.Delta_H, self.Delta_B
        change = r * (self.inverse_B + self.gain_H * self.gain_B) * self.residual_B
        return (
            1 + r * self.gain_B * self.residual_B,
            root * self.sigma_H * (self.gain_H + change),
            r * (H + B + root * H * B * (self.gain_H + self.gain_B)),
        )


def measure(high: Sample, lifted: Sample, y: Array) -> Quantities:
    """Evaluate the quantities for the readings y, (N,)."""
    delta_1, delta_2 = deltas(high.members, lifted.members)
    values: dict[str, Any] = {"delta_1": delta_1, "delta_2": delta_2}
    for letter, sample in ("H", high), ("B", lifted):
        std = np.linalg.norm(sample.F, axis=0)
        values |= {
            f"sigma_{letter}": np.linalg.norm(std),
            f"S_{letter}": np.linalg.norm(sample.std),
            f"Delta_{letter}": std.max(),
            f"inverse_{letter}": sample.inverse,
            f"gain_{letter}": sample.gain,
            f"residual_{letter}": np.linalg.norm(y - sample.at_sensors.mean(axis=0)),
        }
    return Quantities(len(high.members), len(y), **{name: float(v) for name, v in values.items()})
