"""Stations that are always off, such as one on a mountain that the simulation lacks.

The readings' average over time is one more field to reconstruct. A bias that a region shares is
part of that field. What the field cannot follow at a station is that station's offset.
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from phik_lib._checks import Array, Indices
from phik_lib.ensemble.sites import EnsembleSites
from phik_lib.space.interpolation import OutsideError

from .readings import MAX_SENSORS, Readings
from .student import student_log_density

FEWEST_STATIONS = 4
FEWEST_TIMES = 4
P_OFF = 0.05  # that a given station is far off, before any reading
FAR = 4.0  # how far that is, in deviations of its prediction from the others
P_LOCAL = 0.2  # that the simulator has a bias of its own at a station
LOCAL_DEGREES = 10
ROUNDS = 4  # each of which may find one such station
TRIED = 3  # in each round
SMALLEST = 0.15  # An offset below this share of a station's residuals is dropped.
NEGLIGIBLE = 0.2  # taken from each probability, so that sound stations get exactly no offset


def steady_offsets(series: Any, times: Indices) -> Array:
    """Each station's offset and its uncertainty, (2, N), judged on some times of a series."""
    both = _one_pass(series, times, np.zeros(len(series.X)))
    if both.any() and np.isnan(series.Y[times]).any():
        # The gaps were filled from stations that were still off, and can now be filled better.
        less = series._with_readings(times, series.Y[times] - both[0])
        both = _one_pass(less, np.arange(len(times)), both[0])
    return both


def _one_pass(series: Any, times: Indices, taken: Array) -> Array:
    """The same, from a series whose readings have had the offsets `taken` out already."""
    both = np.zeros((2, len(series.X)))
    used = np.flatnonzero(np.count_nonzero(~np.isnan(series.Y[times]), axis=0) >= FEWEST_TIMES)
    if not FEWEST_STATIONS <= len(used) <= MAX_SENSORS:
        return both
    X = series.X[used]
    variable = series._variable_of(used)
    model = series._first_fit._for_refits()
    try:
        stations = model._stations(X, variable)
        found = np.array([_from_the_others(series, t, used) for t in times])
    except OutsideError:  # A forecast's mask changes, so the times have no common field.
        return both
    residuals, departures = np.swapaxes(found, 0, 1)
    residuals += taken[used]
    # A gap counts with its prediction, so that stations with different times can be compared.
    mean = stations.mean + departures.mean(axis=0) + np.nanmean(residuals, axis=0)
    average = model._check_readings(X, mean, None, variable)
    offsets, uncertainty = _left_by_the_field(model, stations, average)
    offsets = _steady_part(offsets, residuals)
    both[:, used] = offsets, np.minimum(uncertainty, np.abs(offsets))
    return both


def _from_the_others(series: Any, t: int, used: Indices) -> tuple[Array, Array]:
    """Each station's residual, NaN in a gap, and its prediction less the ensemble's mean."""
    model = series._fit_as_read(t)
    residuals = series.leave_one_out_of(t, model)[0][used]
    if series._stations is None:
        sites = model._stations(series.X[used], series._variable_of(used))
    else:
        sites = series._stations.take(used)
    predictions = series.Y[t, used] - residuals
    gaps = np.flatnonzero(np.isnan(predictions))
    if gaps.size:
        predictions[gaps] = model._moments(sites.take(gaps), False)[0]
    return residuals, predictions - sites.mean


def _left_by_the_field(
    model: Any, stations: EnsembleSites, average: Readings
) -> tuple[Array, Array]:
    """What no likely field explains of the average readings, and the uncertainty of that."""
    offsets = np.zeros(len(average.y))
    variances = np.zeros(len(average.y))
    fit = _fitted(model, stations, average)
    for _ in range(ROUNDS):
        rows, probabilities, misses, deviations = _far_off(model, fit)
        if not probabilities.any():
            break
        offsets[rows] += probabilities * misses
        variances[rows] += probabilities * deviations**2
        fit = _fitted(model, stations, replace(average, y=average.y - offsets))
    # If all stations are a little off, the average shows it as noise.
    offsets += fit.y_ - fit._moments(stations, False)[0]
    return offsets, np.sqrt(variances)


def _steady_part(offsets: Array, residuals: Array) -> Array:
    """An offset must show in a station's usual residual, (T, N), and not in a few wild ones."""
    known = np.ma.masked_invalid(residuals)
    usual = np.ma.median(known, axis=0).filled(0)
    scatter = np.ma.median(np.abs(known - usual), axis=0).filled(np.inf)
    steadiness = np.abs(usual) * np.sqrt(known.count(axis=0)) / (2 * scatter + 1e-300)
    belief = np.interp(steadiness, [2, 4], [0, 1])
    steady = belief * np.clip(offsets, np.minimum(2 * usual, 0), np.maximum(2 * usual, 0))
    smallest = SMALLEST * np.sqrt(np.ma.median(known**2, axis=0).filled(0))
    steady *= np.interp(np.abs(steady) / (smallest + 1e-300), [1, 2], [0, 1])
    return steady + 0.0  # without negative zeros


def _fitted(model: Any, stations: EnsembleSites, readings: Readings) -> Any:
    return copy.copy(model)._fit_readings(readings, stations.take(readings.kept))


def _far_off(model: Any, fit: Any) -> tuple[Any, Array, Array, Array]:
    """The stations that agree least, and for each the probability that it is the one far off.

    Also how far it is from the others' prediction, and the deviation of that prediction.
    """
    residuals, std = fit.leave_one_out()
    rows = np.argsort(-np.abs(residuals) / std)[:TRIED]
    position = fit._readings.position
    variable = fit._sensors.variable[position]
    departures = fit.y_ - fit._sensors.mean[position]
    misses, deviations, log_odds = np.empty((3, len(rows)))
    for k, row in enumerate(rows):
        others = model._refitted_to(fit, np.arange(len(residuals)) != row)
        expected, deviations[k], noise = others._withheld(fit, row)
        misses[k] = fit.y_[row] - expected
        expected_miss = np.hypot(deviations[k], noise) + 1e-300
        # A simulator that is wrong by different amounts elsewhere may be as wrong just here.
        alike = np.flatnonzero((variable == variable[row]) & (np.arange(len(variable)) != row))
        local = np.hypot(expected_miss, np.std(departures[alike]) if alike.size else 0)
        scales = np.array([expected_miss, local, FAR * local])
        degrees = np.array([others.degrees_of_freedom_, LOCAL_DEGREES, 1])
        logs = student_log_density(2 * np.log(scales), (misses[k] / scales) ** 2, 1, 1, degrees)
        usual, biased, far = logs + np.log([1 - P_LOCAL, P_LOCAL, P_OFF])
        log_odds[k] = far - np.logaddexp(usual, biased)
    probabilities = softmax([*log_odds, 0.0])[:-1]
    return rows, np.maximum(probabilities - NEGLIGIBLE, 0) / (1 - NEGLIGIBLE), misses, deviations
