"""A fitted delta-GLM: its index, its tables and its checks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from crabtools.data.validation import listed
from crabtools.estimation.checks import Check, Checks
from crabtools.estimation.result import Result
from crabtools.models.delta_glm import equations
from crabtools.models.delta_glm.stage import Stage, yearly_parts
from crabtools.models.delta_glm.tows import Tows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEPARATED = 50.0  # a standard error, in logits, that only an infinite coefficient reaches


@dataclass(frozen=True, eq=False, repr=False)
class DeltaGLMFit(Result):
    """A standardised index. ``nll`` keeps its constants, so the two families can be compared."""

    _tows: Tows
    _presence: Stage | None
    _positive: Stage
    _se: pd.Series
    _aic: dict[str, dict[str, float]]

    title = "Delta-GLM"

    @property
    def _stages(self) -> dict[str, Stage]:
        stages = {"presence": self._presence, "positive": self._positive}
        return {name: stage for name, stage in stages.items() if stage is not None}

    @property
    def nll(self) -> float:
        return sum(stage.nll for stage in self._stages.values())

    @property
    def log_sd(self) -> pd.Series:
        """Each year's error on the log scale, ``se / index``, as a survey's ``sd=`` takes it.

        It is the error of sampling alone: a catchability that varies by year adds to it.
        """
        chance, size = yearly_parts(self._presence, self._positive)
        return (
            (self._se / (equations.index(chance, size))).reindex(self.series.index).rename("log_sd")
        )

    @property
    def stages(self) -> pd.DataFrame:
        """The family, terms, number of tows, deviance and AIC of each stage."""
        rows = {
            name: (s.family, " + ".join(s.terms), len(s.response), s.deviance, s.aic)
            for name, s in self._stages.items()
        }
        columns = ["family", "terms", "tows", "deviance", "aic"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    @property
    def selection(self) -> pd.DataFrame:
        """The AIC of every set of terms that was tried, with a column for each stage."""
        return pd.DataFrame(self._aic).rename_axis("terms")

    @property
    def estimates(self) -> pd.DataFrame:
        """The effects of the terms other than year, on the logit or log scale.

        A factor's effects sum to zero, so its last level is not listed.
        """
        tables = {}
        for name, stage in self._stages.items():
            se = np.sqrt(np.diag(stage.covariance))
            table = pd.DataFrame({"estimate": stage.coefficients, "se": se}, stage.design.columns)
            tables[name] = table.iloc[len(stage.years) :]
        return pd.concat(tables, names=["stage", "term"])

    @property
    def series(self) -> pd.DataFrame:
        """Each year's ``index``, its ``se`` and 95% lognormal limits ``lower`` and ``upper``.

        Also its two parts, ``presence`` and ``positive``; the plain ``mean`` catch; and the
        numbers of ``tows`` and ``positive_tows``. With an effort, catches are per unit of it, and
        the two parts are those of the year's own tows: only their product is free of effort.
        """
        tows = self._tows
        catch = tows.table[tows.catch].groupby(tows.table[tows.year].rename("year"))
        chance, size = yearly_parts(self._presence, self._positive)
        value = equations.index(chance, size)
        spread = np.exp(ndtri(0.975) * self._se / value)
        columns = {
            "index": value,
            "se": self._se,
            "lower": value / spread,
            "upper": value * spread,
            "presence": chance,
            "positive": size,
            "mean": catch.mean(),
            "tows": catch.size(),
            "positive_tows": catch.agg(np.count_nonzero).astype(int),
        }
        return pd.DataFrame(columns).sort_index().fillna({"index": 0.0, "presence": 0.0})

    @property
    def residuals(self) -> pd.DataFrame:
        """Each stage's deviance residuals, by year and by the tow's position in the input."""
        table = self._tows.table
        columns = {name: pd.Series(s.residuals, s.design.index) for name, s in self._stages.items()}
        labels = pd.MultiIndex.from_arrays(
            [table[self._tows.year], table.index], names=["year", "tow"]
        )
        return pd.DataFrame(columns, table.index).set_axis(labels)

    @property
    def checks(self) -> Checks:
        gradient = max(stage.gradient for stage in self._stages.values())
        unbounded = []
        if (stage := self._presence) is not None:
            furthest = np.maximum(stage.design.max(), -stage.design.min())
            reach = np.sqrt(np.diag(stage.covariance)) * furthest
            unbounded = list(stage.design.columns[~(np.asarray(reach) < _SEPARATED)])
        chance, size = yearly_parts(self._presence, self._positive)
        largest = self._tows.table[self._tows.catch].max()
        beyond = list(size.index[~(equations.index(chance, size) <= largest)])
        return Checks(
            (
                Check(
                    "gradient",
                    gradient < 1e-3,
                    f"largest is {gradient:.1g} per standard error",
                    "Leave a term out of factors= or covariates=, or try the other family=.",
                ),
                Check(
                    "separation",
                    not unbounded,
                    f"no finite estimate for {listed(unbounded)}" if unbounded else "none",
                    "The terms tell empty tows from positive ones perfectly: drop one from "
                    "factors= or covariates=, or merge levels.",
                ),
                Check(
                    "size",
                    not beyond,
                    f"above every catch in {listed(beyond)}" if beyond else "within the catches",
                    "A mean cannot exceed every tow: the model is extrapolating. Use "
                    "family='gamma', and leave out of factors= or covariates= any term whose "
                    "values differ much between years.",
                    fatal=False,
                ),
                *self._tows.notes,
            )
        )

    def plot(self) -> "Figure":
        from crabtools.display import plots, standardising

        figure = standardising.index(self.series, self._tows.catch)
        if (effort := self._tows.effort) is not None:
            figure.axes[0].set_ylabel(plots.literal(f"{self._tows.catch} / {effort}"))
        return figure
