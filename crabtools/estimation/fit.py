"""The result of a model fitted by automatic differentiation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np
import pandas as pd

from crabtools.data.validation import choice
from crabtools.estimation.checks import Check, Checks
from crabtools.estimation.optimise import Array, one_thread
from crabtools.estimation.problem import Problem
from crabtools.estimation.result import Result, half_width
from crabtools.estimation.solve import Solution, judge
from crabtools.estimation.symbolic import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WILD = 20.0  # standard deviations; about twice the worst in the documents' own fits

Quantity = str | Callable[[Mapping[str, Any]], Any]


class Model(ABC):
    """Checked inputs that can declare their likelihood."""

    @abstractmethod
    def declare(self) -> Problem:
        """Build the graph."""

    @cached_property
    def problem(self) -> Problem:
        return self.declare()

    def __getstate__(self) -> dict[str, Any]:
        # Symbols cannot be pickled; a worker process declares the problem again.
        return {name: value for name, value in vars(self).items() if name != "problem"}


class Assessment(Model):
    """A model of a stock's history, which the diagnostics can refit to less of its data."""

    # The series that carry the advice: one of abundance, one of exploitation.
    headline: tuple[str, str]

    @property
    @abstractmethod
    def last_year(self) -> int:
        """The last year of the data."""

    @abstractmethod
    def through(self, year: int, surveys_through: int) -> "Assessment":
        """The model as it would have stood in ``year``, with surveys up to the same or earlier."""

    @abstractmethod
    def without(self, survey: str) -> "Assessment":
        """The model without the named survey."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A model at its optimum. Standard errors come from the Hessian and the delta method."""

    _model: Model
    _solution: Solution

    @property
    def _problem(self) -> Problem:
        return self._model.problem

    @property
    def _x(self) -> Array:
        return self._solution.point.x

    @cached_property
    def _data(self) -> Array:
        return self._problem.encode(self._solution.observations)

    @property
    def _covariance(self) -> Array:
        return self._solution.covariance

    def _flags(self) -> tuple[Check, ...]:
        """The model's own checks. They flag a fit, and have no say in whether it converged."""
        return ()

    def _expression(self, quantity: Quantity) -> ca.SX:
        quantities = self._problem.quantities
        if callable(quantity):
            return ca.SX(quantity(MappingProxyType(quantities)))
        choice(quantity, "The quantity", quantities)
        return quantities[quantity]

    def _value(self, name: str) -> Array:
        return self._problem.vector((name,)).values(self._x, self._data)

    def _standard_errors(self, vector: Vector) -> Array:
        jacobian = vector.jacobian(self._x, self._data)
        with one_thread():
            return np.sqrt(np.abs(((jacobian @ self._covariance) * jacobian).sum(axis=1)))

    def _by_name(self, flat: Array) -> dict[str, Array]:
        sizes = [expression.numel() for expression in self._problem.quantities.values()]
        return dict(zip(self._problem.quantities, np.split(flat, np.cumsum(sizes)), strict=False))

    @cached_property
    def _values(self) -> dict[str, Array]:
        vector = self._problem.vector(tuple(self._problem.quantities))
        return self._by_name(vector.values(self._x, self._data))

    @cached_property
    def _errors(self) -> dict[str, Array]:
        vector = self._problem.vector(tuple(self._problem.quantities))
        return self._by_name(self._standard_errors(vector))

    def _by_year(self, columns: dict[str, Array]) -> pd.DataFrame:
        spans = self._problem.years
        first = min(years[0] for years in spans.values())
        index = pd.RangeIndex(first, max(years[-1] for years in spans.values()) + 1, name="year")
        cells = np.full((len(index), len(spans)), np.nan)
        for column, (name, years) in enumerate(spans.items()):
            cells[np.asarray(years) - first, column] = columns[name]
        return pd.DataFrame(cells, index, list(spans))

    @property
    def nll(self) -> float:
        return self._solution.point.value

    @cached_property
    def _search_checks(self) -> Checks:
        return Checks(judge(self._problem, self._solution))

    @property
    def converged(self) -> bool:
        """Whether the fit stands at an optimum. ``checks`` says why not."""
        return self._search_checks.converged  # a refit need not pay for flags that nobody reads

    @cached_property
    def checks(self) -> Checks:
        return Checks(self._search_checks.items + self._residual_check() + self._flags())

    def _residual_check(self) -> tuple[Check, ...]:
        """Flag an observation so far from the fit that it is probably a slip."""
        if not self._problem.observed:
            return ()
        # On the log scale throughout: a normal residual cannot fall below -1 / CV.
        fitted, sd = self._fitted_and_sd()
        ratio = self._solution.observations / fitted
        sizes = np.abs(np.log(ratio, out=ratio - 1, where=ratio > 0)) / sd
        name, year = self._problem.keys[int(np.argmax(sizes))]
        detail = f"largest {sizes.max():.1f} log-scale SD, in '{name}', {year}"
        advice = "Check that series' values, its unit and its sd."
        return (Check("residuals", bool(sizes.max() < _WILD), detail, advice, fatal=False),)

    def _fitted_and_sd(self) -> list[Array]:
        return np.split(self._problem.by_observation.values(self._x, self._data), 2)

    @property
    def estimates(self) -> pd.DataFrame:
        names = [name for name in self._values if name not in self._problem.years]
        cells = np.array([(self._values[name][0], self._errors[name][0]) for name in names])
        return pd.DataFrame(cells, names, ["estimate", "se"])

    @property
    def series(self) -> pd.DataFrame:
        return self._by_year(self._values)

    @property
    def series_se(self) -> pd.DataFrame:
        """The standard errors of ``series``."""
        return self._by_year(self._errors)

    @property
    def components(self) -> pd.Series:
        """The objective, split by data series and penalty."""
        values = self._problem.by_component.values(self._x, self._data)
        return pd.Series(values, list(self._problem.components), name="nll")

    @property
    def observations(self) -> pd.DataFrame:
        """Each observation in the unit it was given in, its fitted value and its residual."""
        fitted, sd = self._fitted_and_sd()
        ratio = self._solution.observations / fitted
        residuals = np.log(ratio, out=ratio - 1, where=self._problem.lognormal) / sd
        return pd.DataFrame(
            {"observed": self._solution.observations, "fitted": fitted, "residual": residuals},
            pd.MultiIndex.from_tuples(self._problem.keys, names=["series", "year"]),
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """Residuals in standard deviations: a row for each year, a column for each series."""
        residuals = self.observations["residual"]
        return residuals.unstack("series")[residuals.index.unique("series")].sort_index()

    def interval(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """A column of ``series`` with confidence limits, lognormal if the column is positive."""
        choice(name, "The series", self._problem.years)
        estimate, se = self.series[name].dropna(), self.series_se[name]
        lower, upper = limits(estimate, se[estimate.index], level)
        return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper})

    def derive(self, quantity: Quantity) -> pd.DataFrame:
        """The estimate and standard error of any function of the model's quantities.

        The function receives them by their names in ``estimates`` and ``series``, as CasADi
        columns: ``fit.derive(lambda q: q["adults"][-1] / q["adults"][0])``.
        """
        vector = Vector(self._expression(quantity), self._problem.x, self._problem.data)
        values = vector.values(self._x, self._data)
        return pd.DataFrame({"estimate": values, "se": self._standard_errors(vector)})

    def plot(self) -> "Figure":
        from crabtools.presentation import plots

        return plots.fits(self.observations)


def limits(estimate: Any, se: Any, level: float) -> tuple[Any, Any]:
    """Delta-method confidence limits: on the log scale if every estimate is positive."""
    half = half_width(se, level)
    if np.all(np.nan_to_num(estimate, nan=1.0) > 0):
        with np.errstate(over="ignore"):
            return estimate * np.exp(-half / estimate), estimate * np.exp(half / estimate)
    return estimate - half, estimate + half
