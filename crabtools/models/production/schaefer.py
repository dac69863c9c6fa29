"""The Schaefer model with observation error: the stock follows the curve, and the index errs."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
import pandas as pd
from scipy.special import erfinv, fdtr

from crabtools.data.assumptions import Prior
from crabtools.data.survey import Survey
from crabtools.data.validation import InputError, listed
from crabtools.estimation.checks import Check
from crabtools.estimation.optimise import Array
from crabtools.estimation.problem import Problem
from crabtools.estimation.solved import Solved
from crabtools.models.flags import exploitation_check, interval_check, shared_flags
from crabtools.models.production.scan import FLOOR, Scan
from crabtools.models.production.surplus import HIGHEST_R, curve, curve_flags, report_curve
from crabtools.models.projection import Draws, Future, Managed
from crabtools.models.survey_likelihood import observe_survey

_REMEDIES = {
    "undetermined": (
        "The index must show the stock's response to a change in catch. Give catchability= if it "
        "is known, or a number or a Prior for first_share= or r=, or add years to abundance=."
    ),
    "bound": "Growth this fast is not credible: try another first_share=, or give catchability=.",
    "outlier": "Check the values of abundance=.",
}


@dataclass(frozen=True, eq=False)
class _Ahead(Future):
    r: Array
    capacity: Array
    abundance: Array

    def catch(self, rate: Array) -> Array:
        return rate * self.abundance

    def after(self, rate: Array, noise: Array) -> "_Ahead":
        grown = self.abundance + curve(self.abundance, self.r, self.capacity) - self.catch(rate)
        return replace(self, abundance=np.maximum(grown, FLOOR * self.capacity))


@dataclass(frozen=True, eq=False)
class Schaefer(Managed):
    """Indices that may have gaps, and the catch of every year.

    The indices' errors are ``stated``, or else estimated. ``known`` has a number, a prior or None
    for each of ``r``, ``capacity`` and ``first_share``.
    """

    surveys: tuple[Survey, ...]
    stated: bool
    catch: pd.Series
    known: dict[str, float | Prior | None]
    final_year: int

    headline = ("abundance", "exploitation")

    def through(self, year: int, surveys_through: int) -> "Schaefer":
        surveys = tuple(kept for s in self.surveys if (kept := s.through(surveys_through)))
        if not surveys:
            raise InputError(f"Too few years: '{self.surveys[0].name}' has no values. Add years.")
        return replace(self, surveys=surveys, catch=self.catch.loc[:year], final_year=year)

    def without(self, survey: str) -> "Schaefer":
        if not (surveys := tuple(s for s in self.surveys if s.name != survey)):
            raise InputError(f"'{survey}' is the model's only survey.")
        return replace(self, surveys=surveys)

    @cached_property
    def _years(self) -> pd.Index:
        return pd.RangeIndex(self.catch.index[0], self.final_year + 1, name="year")

    @cached_property
    def _scan(self) -> Scan:
        taken = self.catch.to_numpy()[: len(self._years) - 1]
        return Scan(self.surveys, self.stated, self._years, taken, self.known)

    def declare(self) -> Problem:
        problem, catch, years = Problem(_REMEDIES), self.catch, self._years
        if not catch.loc[: max(s.index.index[-1] for s in self.surveys) - 1].any():
            names = listed([f"'{s.name}'" for s in self.surveys])
            raise InputError(
                f"'{catch.name}' is zero in every year before the last of {names}, so "
                "the index cannot show what fishing does. Check the column."
            )

        def positive(name: str, start: float, **options: float) -> ca.SX:
            # The scan says where to start, so these only centre the guards, and need no scatter.
            return ca.SX(problem.positive(name, self.known[name], start, spread=0.0, **options))

        r = positive("r", 0.5, upper=np.log(HIGHEST_R))
        capacity, share = positive("capacity", 10 * catch.max()), positive("first_share", 0.8)
        path, shortfall = [share], ca.SX(0)
        for caught in catch.iloc[: len(years) - 1]:
            following = path[-1] + curve(path[-1], r, 1) - caught / capacity
            below = ca.fmin(following / FLOOR - 1, 0)
            shortfall += ca.log(1 - below) ** 2
            path.append(ca.if_else(below < 0, FLOOR / (1 - below), following))
        abundance = capacity * ca.vertcat(*path)
        report_curve(problem, r, capacity)
        for survey, suffix in zip(self.surveys, self._scan.suffixes, strict=True):
            sd = None if self.stated else problem.positive(f"sd{suffix}", None, 0.3, variance=True)
            observe_survey(problem, survey, abundance, years, sd, suffix)
            if sd is not None:
                problem.report(f"sd{suffix}", sd)
        problem.penalise("extinction", shortfall, barrier=True)
        problem.report("abundance", abundance, years)
        problem.report(
            "exploitation", ca.SX(catch.to_numpy()) / abundance[: len(catch)], catch.index
        )
        if not problem.parameters:
            raise InputError("With r, capacity and first_share all fixed, nothing is left to fit.")
        problem.require_data(sum(s.catchability is None for s in self.surveys))
        problem.guesses, problem.plausible = self._scan.valleys(), self._scan.across
        return problem

    def flags(self, solved: Solved) -> tuple[Check, ...]:
        rates = solved.yearly("exploitation")
        advice = "Check the unit of catch=, and any catchability= or first_share=."
        intervals = [self._interval_check(solved, name) for name in ("msy", "abundance")]
        worst = min(intervals, key=lambda check: check.passed)
        own = *curve_flags(solved, advice), exploitation_check("catch", rates, advice), worst
        return *own, *shared_flags(solved, self.surveys)

    @property
    def _spare(self) -> int:
        """The degrees of freedom that are left to estimate the indices' errors."""
        problem, free = self.problem, sum(s.catchability is None for s in self.surveys)
        return len(problem.keys) + len(problem.priors) - (~problem.variances).sum() - free

    def draws(self, solved: Solved, count: int, rng: np.random.Generator) -> Draws:
        draws = super().draws(solved, count, rng)
        if self.stated:
            return draws
        # A short index fits better than its error warrants. As in a regression, t allows for that.
        factors = np.sqrt(len(solved.data) / rng.chisquare(self._spare, (count, 1)))
        return replace(draws, deviates=draws.deviates * factors)

    def _interval_check(self, solved: Solved, name: str) -> Check:
        count, spare = len(solved.data), self._spare

        def least_rise(low: float, high: float) -> float:
            rise = max(self._scan.least(name, low, high) - self._scan.at(solved.values), 0)
            if self.stated:
                return rise
            # The error is estimated, so this is an F test, put on the scale of the objective.
            return erfinv(fdtr(1, spare, spare * np.expm1(min(2 * rise / count, 50)))) ** 2

        return interval_check(solved, name, least_rise, "More years in abundance= would help.")

    @property
    def last_catch_year(self) -> int:
        return self.catch.index[-1]

    def limits(self, solved: Solved, spr: float) -> tuple[ca.SX, ca.SX]:
        return solved.expression("n_limit"), solved.expression("u_msy")

    def future(self, draw: Draws) -> Future:
        reported = self.problem.quantities
        stock = _Ahead(*(draw(reported[name][-1]) for name in ("r", "capacity", "abundance")))
        if self.final_year in self.catch:
            stock = stock.after(
                stock.rate(np.full_like(stock.r, self.catch.iloc[-1])), draw.noise()
            )
        return stock
