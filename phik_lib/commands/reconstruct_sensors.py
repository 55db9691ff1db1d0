"""How well the sensors agree with one another, and which of them look wrong."""

import copy
import warnings

import numpy as np
import pandas as pd
from scipy.special import ndtri

from phik_lib._checks import Array
from phik_lib.files import Sensors
from phik_lib.model import Model

MOST_SUSPECTS = 5
_FALSE_ALARMS = 0.01  # the share of tables with a suspect, if the model's error bars are right
_FEWEST_WITNESSES = 4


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
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the full fit has given them already
            others = copy.copy(model).fit(X[kept], y[kept], noise=noise[kept])
        scores = _scores(others)
        (expected,), ((lower,), (upper,)) = (
            others.predict(X[[worst]]),
            others.interval(X[[worst]], level=level),
        )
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
    suspects: dict[int, float],
    suggested: Array,
    coordinates: tuple[str, ...],
) -> pd.DataFrame:
    """List the sensors with their leave-one-out predictions, and then the suggested locations."""
    residuals, std = model.leave_one_out()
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
    if not len(suggested):
        return table
    added = dict(zip(coordinates, suggested.T, strict=True))
    added["predicted"], added["std"] = model.predict(suggested, return_std=True)
    return pd.concat([table, pd.DataFrame({"kind": "suggested", **added})], ignore_index=True)
