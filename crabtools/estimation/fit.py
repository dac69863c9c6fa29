"""The result of a model fitted by automatic differentiation."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crabtools.data.validation import choice
from crabtools.estimation.checks import Checks, NoEstimateError
from crabtools.estimation.optimise import Array
from crabtools.estimation.random_effects import one_step
from crabtools.estimation.residual_checks import residual_checks
from crabtools.estimation.result import Result, half_width
from crabtools.estimation.solved import Quantity, Solved

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A model at its optimum. Standard errors come from the Hessian and the delta method."""

    solved: Solved

    def _by_year(self, columns: dict[str, Array]) -> pd.DataFrame:
        spans = self.solved.problem.years
        first = min((years[0] for years in spans.values()), default=0)
        last = max((years[-1] for years in spans.values()), default=-1)
        cells = np.full((last + 1 - first, len(spans)), np.nan)
        for column, (name, years) in enumerate(spans.items()):
            cells[np.asarray(years) - first, column] = columns[name]
        return pd.DataFrame(cells, pd.RangeIndex(first, last + 1, name="year"), list(spans))

    @property
    def nll(self) -> float:
        return self.solved.nll

    @property
    def converged(self) -> bool:
        """Whether the fit stands at an optimum. ``checks`` says why not."""
        return self.solved.checks.converged

    @cached_property
    def checks(self) -> Checks:
        flags = residual_checks(self.solved) + self.solved.model.flags(self.solved)
        return Checks(self.solved.checks.items + flags)

    @property
    def estimates(self) -> pd.DataFrame:
        values, errors = self.solved.values, self.solved.errors
        names = [name for name in values if name not in self.solved.problem.years]
        cells = [(values[name][0], errors[name][0]) for name in names]
        return pd.DataFrame(cells, names, ["estimate", "se"], dtype=float)

    @property
    def series(self) -> pd.DataFrame:
        return self._by_year(self.solved.values)

    @property
    def series_se(self) -> pd.DataFrame:
        """The standard errors of ``series``."""
        return self._by_year(self.solved.errors)

    @property
    def components(self) -> pd.Series:
        """The objective, split by data series and penalty."""
        return self.solved.components(self.solved.x, self.nll)

    @property
    def observations(self) -> pd.DataFrame:
        """Each observation in the unit it was given in, its fitted value and its residual.

        A converged fit with random effects also has the ``one_step`` residual.
        """
        solved, problem = self.solved, self.solved.problem
        fitted, sd = solved.fitted_and_sd()
        ratio = solved.solution.observations / fitted
        residuals = solved.residuals()
        columns = {
            "observed": solved.solution.observations,
            "fitted": fitted,
            "residual": residuals,
        }
        if problem.random.any() and problem.observed and self.converged:
            slopes = problem.log_expected.jacobian(solved.x, solved.data)[:, problem.effects]
            slopes = slopes * (np.where(problem.lognormal, 1, ratio) / sd)[:, None]
            columns["one_step"] = one_step(problem, solved.x, solved.data, residuals, slopes)
        return pd.DataFrame(
            columns, pd.MultiIndex.from_tuples(problem.keys, names=["series", "year"])
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """Residuals in standard deviations, with a row for each year and a column for each series.

        Random effects bend towards the data, which makes ordinary residuals too small and ties
        them together. Such a fit gives *one-step-ahead* residuals here: each observation against
        what those before it predict, by year and then in the order of the columns. Their SD is
        about 1 for a right model, unless it also has a free parameter for each year. Those stay at
        their estimates, as the sex-specific model's F's do, which leaves the residuals of its
        catches near 0.5 and those of its adult surveys at 0.7 to 0.9.
        """
        table = self.observations
        residuals = table.get("one_step", table["residual"])
        return residuals.unstack("series")[residuals.index.unique("series")].sort_index()

    def interval(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """A column of ``series`` with confidence limits, lognormal if the column is positive."""
        choice(name, "The series", self.solved.problem.years)
        estimate, se = self.series[name].dropna(), self.series_se[name]
        lower, upper = limits(estimate, se[estimate.index], level)
        return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper})

    def derive(self, quantity: Quantity) -> pd.DataFrame:
        """The estimate and standard error of any function of the model's quantities.

        The function receives them by their names in ``estimates`` and ``series``, as CasADi
        columns: ``fit.derive(lambda q: q["adults"][-1] / q["adults"][0])``.
        """
        vector = self.solved.problem.compiled(self.solved.expression(quantity))
        values = self.solved.evaluate(vector)
        return pd.DataFrame({"estimate": values, "se": self.solved.standard_errors(vector)})

    def plot(self) -> "Figure":
        from crabtools.display import plots

        if self.observations.empty:
            raise NoEstimateError("The model observes no series, so there is no fit to draw.")
        return plots.fits(self.observations)


def limits(estimate: Any, se: Any, level: float) -> tuple[Any, Any]:
    """Delta-method confidence limits: on the log scale if every uncertain estimate is positive."""
    half = half_width(se, level)
    if np.any(np.asarray((estimate <= 0) & (se > 0))):
        return estimate - half, estimate + half
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(half / np.where(estimate == 0, 1, estimate))  # as a closure's catch is
        return estimate / factor, estimate * factor
