"""Principal components of yearly series. See the exercises of "Synchrony along the coast"."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform
from sklearn.decomposition import PCA

from crabtools.panel import checked, rising, standardise
from crabtools.validation import count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Ordination", "fit"]


@dataclass(frozen=True, eq=False, repr=False)
class Ordination:
    """The principal components of a panel. Its tables are copies."""

    _loadings: pd.DataFrame
    _scores: pd.DataFrame

    @property
    def loadings(self) -> pd.DataFrame:
        """A row for each series and a column, of unit length, for each axis."""
        return self._loadings.copy()

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each year and a column for each axis."""
        return self._scores.copy()

    @property
    def explained(self) -> pd.Series:
        """The share of the total variance on each axis."""
        return (self._scores.var() / len(self._loadings)).rename("explained")

    def distances(self, axes: int = 2) -> pd.DataFrame:
        """The distances between the series' loadings on the first ``axes`` axes."""
        kept = self._loadings.iloc[:, : count(axes, "axes", 1, self._loadings.shape[1])]
        return pd.DataFrame(squareform(pdist(kept)), kept.index, kept.index)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the biplot: series as arrows and years as points, on the first two axes."""
        from crabtools.plots.biplot import biplot

        return biplot(self._loadings, self._scores, self.explained, ax)

    def __repr__(self) -> str:
        years = self._scores.index
        return (
            f"Principal components of {len(self._loadings)} series, {years[0]}-{years[-1]}: "
            f"{self.explained.iloc[:2].sum():.1%} of the variance on the first two axes"
        )


def fit(panel: pd.DataFrame) -> Ordination:
    """The principal components of the correlation matrix of a panel without gaps.

    ``panel`` has a row for each year and a column for each series; a column called ``year`` is
    taken as its index. The sign of an axis is
    arbitrary; here each axis's score ends higher than it starts, so a positive loading marks a
    series that rose with it.

    >>> from crabtools import coast
    >>> fit(coast.landings())
    Principal components of 12 series, 1974-2008: 60.6% of the variance on the first two axes
    """
    table = standardise(checked(panel, "panel", gaps=False, least=2))
    model = PCA(min(table.shape[1], len(table) - 1), svd_solver="full")
    scores = model.fit_transform(np.asarray(table))
    signs = rising(scores)
    axes = [f"PC{axis + 1}" for axis in range(len(signs))]
    return Ordination(
        pd.DataFrame(model.components_.T * signs, table.columns, axes),
        pd.DataFrame(scores * signs, table.index, axes),
    )
