"""How well the sensors agree with one another, and which of them look wrong."""

import numpy as np
from scipy.special import ndtri

from phik_lib._checks import Array
from phik_lib.model.base import Model, quietly

from .comparison import REFIT_UP_TO, compare

MOST_SUSPECTS = 5
_FALSE_ALARMS = 0.01  # the share of tables with a suspect, if the model's error bars are right
_FEWEST_WITNESSES = 4


def leave_one_out(model: Model) -> tuple[Array, Array]:
    """Residuals and their deviations. With few sensors, held parameters would flatter the model."""
    if not 3 <= len(model.readings.kept) <= REFIT_UP_TO:
        return model.leave_one_out()
    with quietly():  # The full fit has warned already.
        comparison = compare([model], model.X_, model.y_, noise=model.noise_, refit=True)
    (score,) = comparison.scores.values()
    return score.residuals, score.std


def find_suspects(model: Model) -> dict[int, float]:
    """Map each sensor that the others contradict to the value that they predict for it.

    A wrong reading widens the fitted error bars and spoils its neighbors' residuals. So the worst
    sensor is left out, the model is fitted afresh, and only then is that sensor judged.
    """
    X, y, noise = model.X_, model.y_, model.noise_
    level = 1 - _FALSE_ALARMS / len(y)
    kept, scores = np.arange(len(y)), _scores(model)
    suspects: dict[int, float] = {}
    while len(kept) > _FEWEST_WITNESSES and len(suspects) < MOST_SUSPECTS:
        worst = int(kept[scores.argmax()])
        kept = kept[kept != worst]
        others = model.refitted(X[kept], y[kept], noise[kept])
        scores = _scores(others)
        (expected,) = others.predict(X[[worst]])
        (lower,), (upper,) = others.interval(X[[worst]], level=level)
        reach = np.hypot((upper - lower) / 2, ndtri(0.5 + level / 2) * noise[worst])
        # Error bars that are too narrow for all sensors accuse none in particular.
        reach *= max(1.0, float(np.median(scores) / ndtri(0.75)))
        if abs(y[worst] - expected) <= reach + 1e-9 * np.abs(y).max():
            break
        suspects[worst] = float(expected)
    return suspects


def _scores(model: Model) -> Array:
    residuals, std = model.leave_one_out()
    return np.nan_to_num(np.abs(residuals) / np.where(std > 0, std, np.inf))
