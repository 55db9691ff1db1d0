// Kriging and CoPhIK on a square grid, with given length scales and rho = 1. They follow
// phik_lib/model/kriging.py and cophik.py. A sensor is the index of its grid point.
"use strict";

const playgroundModels = (() => {
  function dot(a, b) {
    let total = 0;
    for (let i = 0; i < a.length; i++) total += a[i] * b[i];
    return total;
  }

  const squaredNorm = (a) => dot(a, a);
  const minus = (a, b) => a.map((value, i) => value - b[i]);

  // Solve L w = values, where L is lower triangular and is given row by row.
  function forward(L, values) {
    const w = [];
    for (let i = 0; i < L.length; i++) w.push((values[i] - dot(w, L[i])) / L[i][i]);
    return w;
  }

  // Factor the readings' covariance as C = L L', by Cholesky's method, and return v => L^-1 v.
  // Then a' C^-1 b is dot(whiten(a), whiten(b)), which is all that conditioning needs.
  function whitener(sensors, covariance, nugget) {
    const L = [];
    for (const sensor of sensors) {
      const row = forward(L, sensors.map((other) => covariance(sensor, other)));
      L.push([...row, Math.sqrt(covariance(sensor, sensor) + nugget - squaredNorm(row))]);
    }
    return (values) => forward(L, values);
  }

  // A Gaussian process with zero mean, which the sensors read.
  function process(data, sensors, covariance, nugget) {
    const whiten = whitener(sensors, covariance, nugget);
    const cross = data.points.map((_, i) => whiten(sensors.map((j) => covariance(i, j))));
    return {
      whiten,
      // The posterior at every grid point: the paper's equations 2.5 and 2.6.
      variance: cross.map((c, i) => Math.max(covariance(i, i) - squaredNorm(c), 0)),
      mean(residuals) {
        const white = whiten(residuals);
        return cross.map((c) => dot(c, white));
      },
    };
  }

  // The process with the Gaussian kernel and a variance of 1.
  function smoothProcess(data, sensors) {
    const correlation = (i, j) => {
      const dx = (data.points[i][0] - data.points[j][0]) / data.lengthScale[0];
      const dy = (data.points[i][1] - data.points[j][1]) / data.lengthScale[1];
      return Math.exp(-0.5 * (dx * dx + dy * dy));
    };
    return process(data, sensors, correlation, data.jitter);
  }

  // The process with the covariance of the simulations.
  function ensembleProcess(data, sensors) {
    const covariance = (i, j) => dot(data.modes[i], data.modes[j]);
    const variances = sensors.map((i) => covariance(i, i));
    const typical = variances.reduce((a, b) => a + b, 0) / sensors.length;
    return process(data, sensors, covariance, data.nugget * typical);
  }

  // The constant mean and the variance under which y is most likely (equation 2.7).
  function fitConstants(smooth, y) {
    const ones = smooth.whiten(y.map(() => 1));
    const level = dot(ones, smooth.whiten(y)) / squaredNorm(ones);
    const variance = squaredNorm(smooth.whiten(y.map((value) => value - level))) / y.length;
    return { level, variance: Math.max(variance, 1e-24) }; // One reading gives a variance of 0.
  }

  function kriging(smooth, y) {
    const { level, variance } = fitConstants(smooth, y);
    return {
      mean: smooth.mean(y.map((value) => value - level)).map((shift) => level + shift),
      std: smooth.variance.map((share) => Math.sqrt(variance * share)),
    };
  }

  // Algorithm 1: PhIK given the most likely member, plus Kriging of what that member misses.
  function cophik(data, sensors, smooth, y) {
    const ensemble = ensembleProcess(data, sensors);
    const gaps = y.map((value, k) => value - data.mean[sensors[k]]);
    const { level, variance } = fitConstants(smooth, gaps);
    const residuals = gaps.map((gap) => gap - level);

    const members = data.members.map((weights) => sensors.map((i) => dot(weights, data.modes[i])));
    const misfits = members.map(
      (member) =>
        squaredNorm(ensemble.whiten(member)) +
        squaredNorm(smooth.whiten(minus(residuals, member))) / variance,
    );
    const member = members[misfits.indexOf(Math.min(...misfits))];

    const low = ensemble.mean(member);
    const discrepancy = smooth.mean(minus(residuals, member));
    return {
      mean: data.mean.map((prior, i) => prior + low[i] + level + discrepancy[i]),
      std: ensemble.variance.map((own, i) => Math.sqrt(own + variance * smooth.variance[i])),
    };
  }

  // Add the error at each point, its relative size, and the share of points within two deviations.
  function scored({ mean, std }, truth) {
    const error = minus(mean, truth);
    const relativeError = Math.sqrt(squaredNorm(error) / squaredNorm(truth));
    const covered = error.filter((gap, i) => Math.abs(gap) <= 2 * std[i]);
    return { mean, std, error, relativeError, coverage: covered.length / truth.length };
  }

  // Estimate the field from exact readings, `alone` and `together` with the simulations.
  function estimate(data, sensors) {
    const distinct = [...new Set(sensors)];
    if (distinct.length === 0) {
      const std = data.modes.map((modes) => Math.sqrt(squaredNorm(modes)));
      return { alone: null, together: scored({ mean: data.mean, std }, data.truth) };
    }
    const y = distinct.map((i) => data.truth[i]);
    const smooth = smoothProcess(data, distinct);
    return {
      alone: scored(kriging(smooth, y), data.truth),
      together: scored(cophik(data, distinct, smooth, y), data.truth),
    };
  }

  return { estimate };
})();
