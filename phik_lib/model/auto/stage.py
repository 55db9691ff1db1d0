"""The small part of an ensemble on which rehearsals are held, whatever the ensemble's size."""

import numpy as np

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.ensemble import Ensemble
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.ensemble.storage import gather
from phik_lib.model.calibrated.covariance import Scales

from .processes import departures
from .rehearsal import Rehearsal

PROBES = 1000  # points that stand for the whole field
SCORED = 200  # of those, in a rehearsal
MOST_SENSORS = 100
MOST_MEMBERS = 400


def _some(items: Indices, count: int) -> Indices:
    return np.random.default_rng(0).choice(items, min(count, len(items)), replace=False)


def probe_sites(ensemble: Ensemble) -> EnsembleSites:
    """Some of the ensemble's points, always the same ones, held in memory."""
    columns = np.sort(_some(np.flatnonzero(ensemble.valid), PROBES))
    return EnsembleSites(ensemble, ensemble.points[columns], gather(ensemble.runs, columns))


def rehearse(
    sensors: EnsembleSites, probes: EnsembleSites, scales: Scales, noise: Array
) -> Rehearsal:
    """Set up a rehearsal for these sensors, whose noise is in units of the typical spread."""
    ensemble = sensors.ensemble
    heard = _some(np.arange(len(sensors)), MOST_SENSORS)
    unread = ~(probes.points[:, None] == sensors.points[heard]).all(axis=2).any(axis=1)
    scored = _some(np.flatnonzero(unread | ~unread.any()), SCORED)
    points = np.vstack([sensors.points[heard], probes.points[scored]])
    runs = np.hstack([sensors.runs[:, heard], probes.runs[:, scored]])
    stage = EnsembleSites(ensemble, points, runs)
    cast = np.flatnonzero(ensemble.weights)
    cast = cast[:: 1 + (len(cast) - 1) // MOST_MEMBERS]
    truths = departures(stage, scales)[cast]
    members = _with_fewer_runs(truths, len(runs)) if len(runs) < ensemble.n_members else truths
    return Rehearsal(scales.features(stage), members, truths, ensemble.weights[cast], noise[heard])


def _with_fewer_runs(lifted: Array, n_runs: int) -> Array:
    """Lifted members without the faintest fifth of their shapes.

    Lifted members are exact combinations of a few fine runs, and the truth is not. So in a
    rehearsal the withheld ones keep something that the others lack.
    """
    left, sizes, shapes = np.linalg.svd(lifted, full_matrices=False)
    kept = n_runs - 1 - n_runs // 5
    return left[:, :kept] * sizes[:kept] @ shapes[:kept]
