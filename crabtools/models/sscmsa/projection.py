"""The sex-specific stock carried forward, for a forecast."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crabtools.estimation.optimise import Array
from crabtools.models.projection import Future
from crabtools.models.recruitment import Luck
from crabtools.models.sscmsa.equations import Population

_HIGHEST_F = 8.0


def f_for(taken: Callable[[Array], Array], wanted: Array, most: float) -> Array:
    """The F, up to ``most``, that takes what is wanted. Newton's steps hold: catch is concave."""
    f = np.zeros_like(wanted)
    for _ in range(12):
        caught = taken(f + 1e-20j)  # a complex step carries the derivative
        f = np.clip(f + (wanted - caught.real) * 1e-20 / np.maximum(caught.imag, 1e-200), 0, most)
    return f


@dataclass(frozen=True, eq=False)
class SexedFuture(Future):
    """``abundance`` is the adult females. Males are fished at ``ratio`` times their F."""

    population: Population
    ratio: Array
    removed_per_catch: tuple[float, float]
    abundance: Array
    males: Array
    recruits: Array
    luck: Luck

    def _groups(self, f: Array) -> tuple[tuple[Array, Array, Array], tuple[Array, Array, Array]]:
        female, male = self.population.female, self.population.male
        hers = self.abundance, female.share * self.recruits, f
        return hers, (self.males, male.share * self.recruits, self.ratio * f)

    def _exploitation(self, f: Array) -> Array:
        adults, recruits, _ = hers = self._groups(f)[0]
        return self.population.female.catch(*hers) / (adults + recruits)

    def _catch(self, f: Array) -> Array:
        (hers, his), (per_female, per_male) = self._groups(f), self.removed_per_catch
        female, male = self.population.female, self.population.male
        return female.catch(*hers) / per_female + male.catch(*his) / per_male

    def catch(self, rate: Array) -> Array:
        return self._catch(f_for(self._exploitation, rate, _HIGHEST_F))

    def rate(self, catch: Array) -> Array:
        return self._exploitation(f_for(self._catch, catch, _HIGHEST_F))

    def after(self, rate: Array, noise: Array) -> "SexedFuture":
        hers, his = self._groups(f_for(self._exploitation, rate, _HIGHEST_F))
        female, male, luck = (
            self.population.female,
            self.population.male,
            self.luck.following(noise),
        )
        median = self.population.recruits(female.spawners(*hers), male.spawners(*his))
        return replace(
            self,
            abundance=female.survivors(*hers),
            males=male.survivors(*his),
            recruits=median * np.exp(luck.deviation),
            luck=luck,
        )
