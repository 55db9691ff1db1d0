"""The sensor report."""

import pandas as pd

from phik_lib._checks import Array
from phik_lib.files import Sensors
from phik_lib.model.base import Model

FORMAT_VERSION = 1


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
