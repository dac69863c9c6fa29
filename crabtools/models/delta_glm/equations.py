r"""The delta-GLM's equations, numbered as in the chapter on surveys.

For a tow in year :math:`t` and stratum :math:`j`, at depth :math:`d`:

.. math:: \log\frac{p}{1-p} = a_t + g_j + b\,d \quad (2) \qquad
          \log \mu = a'_t + g'_j + b'\,d \quad (3) \qquad
          I_t = p_t\,\mu_t \quad (4)

The right side of Eq. 2 or 3 is called ``linear`` here: a design matrix times the coefficients.
The first stage's family is ``"binomial"``, and its ``y`` is 1 for a catch and 0 for none. The
second's is ``"gamma"``, whose ``y`` is the catch, or ``"lognormal"``, whose ``y`` is its logarithm.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize, special

Array = NDArray[np.float64]


def chance_of_catch(linear: Array) -> Array:
    """Eq. 2, solved for :math:`p`."""
    return special.expit(linear)


def mean_catch(family: str, linear: Array, variance: Array | float = 0.0) -> Array:
    """Eq. 3, solved for :math:`\\mu`. A lognormal's mean lies above its median."""
    if family == "lognormal":
        return np.exp(linear + variance / 2)
    return np.exp(linear)


def index(chance: pd.Series, size: pd.Series) -> pd.Series:
    """Eq. 4: the chance of a catch times its mean size, both under the standard conditions."""
    return chance * size


def expected(family: str, linear: Array) -> Array:
    """The mean of a stage's ``y``."""
    if family == "binomial":
        return chance_of_catch(linear)
    if family == "gamma":
        return mean_catch(family, linear)
    return linear


def half_deviance(family: str, y: Array, linear: Array) -> Array:
    """Each tow's loss, which is zero where it is fitted exactly. The fit minimises their sum."""
    if family == "binomial":
        # This is -log(p) for a tow with a catch, and -log(1 - p) for an empty one.
        return np.logaddexp(0, np.where(y == 1, -linear, linear))
    if family == "lognormal":
        return (y - linear) ** 2 / 2
    residual = np.log(y) - linear
    return np.expm1(residual) - residual


def negative_log_likelihood(family: str, y: Array, deviance: float) -> float:
    """That of the catches, with its constants, at the dispersion that minimises it."""
    if family == "binomial":
        return deviance / 2
    spread = deviance / len(y)
    if family == "lognormal":
        return float(len(y) * (np.log(2 * np.pi * spread) + 1) / 2 + y.sum())

    def slope_in_shape(shape: float) -> float:
        return np.log(shape) - special.digamma(shape) - spread / 2

    shape = optimize.brentq(slope_in_shape, 0.5 / spread, 4 / spread)
    each = special.gammaln(shape) + shape * (1 + spread / 2 - np.log(shape))
    return float(len(y) * each + np.log(y).sum())


def slope(family: str, y: Array, fitted: Array) -> Array:
    """Each tow's slope of the log-likelihood in its linear predictor, at unit dispersion."""
    if family == "gamma":
        return y / fitted - 1
    return y - fitted


def information(family: str, fitted: Array) -> Array:
    """Each tow's expected curvature."""
    if family == "binomial":
        return fitted * (1 - fitted)
    return np.ones(len(fitted))
