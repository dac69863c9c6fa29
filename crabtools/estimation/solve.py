"""Solve a problem from one or several starts, and judge where each search ended."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crabtools.data.validation import count, listed
from crabtools.display.progress import progress
from crabtools.estimation import starts as starting
from crabtools.estimation.checks import Check
from crabtools.estimation.laplace import Marginal, objective_of
from crabtools.estimation.optimise import (
    GRADIENT_LIMIT,
    Array,
    Differentiable,
    Point,
    approach,
    descend,
    invert,
    one_thread,
    polish,
)
from crabtools.estimation.problem import Problem
from crabtools.estimation.symbolic import Objective

SAME_OPTIMUM = 1e-3  # in the objective
_CLEARLY_LOWER = 0.01
_SHRUNK = 1.0  # a log standard deviation this far below the optimum's is on its way to collapse
_NEAR, _SAME_POINT = 0.1, 1e-5  # in the parameters
_LARGEST_SE = 20.0  # on a log scale, a parameter this uncertain is not determined at all


@dataclass(frozen=True, eq=False)
class Solution:
    """The end of a search, as plain numbers.

    ``rivals`` holds the objective that each start reached, infinite if that was no optimum.
    ``beyond`` is the lowest that a start reached at no optimum, short of collapsing a variance.
    """

    observations: Array
    point: Point
    hessian: Array
    rivals: tuple[float, ...] = ()
    beyond: float = np.inf

    @cached_property
    def covariance(self) -> Array:
        """The inverse Hessian: zero for a parameter on a bound, NaN away from a minimum."""
        with one_thread():
            inverse = invert(self.hessian, self.point.free)
        return np.full_like(self.hessian, np.nan) if inverse is None else inverse


def runaway(problem: Problem, x: Array) -> Array:
    """The parameters that stopped on a numerical guard, not on a limit of the model."""
    (lower, upper), (least, most) = problem.bounds, problem.limits
    return ((x <= lower) & (lower > least)) | ((x >= upper) & (upper < most))


def _hessian_check(problem: Problem, solution: Solution) -> Check:
    se = np.sqrt(np.diag(solution.covariance))
    if np.isnan(se).any():
        detail = "not positive definite"
    elif (se > _LARGEST_SE).any():
        detail = f"flat along {listed(problem.labels[se > _LARGEST_SE])}"
    else:
        return Check("hessian", True, "positive definite")
    advice = problem.remedy(se > _LARGEST_SE)
    return Check("hessian", False, detail, f"The data do not determine every parameter. {advice}")


def _bounds_check(problem: Problem, point: Point) -> Check:
    lost = runaway(problem, point.x)
    if (collapsed := lost & problem.variances & (point.x < problem.start)).any():
        detail = f"{listed(problem.labels[collapsed])} collapsed towards zero variance"
        return Check("bounds", False, detail, problem.remedy(collapsed))
    if lost.any():
        advice = f"The data give no finite estimate. {problem.remedy(lost)}"
        return Check("bounds", False, f"{listed(problem.labels[lost])} ran away", advice)
    if problem.barriers and np.isfinite(point.value) and not problem.feasible(point.x):
        detail = f"the penalty on {listed(problem.barriers)} is in force"
        return Check("bounds", False, detail, "Check the units of the data, or raise starts=.")
    held = problem.labels[~point.free & ~np.isin(problem.names, list(problem.may_rest))]
    return Check(
        "bounds",
        not len(held),
        f"{listed(held)} on a bound" if len(held) else "no parameter on a bound",
        "The bound sets this value, and standard errors treat it as known. "
        + problem.remedies["bound"],
        fatal=False,
    )


def _starts_check(problem: Problem, solution: Solution) -> Check:
    if (gain := solution.point.value - solution.beyond) > _CLEARLY_LOWER:
        detail = f"another start fitted better by {gain:.2g}, at no finite optimum"
        return Check("starts", False, detail, problem.remedies["undetermined"], fatal=False)
    tried = len(solution.rivals)
    agreed = sum(abs(rival - solution.point.value) < SAME_OPTIMUM for rival in solution.rivals)
    return Check(
        "starts",
        tried < 2 or agreed > 1,
        f"{agreed} of {tried} starts reached this optimum" if tried > 1 else "one start only",
        "A better optimum may exist: raise starts=.",
        fatal=False,
    )


def _inner_check(problem: Problem, solution: Solution) -> tuple[Check, ...]:
    if not problem.random.any():
        return ()
    found = (
        np.isfinite(solution.point.value) and invert(solution.hessian, problem.random) is not None
    )
    detail = "the inner search found " + ("their mode" if found else "no mode, so no integral")
    return (Check("random effects", bool(found), detail, problem.remedies["random"]),)


def judge(problem: Problem, solution: Solution) -> tuple[Check, ...]:
    """The checks of gradient, Hessian, bounds, any inner search, and agreement between starts."""
    point, slope = solution.point, solution.point.slope
    if GRADIENT_LIMIT <= slope < np.inf:
        # In a very narrow valley rounding error alone leaves a slope. What counts is how many
        # standard errors remain to the bottom.
        gradient = point.gradient * point.free
        slope = float(np.fmin(slope, np.sqrt(abs(gradient @ solution.covariance @ gradient))))
    level = Check(
        "gradient",
        slope < GRADIENT_LIMIT,
        f"largest {slope:.0e}" if np.isfinite(slope) else "the objective is not finite",
        "The search stopped short: check the units of the data, or raise starts=.",
    )
    hessian, bounds = _hessian_check(problem, solution), _bounds_check(problem, point)
    return (
        level,
        hessian,
        bounds,
        *_inner_check(problem, solution),
        _starts_check(problem, solution),
    )


def sound(problem: Problem, solution: Solution) -> bool:
    """Whether a search ended at an optimum."""
    return all(check.passed for check in judge(problem, solution) if check.fatal)


def _finish(problem: Problem, objective: Differentiable, near: Array) -> tuple[Point, Array]:
    """Polish. Steps stall where a narrow valley runs into a limit, so then try on the limit."""
    point, hessian = polish(objective, near, problem.bounds)
    (lower, upper), x = problem.limits, point.x
    edge = np.where(upper - x < _NEAR, upper, np.where(x - lower < _NEAR, lower, np.nan))
    if not GRADIENT_LIMIT <= point.slope < np.inf or np.isnan(edge).all():
        return point, hessian
    start, *held = (np.where(np.isnan(edge), side, edge) for side in (x, *problem.bounds))
    on_limit = polish(objective, polish(objective, start, (held[0], held[1]))[0].x, problem.bounds)
    return on_limit if on_limit[0].value < point.value + SAME_OPTIMUM else (point, hessian)


def search(
    problem: Problem, start: Array, known: Solution | None = None, tick: Callable[[], object] = bool
) -> Solution:
    """Search from one start, which may be far off. Reaching a ``known`` optimum saves Hessians."""
    observations = known.observations if known else problem.observations
    data = problem.encode(observations)
    objective = objective_of(problem, data, tick)
    # A wide start can overflow on its way in. The checks judge where it ends.
    with one_thread(), np.errstate(all="ignore"):
        if problem.variances.any():
            lower, upper = (np.where(problem.variances, start, side) for side in problem.bounds)
            declared = Objective(problem.objective, data, tick)
            start = approach(declared, start, (lower, upper), tolerance=1e-4)
        if problem.random.any():  # each gradient is dear, so Newton's steps are the cheaper way
            near = polish(Marginal(problem, data, tick, rough=True), start, problem.bounds)[0].x
        else:
            near = approach(objective, start, problem.bounds)
        if known and np.abs(near - known.point.x).max() < _NEAR:
            end, _ = descend(objective, near, problem.bounds, known.covariance, steps=10)
            if np.abs(end.x - known.point.x).max() < _SAME_POINT:
                return known
        return Solution(observations, *_finish(problem, objective, near))


def _best_of(problem: Problem, starts: int, seed: int) -> Solution:
    """The best optimum from the model's own guesses and from starts across its plausible range."""
    points = starting.chosen(problem, count(starts, "starts"), np.random.default_rng(seed))
    ends: list[Solution] = []
    values: list[float] = []
    with progress(total=starts, title="Starts") as bar:
        for point in points:
            known = ends[int(np.argmin(values))] if min(values, default=np.inf) < np.inf else None
            ends.append(end := search(problem, point, known, lambda: bar.update(0)))
            # A collapsed variance has the lowest objective of all, and must not win.
            values.append(end.point.value if end is known or sound(problem, end) else np.inf)
            bar.update()
    best = ends[int(np.argmin(values))]
    least = best.point.x[problem.variances] - _SHRUNK
    unsettled = [
        end.point.value
        for end, value in zip(ends, values, strict=True)
        if value == np.inf
        and (end.point.x[problem.variances] > least).all()
        and problem.feasible(end.point.x)
    ]
    beyond = min(unsettled, default=np.inf) if min(values) < np.inf else np.inf
    return replace(best, rivals=tuple(values), beyond=beyond)


def solve(problem: Problem, starts: int, seed: int) -> Solution:
    """The best optimum found. Extra errors never end above the same model without them."""
    best = _best_of(problem, starts, seed)
    if not problem.widenings:
        return best
    nested = _best_of(problem.unwidened(), starts, seed)
    if not min(nested.rivals) < min(best.rivals) - SAME_OPTIMUM:
        return best
    objective = objective_of(problem, problem.encode(problem.observations))
    with one_thread(), np.errstate(all="ignore"):
        end = Solution(problem.observations, *_finish(problem, objective, nested.point.x))
    return replace(end, rivals=(*best.rivals, end.point.value if sound(problem, end) else np.inf))


def solve_near(problem: Problem, start: Array, base: Solution, observations: Array) -> Solution:
    """The optimum for other observations, from a near start and the solution for similar ones."""
    objective = objective_of(problem, problem.encode(observations), often=True)
    with one_thread(), np.errstate(all="ignore"):
        near, _ = descend(objective, start, problem.bounds, base.covariance, steps=200)
        return Solution(observations, *polish(objective, near.x, problem.bounds))
