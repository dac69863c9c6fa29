r"""The delta-GLM: a yearly index of abundance from survey tows, many of them empty.

.. math:: \operatorname{logit} p = a_t + \mathbf{x} \cdot \mathbf{b}, \qquad
          \log (p\,\mu) = a'_t + \mathbf{x} \cdot \mathbf{b}', \qquad
          I_t = e^{a'_t}

One GLM gives the chance :math:`p` that a tow catches anything. A second is fitted to the tows
that do, whose mean is :math:`\mu`. With :math:`-\log p` as an offset, it describes the mean of
*all* tows, which the year, the conditions and the effort each multiply. This is the marginal
model of Smith et al. (2014), fitted one stage at a time. The index is that mean with each factor
at the average of its levels' effects, and each covariate at its mean.

The usual delta-GLM has no such offset: its second line is :math:`\log \mu`, and its index
:math:`p_t\,\mu_t`. That bends the trend where strata differ much in density, as the companion
to the chapter on surveys shows.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from crabtools.checks import Checks
from crabtools.delta_glm import index
from crabtools.delta_glm.result import DeltaGLMFit
from crabtools.delta_glm.stage import fit_stage
from crabtools.delta_glm.tows import prepare
from crabtools.result import announced
from crabtools.validation import InputError, choice

__all__ = ["DeltaGLMFit", "TowWarning", "fit"]

_MOST_SELECTED = 8


class TowWarning(UserWarning):
    """Some tows were dropped, or a year or level has no positive tow or no empty one."""


def fit(
    tows: pd.DataFrame,
    catch: str,
    *,
    year: str = "year",
    factors: Sequence[str] = (),
    covariates: Sequence[str] = (),
    family: str = "marginal",
    select: bool = False,
    effort: str | None = None,
) -> DeltaGLMFit:
    """Standardise the column ``catch`` of a table with one row for each tow.

    ``factors`` name columns of categories, and ``covariates`` columns of measurements. With
    ``select``, each stage keeps the year and whichever subset of the other terms has the lowest
    AIC; each term doubles that work. Tows with a gap in any named column are dropped first, with a
    :class:`TowWarning`. Names match in any letter case, and ``year`` may hold dates.

    The ``family`` ``"marginal"`` needs only that the terms multiply the mean catch, whatever its
    distribution. A covariate enters it with its square, so that its effect may level off or peak,
    unless it has 12 values or fewer among the positive tows. ``"gamma"`` and ``"lognormal"`` are
    the usual delta-GLM, as in Miller et al. (2011), with straight lines and that distribution of
    positive catches.

    ``effort`` names a column such as area swept or minutes towed, and the index is then per unit
    of it. If catch may not be proportional to effort, add its logarithm as a covariate too. The
    usual delta-GLM allows for effort in its second stage alone, which can leave a false trend.

    Standard errors are the jackknife's, with one step towards each refit. They do not trust the
    family's variance, but they treat tows as independent, and are too small if the survey has
    missed the largest catches of a very long tail.

    >>> fit(tows, "crabs", factors=["month"], covariates=["depth"]).series  # doctest: +SKIP
    """
    choice(family, "family", ("marginal", "gamma", "lognormal"))
    factors = [factors] if isinstance(factors, str) else list(factors)
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    if select and len(factors) + len(covariates) > _MOST_SELECTED:
        raise InputError(
            f"select tries every subset of the terms, and takes at most {_MOST_SELECTED}; "
            f"got {len(factors) + len(covariates)}. Leave some out, or pass select=False."
        )
    marginal = family == "marginal"
    data = prepare(tows, catch, year, factors, covariates, effort, curves=marginal)
    log_effort = pd.Series(np.log(data.efforts))

    stages, aic = {}, {}
    if len(data.presence_rows):
        # A longer tow has better odds. The usual form needs them left in its year effects, where
        # they offset the lower catch per unit of effort of the long tows that succeed.
        odds = log_effort - log_effort.mean() if marginal else 0 * log_effort
        stages["presence"], aic["presence"] = fit_stage(data, "binomial", odds, select)
    presence = stages.get("presence")

    law, offset = family, log_effort
    if marginal:
        chance = index.chance_by_tow(data, presence).loc[data.positive_rows.index]
        law, offset = "gamma", log_effort - np.log(chance)
    stages["positive"], aic["positive"] = fit_stage(data, law, offset, select)

    series = index.yearly(data, presence, stages["positive"], marginal)
    if problems := Checks(data.notes).problems:
        warnings.warn(problems, TowWarning, stacklevel=2)
    return announced(DeltaGLMFit(data, stages, series, aic))
