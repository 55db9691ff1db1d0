"""Compare readings with the ensemble before any model is fitted."""

import warnings
from collections.abc import Sequence

import numpy as np

from phik_lib._checks import Array, listing, location
from phik_lib.space.interpolation import OutsideError

from .layout import LabeledEnsemble

_MOST_NAMED = 5


def check_against(
    ensemble: LabeledEnsemble, X: Array, y: Array, noise: Array, labels: Sequence[str]
) -> None:
    """Refuse sensors where the ensemble has no value, and warn of readings far from all members."""
    members = _members_at(ensemble, X, labels)
    low, high = members.min(axis=0), members.max(axis=0)
    # Simulations may be biased by many times their spread, but seldom by the field's whole range.
    spread = np.sqrt(np.nanmean(ensemble.std**2))
    slack = max(6 * spread, np.ptp(ensemble.mean[ensemble.valid]) / 2) + 4 * noise
    far = np.flatnonzero((y < low - slack) | (y > high + slack))
    if not far.size:
        return
    offset = np.median(np.abs(y - members.mean(axis=0))[far])
    example = " (°C against K?)" if abs(offset - 273.15) < 25 else ""
    i, units = far[0], f" {ensemble.layout.units}".rstrip()
    also = f" So does sensor {listing((labels[k] for k in far[1:]), 3)}." if far.size > 1 else ""
    warnings.warn(
        f"sensor {labels[i]} reads {y[i]:.6g}, far outside the ensemble, which has "
        f"{low[i]:.6g} to {high[i]:.6g}{units} there.{also} Check the units{example}, and "
        "that no code such as -999 stands for a missing reading",
        stacklevel=4,
    )


def _members_at(ensemble: LabeledEnsemble, X: Array, labels: Sequence[str]) -> Array:
    """Interpolate the members, or name several misplaced sensors at once."""
    if ensemble.geometry == "sphere" and (beyond := np.flatnonzero(np.abs(X[:, 0]) > 90)).size:
        raise ValueError(
            f"sensor {labels[beyond[0]]} at {location(X[beyond[0]])} has a latitude beyond 90°; "
            "are latitude and longitude swapped?"
        )
    faults: list[str] = []
    start = 0
    while start < len(X) and len(faults) < _MOST_NAMED:
        try:
            members = ensemble.at(X[start:])
            break
        except OutsideError as error:
            faults.append(error.worded(labels[start:].__getitem__))
            start += error.index + 1
    if faults:
        spans = zip(ensemble.coordinates, ensemble.points.T, strict=True)
        covered = ", ".join(f"{name} {c.min():.7g} to {c.max():.7g}" for name, c in spans)
        raise ValueError("\n".join([*faults, f"The ensemble covers {covered}."]))
    return members
