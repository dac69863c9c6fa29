"""A catch-survey stock, carried forward a year at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crabtools.estimation.optimise import Array
from crabtools.models.csa.equations import Survival, next_adults
from crabtools.models.projection import Future
from crabtools.models.recruitment import Luck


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
            abundance=next_adults(self.abundance, self.recruits, 1 - rate, self.survival),
            recruits=self.median(self.abundance) * np.exp(luck.deviation),
            luck=luck,
        )
