"""Where searches begin. Starts that lie close together agree with each other, and prove nothing."""

import numpy as np

from crabtools.estimation.optimise import Array
from crabtools.estimation.problem import Guess, Problem


def _filled(problem: Problem, guess: Guess) -> Array:
    """Every parameter's value: the guess where there is one, and otherwise its declared start."""
    blocks = problem.parameters.items()
    values = [np.broadcast_to(guess.get(name, p.start), p.start.shape) for name, p in blocks]
    return np.clip(np.concatenate(values), *problem.bounds)


def scattered(problem: Problem, place: float, rng: np.random.Generator) -> Array:
    """A feasible random start, at a ``place`` from 0 to 1 across the model's plausible range.

    Around that place each block of parameters moves as a whole, and each parameter within it.
    """
    centre, blocks = _filled(problem, problem.plausible(place)), problem.parameters.values()
    for _ in range(100):
        moves = [p.spread * (rng.normal() + rng.normal(size=len(p.start))) for p in blocks]
        start = np.clip(centre + np.concatenate(moves) * ~problem.variances, *problem.bounds)
        if problem.feasible(start):
            return start
    return centre


def chosen(problem: Problem, number: int, rng: np.random.Generator) -> list[Array]:
    """The model's best guesses, up to half of the starts; then one from each part of its range."""
    best = [_filled(problem, guess) for guess in problem.guesses[: (number + 1) // 2]]
    rest = number - len(best)
    return best + [scattered(problem, (k + rng.random()) / rest, rng) for k in range(rest)]
