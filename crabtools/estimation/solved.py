"""A model and where its search ended: the one way by which analyses reach inside a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import casadi as ca
import numpy as np
import pandas as pd

from crabtools.data.validation import InputError, choice
from crabtools.estimation.checks import Checks
from crabtools.estimation.optimise import Array, one_thread
from crabtools.estimation.problem import Problem
from crabtools.estimation.solve import Solution, judge
from crabtools.estimation.symbolic import NO_BRANCH, NO_NUMBER, Vector

if TYPE_CHECKING:
    from crabtools.estimation.model import Model

Quantity = str | Callable[[Mapping[str, Any]], Any]


AnyModel = TypeVar("AnyModel", bound="Model", covariant=True)


@dataclass(frozen=True, eq=False)
class Solved(Generic[AnyModel]):
    """A model and where its search ended, as arrays. A refit is ``Solved(model, solution)``.

    This serves the package's own layers as ``fit.solved``, and is not part of the public interface.
    """

    model: AnyModel
    solution: Solution

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def x(self) -> Array:
        """The parameters."""
        return self.solution.point.x

    @property
    def nll(self) -> float:
        return self.solution.point.value

    @cached_property
    def data(self) -> Array:
        """The observations, as the graph takes them."""
        return self.problem.encode(self.solution.observations)

    @cached_property
    def covariance(self) -> Array:
        return self.model.covariance(self.solution)

    @cached_property
    def checks(self) -> Checks:
        """The checks of the search alone: a refit need not pay for flags that nobody reads."""
        return Checks(judge(self.problem, self.solution))

    def expression(self, quantity: Quantity) -> ca.SX:
        """A reported quantity, or a function of them."""
        quantities = self.problem.quantities
        if not callable(quantity):
            choice(quantity, "The quantity", quantities)
            return quantities[quantity]
        try:
            expression = ca.SX(quantity(MappingProxyType(quantities)))
        except RuntimeError as error:
            if "truth value" in str(error):
                raise InputError(NO_BRANCH) from error
            raise
        # CasADi hands math.exp a NaN for a symbol, and the true value for a number.
        if np.isnan(self.evaluate(self.problem.compiled(expression))).any():
            numbers = {name: ca.SX(values) for name, values in self.values.items()}
            if (value := ca.SX(quantity(numbers))).is_constant() and value.is_regular():
                raise InputError(NO_NUMBER)
        return expression

    def evaluate(self, vector: Vector) -> Array:
        """Expressions at the optimum."""
        return vector.values(self.x, self.data)

    def standard_errors(self, vector: Vector) -> Array:
        """Their standard errors, by the delta method."""
        jacobian = vector.jacobian(self.x, self.data)
        with one_thread():
            variances = np.abs(((jacobian @ self.covariance) * jacobian).sum(axis=1))
        return np.sqrt(variances + self.direct_variances(vector))

    def direct_variances(self, vector: Vector) -> Array:
        """The part of their variances that no parameter carries.

        An estimated catchability is a mean of the data, and would be unsure even if the stock
        were known. That error is independent of the parameters' errors.
        """

        def errors() -> Array:
            sd = self.fitted_and_sd()[1]
            return np.where(self.problem.lognormal, sd, sd * self.solution.observations)

        return vector.direct_variances(self.x, self.data, errors)

    @cached_property
    def values(self) -> dict[str, Array]:
        """Every reported quantity, by name."""
        return self.problem.by_name(self.evaluate(self.problem.reports))

    @cached_property
    def errors(self) -> dict[str, Array]:
        """The standard errors of ``values``."""
        errors = self.standard_errors(self.problem.reports)
        return self.problem.by_name(
            np.where(np.isnan(self.evaluate(self.problem.reports)), np.nan, errors)
        )

    def last(self, name: str) -> tuple[float, float]:
        """A quantity's last value and its standard error, without the cost of all the others'."""
        vector = self.problem.vector((name,), last=True)
        return float(self.evaluate(vector)[0]), float(self.standard_errors(vector)[0])

    def yearly(self, name: str) -> pd.Series:
        """A reported series, by year."""
        return pd.Series(self.values[name], self.problem.years[name], name=name)

    def components(self, x: Array, nll: float) -> pd.Series:
        """The objective ``nll`` at ``x``, split by data series, penalty and Laplace's term."""
        values = self.problem.by_component.values(x, self.data)
        parts = pd.Series(values, list(self.problem.components), name="nll")
        if self.problem.random.any():
            parts["log determinant"] = nll - values.sum()
        return parts

    def deviates(self, noise: Array) -> Array:
        """Errors in the parameters by their normal approximation, for rows of standard noise."""
        free = np.ix_(*2 * [self.solution.point.free])
        root = np.zeros_like(self.covariance)
        root[free] = np.linalg.cholesky(self.covariance[free])
        return noise @ root.T

    def residuals(self) -> Array:
        """How far each observation lies above its fitted value, in standard deviations."""
        fitted, sd = self.fitted_and_sd()
        ratio = self.solution.observations / fitted
        return np.log(ratio, out=ratio - 1, where=self.problem.lognormal) / sd

    def fitted_and_sd(self) -> list[Array]:
        """Each observation's fitted value, and each one's standard deviation."""
        return np.split(self.evaluate(self.problem.by_observation), 2)
