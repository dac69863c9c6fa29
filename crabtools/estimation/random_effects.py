"""The process behind a fit's random effects: new draws from it, and what it predicts."""

import numpy as np

from crabtools.estimation.optimise import Array, one_thread
from crabtools.estimation.problem import Problem

_FLAT = 1e-8  # of the steepest curvature: a direction that the process leaves free
_UNFORESEEN = 1e4  # a prediction's variance, over its observation's, that makes it none


def _shocks(problem: Problem, x: Array, data: Array) -> tuple[Array, Array]:
    """The independent standard normal numbers that give the effects, and their Jacobian.

    Where a model names none, they come from the normal approximation to its penalties.
    """
    vector, effects = problem.process, problem.effects
    values, jacobian = vector.values(x, data), vector.jacobian(x, data)[:, effects]
    if problem.shocks is not None:
        return values, jacobian
    curvatures, axes = np.linalg.eigh(jacobian)
    held = curvatures > _FLAT * curvatures.max()
    roots, axes = np.sqrt(curvatures[held]), axes[:, held].T
    return axes @ values / roots, roots[:, None] * axes


def drawn(problem: Problem, x: Array, data: Array, rng: np.random.Generator) -> Array:
    """``x`` with new random effects. Newton's method finds those that new shocks give."""
    x, (shocks, jacobian) = x.copy(), _shocks(problem, x, data)
    wanted = rng.normal(size=len(shocks))
    with one_thread():
        for _ in range(100):
            step = np.linalg.lstsq(jacobian, wanted - shocks)[0]
            if problem.shocks is None or (size := np.abs(step).max()) < 1e-9:
                x[problem.effects] += step
                return x
            x[problem.effects] += step / max(size, 1.0)
            shocks, jacobian = _shocks(problem, x, data)
    return np.full_like(x, np.nan)


def one_step(problem: Problem, x: Array, data: Array, residuals: Array, slopes: Array) -> Array:
    """Each residual given only the observations before it: a Kalman filter, linear about the fit.

    ``slopes`` has the fall in each of the ``residuals`` for a unit rise in each random effect.
    """
    shocks, jacobian = _shocks(problem, x, data)
    found = np.empty_like(residuals)
    with one_thread():
        precision = jacobian.T @ jacobian
        floor = _FLAT * max(precision.diagonal().max(), 1.0)
        covariance = np.linalg.inv(precision + floor * np.eye(len(precision)))
        mean = -covariance @ jacobian.T @ shocks
        for k in np.argsort([year for _, year in problem.keys], kind="stable"):
            gain = covariance @ slopes[k]
            miss, variance = residuals[k] - slopes[k] @ mean, 1 + slopes[k] @ gain
            found[k] = miss / np.sqrt(variance) if variance < _UNFORESEEN else np.nan
            mean += gain * miss / variance
            covariance -= np.outer(gain, gain) / variance
    return found
