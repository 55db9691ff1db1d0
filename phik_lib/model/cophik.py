"""Physics-informed CoKriging: the ensemble as the low fidelity, the readings as the high one."""

import numpy as np
from numpy.typing import ArrayLike

from phik_lib._checks import Array, as_number, first_maximum
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.gaussian.kernels import KernelLike, as_kernel, as_length_scale
from phik_lib.gaussian.likelihood import fit_stationary

from .base import EnsembleModel
from .kriging import StationaryPosterior
from .phik import EnsemblePosterior, ensemble_gaussian


class CoPhIK(EnsembleModel):
    r"""Physics-informed CoKriging, the paper's Algorithm 1.

    The field is :math:`Y_H = \rho Y_L + Y_d`, where the ensemble defines :math:`Y_L` and the
    discrepancy :math:`Y_d` is stationary. :math:`Y_d` and :math:`\rho` are fitted to
    :math:`y_H - \rho \mu_L`. Then the member that maximizes the joint likelihood is taken as the
    low-fidelity data :math:`y_L`. Both fidelities share their locations, so the paper's 2N x 2N
    system splits in two: the prediction is :math:`\rho` times PhIK given :math:`y_L`, plus
    Kriging of :math:`y_H - \rho y_L`. A prediction costs O(M N + N^2) a point.

    Parameters
    ----------
    ensemble : Ensemble
        At least two members.
    kernel, length_scale
        Of the discrepancy, as for ``Kriging``.
    rho : float, optional
        Fitted by maximum likelihood if left out, except that it is 1 with fewer than three
        sensors, or where the ensemble's mean is the same at all of them.
    nugget : float
        As for ``PhIK``. It belongs to :math:`Y_L`, while the readings' noise joins :math:`Y_d`.

    Attributes
    ----------
    rho_ : float
        The scale between the fidelities.
    member_ : int
        The row of the member chosen.
    member_log_likelihoods_ : (M,) array
        The joint log likelihood with each member as :math:`y_L`.
    length_scale_, mean_, variance_
        Of the discrepancy.
    nugget_ : float
        The variance added to the diagonal of :math:`C_L`.

    Examples
    --------
    The truth lies 5 above a member, where no combination of members can reach:

    >>> x = np.linspace(0, 1, 11)
    >>> ensemble = Ensemble(x, np.outer([1.0, 2.0, 3.0], x))
    >>> model = CoPhIK(ensemble).fit([0.2, 0.5, 0.9], [5.4, 6.0, 6.8])
    >>> model.predict([0.0, 1.0]).round(3)
    array([5., 7.])
    """

    def __init__(
        self,
        ensemble: Ensemble,
        *,
        kernel: KernelLike = "gaussian",
        length_scale: ArrayLike | None = None,
        rho: float | None = None,
        nugget: float = 1e-8,
    ) -> None:
        super().__init__(ensemble)
        as_kernel(kernel)
        as_length_scale(length_scale)
        self.kernel, self.length_scale = kernel, length_scale
        self.rho = None if rho is None else as_number(rho, "rho")
        self.nugget = as_number(nugget, "nugget", 0)

    def _fit(self, sensors: EnsembleSites, y: Array, noise: Array) -> None:
        low, self.nugget_ = ensemble_gaussian(sensors, self.nugget, 0.0)
        fit = fit_stationary(
            sensors.coordinates,
            y,
            noise,
            kernel=as_kernel(self.kernel),
            geometry=self.geometry,
            length_scale=self.length_scale,
            regressor=sensors.mean,
            rho=self.rho,
        )
        self.rho_, self.mean_ = fit.rho, fit.mean
        self.length_scale_, self.variance_ = fit.covariance.length_scale, fit.covariance.variance

        members = self.ensemble.members_from(sensors.runs)
        departures = np.where(sensors.pinned, 0.0, members - sensors.mean).T
        discrepancies = (y - fit.rho * members - fit.mean).T
        scores = low.log_density(departures) + fit.gaussian.log_density(discrepancies)
        self.member_log_likelihoods_ = scores
        self.member_ = first_maximum(np.where(self.ensemble.weights > 0, scores, np.nan))
        self._low = EnsemblePosterior(low, departures[:, self.member_].copy())
        self._discrepancy = StationaryPosterior(
            fit.covariance, fit.gaussian, sensors, discrepancies[:, self.member_].copy()
        )

    @property
    def parts(self) -> tuple[EnsemblePosterior, StationaryPosterior]:
        """The fitted low-fidelity process, and the discrepancy."""
        return self._low, self._discrepancy

    def _moments(self, sites: EnsembleSites, with_variance: bool) -> tuple[Array, Array | None]:
        low, low_variance = self._low.moments(sites, with_variance)
        gap, gap_variance = self._discrepancy.moments(sites, with_variance)
        mean = self.rho_ * low + self.mean_ + gap
        if low_variance is None or gap_variance is None:
            return mean, None
        return mean, self.rho_**2 * low_variance + gap_variance

    def _covariance(self, a: EnsembleSites, b: EnsembleSites) -> Array:
        return self.rho_**2 * self._low.covariance(a, b) + self._discrepancy.covariance(a, b)

    def _leave_one_out(self) -> tuple[Array, Array]:
        # A sensor left out takes both of its values with it, y_H and y_L.
        low, low_variance = self._low.leave_one_out()
        gap, gap_variance = self._discrepancy.leave_one_out()
        return self.rho_ * low + gap, self.rho_**2 * low_variance + gap_variance
