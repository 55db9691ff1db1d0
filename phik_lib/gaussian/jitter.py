"""Lower the jitter where it, and not the spacing of the readings, limits the accuracy.

Jitter acts as noise. The usual amount keeps the likelihood smooth enough to search, but hundreds
of exact readings of a smooth field tell more digits than it lets through.
"""

from collections.abc import Callable

import numpy as np

from .likelihood import JITTER, Fit

#: Fewer readings than this always get the usual jitter.
MANY_READINGS = 100
#: The gain in log likelihood, per reading, that shows the further digits to be real. Rounded
#: readings gain less, and without the jitter their error bars would be too narrow.
LEAST_GAIN = 1.0


def with_less_jitter(fit: Fit, search: Callable[..., Fit]) -> Fit:
    """Improve on `fit` by ``search(jitter=..., start=...)`` if the readings bear it out."""
    # The squared pivots are each reading's variance given those before it.
    pivots = fit.gaussian.lower.diagonal()
    n = len(pivots)
    if n < MANY_READINGS or np.median(pivots**2) > 1e3 * JITTER * fit.covariance.variance:
        return fit
    # Round-off moves the eigenvalues of a correlation matrix by up to about 2 eps sqrt(N).
    jitter = 8 * np.finfo(float).eps * np.sqrt(n)
    while jitter < JITTER:
        try:
            sharper = search(jitter=jitter, start=fit.covariance)
        except ValueError:  # Not positive definite, as with a kernel that loses digits.
            jitter *= 10
        else:
            return sharper if sharper.log_likelihood > fit.log_likelihood + LEAST_GAIN * n else fit
    return fit
