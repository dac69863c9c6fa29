"""One year of a catch-survey stock (Colton 2011, Eq. 2.3), in numbers, arrays or symbols."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from crabtools.estimation.optimise import Array
from crabtools.estimation.symbolic import Value, exp
from crabtools.models.projection import Future
from crabtools.models.recruitment import Luck


@dataclass(frozen=True)
class Survival:
    """The shares of adults and of recruits that outlive half a year of natural deaths."""

    adult: Value
    recruit: Value

    @classmethod
    def at(cls, level: Value, adult: Value, recruit: Value) -> "Survival":
        """From a level of natural mortality, and each stage's rate over that."""
        return cls(exp(-level * adult / 2), exp(-level * recruit / 2))

    def midyear(self, adults: Value, recruits: Value) -> Value:
        """The crabs that meet the fishery."""
        return adults * self.adult + recruits * self.recruit

    def survivors(self, adults: Value, recruits: Value, rate: Value) -> Value:
        """Next year's adults, when the fishery takes a share ``rate`` of each stage."""
        return (1 - rate) * self.midyear(adults * self.adult, recruits * self.recruit)

    def adults_per_recruit(self, rate: Value) -> Value:
        """The adults at the start of the year, at equilibrium. They are the spawners."""
        return self.survivors(0, 1, rate) / (1 - self.survivors(1, 0, rate))

    def rate_leaving(self, adults_per_recruit: Value) -> Value:
        """The exploitation rate that leaves so many adults for each recruit."""
        return 1 - adults_per_recruit / self.survivors(adults_per_recruit, 1, 0)

    def year(self, adults: ca.SX, catch: float, size: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """This year's recruits and next year's adults, both positive whatever ``size`` is.

        The catch fixes the difference between the recruits and the crabs that escape the fishery,
        counted as recruits at the start of the year. ``size`` is the log of their geometric mean.
        The third result is the log of the derivative of log recruits in ``size``.
        """
        split = ca.asinh((catch - adults * self.adult) / self.recruit * ca.exp(-size) / 2)
        recruits, escaped = ca.exp(size + split), ca.exp(size - split) * self.recruit
        young = recruits * self.recruit / self.midyear(adults, recruits)
        later = self.adult + (self.recruit - self.adult) * young
        return recruits, escaped * later, -split - ca.log(ca.cosh(split))

    def size(self, adults: Array, recruits: Array, rate: float) -> Array:
        """The ``size`` of :meth:`year` that gives these recruits, under the catch of this rate."""
        return np.log(recruits * (1 - rate) * self.midyear(adults, recruits) / self.recruit) / 2


@dataclass(frozen=True, eq=False)
class PooledFuture(Future):
    """``abundance`` is the adults, and ``median`` gives next year's median recruits from them."""

    survival: Survival
    median: Callable[[Array], Array]
    removed_per_catch: float
    abundance: Array
    recruits: Array
    luck: Luck

    def catch(self, rate: Array) -> Array:
        return rate * self.survival.midyear(self.abundance, self.recruits) / self.removed_per_catch

    def after(self, rate: Array, noise: Array) -> "PooledFuture":
        luck = self.luck.following(noise)
        return replace(
            self,
            abundance=self.survival.survivors(self.abundance, self.recruits, rate),
            recruits=self.median(self.abundance) * np.exp(luck.deviation),
            luck=luck,
        )
