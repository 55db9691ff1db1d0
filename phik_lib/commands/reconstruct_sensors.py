"""How well the sensors agree with one another, and which of them look wrong."""

import copy
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri

from phik_lib._checks import Array
from phik_lib.files import Sensors
from phik_lib.model import Model
from phik_lib.validation import compare

FORMAT_VERSION = 1
MOST_SUSPECTS = 5
REFIT_UP_TO = 40
_FALSE_ALARMS = 0.01  # the share of tables with a suspect, if the model's error bars are right
_FEWEST_WITNESSES = 4


def leave_one_out(model: Model) -> tuple[Array, Array]:
    """Residuals and their deviations. With few sensors, held parameters would flatter the model."""
    if not 3 <= len(model._readings.kept) <= REFIT_UP_TO:
        return model.leave_one_out()
    with warnings.catch_warnings(action="ignore"):  # The full fit has given them already.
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
        with warnings.catch_warnings(action="ignore"):
            others = copy.copy(model).fit(X[kept], y[kept], noise=noise[kept])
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


def sensor_table(
    model: Model,
    sensors: Sensors,
    checks: tuple[Array, Array],
    suspects: dict[int, float],
    suggested: Array,
    coordinates: tuple[str, ...],
) -> pd.DataFrame:
    """List the sensors with their leave-one-out predictions, and then the suggested locations."""
    residuals, std = checks
    given = {
        "kind": ["suspect" if i in suspects else "sensor" for i in range(len(sensors.y))],
        "name": sensors.names,
        "line": pd.array(sensors.lines, dtype="Int64"),
        **dict(zip(coordinates, sensors.X.T, strict=True)),
        "value": sensors.y,
        "noise": sensors.noise,
        "predicted": sensors.y - residuals,
        "std": std,
    }
    table = pd.DataFrame(given)
    if len(suggested):
        added = dict(zip(coordinates, suggested.T, strict=True))
        added["predicted"], added["std"] = model.predict(suggested, return_std=True)
        table = pd.concat([table, pd.DataFrame({"kind": "suggested", **added})], ignore_index=True)
    return table.assign(format_version=FORMAT_VERSION)
