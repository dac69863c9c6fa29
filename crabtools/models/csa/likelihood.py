"""The objective of catch-survey analysis (Colton 2011, Eqs. 2.3 to 2.10)."""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
import pandas as pd

from crabtools.data.assumptions import STAGES, centre, mortality
from crabtools.data.stock import Stock
from crabtools.data.validation import InputError
from crabtools.estimation.problem import Guess, Problem
from crabtools.estimation.symbolic import Value, mean
from crabtools.models import recruitment
from crabtools.models.csa import fleet
from crabtools.models.csa.dynamics import Survival
from crabtools.models.survey_likelihood import observe_surveys

_START_EXPLOITATION = 0.4
_EXPLOITATIONS = 0.02, 0.9  # the range of the other starts
_LAST = 10**6  # later than any year
_LEAST_LEFT = 0.01  # of a stock whose recruits are only a forecast
_SCALES = {"log_first_adults": 1, "log_year_class": 1, "log_beta": -1}  # how each follows the stock

_TRY_RANDOM = "If the surveys skip years, use recruitment='random'."
_REMEDIES = recruitment.REMEDIES | {
    "undetermined": "Add a survey to surveys=, or give one its catchability=.",
    "log_first_adults": "Set min_first_adults=, or drop the first year.",
    "log_year_class": (
        "Add a survey of that year's recruits to surveys=. If every year is named, set the scale "
        f"with exploitation_prior= or a survey's catchability=. {_TRY_RANDOM}"
    ),
    "log_beta": "These years do not trace a curve: leave out stock_recruit=.",
    "log_alpha": "These years do not trace a curve: leave out stock_recruit=.",
    "bound": "Compare with min_first_adults=None.",
    "errors": "Give the surveys extra_error=True, with recruitment='random'.",
    "outlier": "Check that survey's values, and its sd=.",
}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A stock to be declared. Its adults are followed to ``final_year`` if its data allow."""

    stock: Stock
    curve: recruitment.StockRecruit | None
    final_year: int

    @cached_property
    def classes(self) -> pd.Index:
        """The years whose recruits are seen: by their own survey, or by the next one of adults."""
        surveys = self.stock.surveys
        last = max(s.index.index[-1] - (s.stage == "adult") for s in surveys)
        if self.stock.recruitment in recruitment.RANDOM:  # then the catch says something too
            last = max(last, self.stock.catch.index[-1])
        return pd.RangeIndex(min(s.index.index[0] for s in surveys), last + 1, name="year")

    @cached_property
    def years(self) -> pd.Index:
        """The years of the adults."""
        stop = min(self.classes.stop, self.final_year) + 1
        return pd.RangeIndex(self.classes.start, stop, name="year")

    @cached_property
    def removed(self) -> pd.Series:
        """The crabs that the fishery killed, in those of the years that have a catch."""
        catch = self.stock.catch.loc[self.years.start : self.years.stop - 1]
        return catch * self.stock.removed_per_catch(catch.index)

    @cached_property
    def followed(self) -> int:
        """How many years' catches some crabs are known to have outlived.

        As in the thesis, nothing need follow the last year to keep its catch below its stock.
        """
        late = (s for s in self.stock.surveys if self.stock.follows_catch(s))
        ends = self.classes[-1] == self.years[-1]
        return len(self.years) - (
            not (ends and any(s.index.index[-1] == self.years[-1] for s in late))
        )

    @cached_property
    def mortality(self) -> tuple[Value, np.ndarray, np.ndarray]:
        """The level of natural mortality, and each stage's rates over it in the years of catch."""
        return mortality(self.stock.natural_mortality, self.stock.catch.index)

    def _rows(self, years: Value) -> Value:
        """Where some years stand among those of the catch. Any later one is like the last."""
        catch = self.stock.catch.index
        return np.minimum(years, catch[-1]) - catch[0]

    def survival(self, level: Value, year: int = _LAST) -> Survival:
        """A year's survival, at a level of natural mortality."""
        return Survival.at(level, *(float(stage[self._rows(year)]) for stage in self.mortality[1:]))

    def _starts(self, problem: Problem) -> tuple[ca.SX, ca.SX]:
        """The first adults and the size of each year class, with their plausible range."""
        stock, catch = self.stock, self.removed.reindex(self.classes)
        if not catch.any():
            raise InputError(
                f"'{stock.catch.name}' is zero in every surveyed year. Check the column."
            )
        half = np.exp(-centre(self.mortality[0]) / 2)
        total = np.fmax(catch, catch.mean()).to_numpy() / (half * _START_EXPLOITATION)
        lowest = np.log(stock.min_first_adults) if stock.min_first_adults else -np.inf
        random = np.full(len(catch), stock.recruitment in recruitment.RANDOM)
        random[0] &= self.curve is None  # the first recruits' parents are unknown
        scales = _SCALES | ({} if self.curve else {"log_alpha": 1})

        def plausible(place: float) -> Guess:
            least, most = _EXPLOITATIONS
            larger = np.log(_START_EXPLOITATION / least) - place * np.log(most / least)
            return {k: p.start + scales.get(k, 0) * larger for k, p in problem.parameters.items()}

        problem.plausible = plausible
        return (
            problem.parameter("log_first_adults", np.log(total[0] / 4), lowest),
            problem.parameter(
                "log_year_class", np.log(total * 0.7), years=catch.index, random=random
            ),
        )

    def _recruitment(self, problem: Problem, adults: ca.SX, recruits: ca.SX) -> ca.SX:
        """Add any density of the recruits. Returns the median of those who follow the last."""
        stock, logs = self.stock, ca.log(recruits)
        if stock.recruitment == "free":
            return ca.exp(mean(logs))
        usual = problem.parameters["log_year_class"].start.mean()
        years, start, shape = self.classes, usual, ca.SX.ones(len(self.classes) + 1)
        if self.curve:
            beta = problem.positive("beta", None, 2 * np.exp(-usual))
            logs, years, start = logs[1:, 0], years[1:], 2.0
            shape = self.curve(adults[: len(self.classes)], 0, 1.0, beta)
            problem.report("beta", beta)
        alpha, luck = recruitment.declare(
            problem,
            logs - ca.log(shape[:-1, 0]),
            years,
            stock.recruitment,
            stock.recruitment_sd,
            start,
        )
        problem.report("alpha" if self.curve else "median_recruits", alpha)
        problem.report("recruitment_sd", luck.sd)
        return alpha * shape[-1] * ca.exp(luck.following(0.0).deviation)

    def declare(self) -> Problem:
        """The graph, with every report but the reference points."""
        stock, years, removed, problem = self.stock, self.years, self.removed, Problem(_REMEDIES)
        log_first, sizes = self._starts(problem)
        level = problem.positive("natural_mortality", self.mortality[0])
        if isinstance(level, ca.SX):
            problem.report("natural_mortality", level)
        path, classes = [ca.exp(log_first)], []
        steps = ca.vertsplit(sizes), problem.parameters["log_year_class"].random
        for (year, caught), size, random in zip(
            removed.iloc[: self.followed].items(), *steps, strict=False
        ):
            year_class, survivors, stretch = self.survival(level, year).year(path[-1], caught, size)
            classes.append(year_class)
            path.append(problem.state(survivors))
            problem.stretch += stretch * float(random)  # the random effects are log recruits
        classes += [ca.exp(sizes[-1])] * (len(classes) < len(self.classes))
        adults, recruits = ca.vertcat(*path[: len(years)]), ca.vertcat(*classes)

        # A year that no survey saw has no estimate, and only a forecast.
        usual = self._recruitment(problem, adults, recruits)
        stages = {"adult": adults, "recruit": ca.vertcat(recruits, usual)[: len(years)]}
        shapes = zip(STAGES, self.mortality[1:], strict=True)
        rates = {stage: level * ca.SX(shape[self._rows(years)]) for stage, shape in shapes}
        midyear = Survival.at(1, *rates.values()).midyear(*stages.values())
        exploitation = ca.SX(removed.reindex(years, fill_value=0).to_numpy()) / midyear  # Eq. 2.10
        left = 1 - exploitation
        if self.followed < len(years):
            left[-1] = ca.fmax(left[-1], _LEAST_LEFT)
        seen = {}
        for survey in stock.surveys:
            seen[survey] = stages[survey.stage] * ca.exp(-rates[survey.stage] * survey.timing)
            if stock.follows_catch(survey):
                seen[survey] *= left
        observe_surveys(problem, seen, years)

        fished = self.classes[: len(removed)]
        abundance, exploitation = (
            adults[: len(self.classes)] + recruits,
            exploitation[: len(fished)],
        )
        if stock.exploitation_prior is not None:  # Eq. 2.9
            (a, b), average = stock.exploitation_prior, problem.state(mean(exploitation))
            problem.penalise("prior", -(a - 1) * ca.log(average) - (b - 1) * ca.log(1 - average))
        if stock.recruitment in recruitment.RANDOM:
            fleet.declare(problem, removed[fished], stock.surveys, stages, midyear)
        problem.report("adults", adults, years)
        problem.report("recruits", recruits, self.classes)
        problem.report("total", abundance, self.classes)
        problem.report("exploitation", exploitation, fished)
        problem.report("mean_abundance", mean(abundance))
        problem.report("mean_exploitation", mean(exploitation))
        remedy = "Add years or surveys." + f" {_TRY_RANDOM}" * (stock.recruitment == "free")
        problem.require_data(len(problem.catchabilities), remedy)
        return problem
