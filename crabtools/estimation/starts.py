"""Where searches begin. Starts that lie close together agree with each other, and prove nothing."""

import numpy as np

from crabtools.estimation.optimise import Array
from crabtools.estimation.problem import Guess, Problem

_WIDEST = 5.0


def _filled(problem: Problem, guess: Guess) -> Array:
    """Every parameter's value: the guess where there is one, and otherwise its declared start."""
    blocks = problem.parameters.items()
    values = [np.broadcast_to(guess.get(name, p.start), p.start.shape) for name, p in blocks]
    return np.clip(np.concatenate(values), *problem.bounds)


def scattered(problem: Problem, place: float, rng: np.random.Generator) -> Array:
    """A feasible random start, at a ``place`` from 0 to 1 across the model's plausible range.

    Around that place each block of parameters moves as a whole, and each parameter within it.
    An error that may be widened starts at up to five times the stated one.
    """
    centre, widened = _filled(problem, problem.plausible(place)), problem.widened
    blocks = [p for name, p in problem.parameters.items() if name not in problem.widenings]
    if widened.any():  # from a stream of its own: the rest start as they would with no widening
        centre[widened] = rng.spawn(1)[0].uniform(0, np.log(_WIDEST), widened.sum())
    for _ in range(100):
        moves = [p.spread * (rng.normal() + rng.normal(size=len(p.start))) for p in blocks]
        start = centre.copy()
        start[~widened] += np.concatenate(moves)
        start = np.clip(start, *problem.bounds)
        if problem.feasible(start):
            return start
    return centre


def chosen(problem: Problem, number: int, rng: np.random.Generator) -> list[Array]:
    """The model's best guesses, up to half of the starts; then one from each part of its range."""
    best = [_filled(problem, guess) for guess in problem.guesses[: (number + 1) // 2]]
    rest = number - len(best)
    return best + [scattered(problem, (k + rng.random()) / rest, rng) for k in range(rest)]
