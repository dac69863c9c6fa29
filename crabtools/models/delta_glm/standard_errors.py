"""The standard error of the yearly index, by the delta method or the jackknife."""

import numpy as np
import pandas as pd

from crabtools.models.delta_glm import equations
from crabtools.models.delta_glm.jackknife import LeftOut
from crabtools.models.delta_glm.search import row_blocks
from crabtools.models.delta_glm.stage import Stage, yearly_parts
from crabtools.models.delta_glm.tows import Tows


def analytic(presence: Stage | None, positive: Stage) -> pd.Series:
    """The delta method. The stages' likelihoods are separate, so their variances add."""

    def variance(stage: Stage) -> pd.Series:
        return pd.Series(np.diag(stage.covariance)[: len(stage.years)], stage.years, copy=True)

    chance, size = yearly_parts(presence, positive)
    log_variance = variance(positive)
    if positive.family == "lognormal":
        log_variance += positive.dispersion**2 / (2 * positive.spare)
    if presence is not None:
        log_variance += (1 - chance) ** 2 * variance(presence).reindex(chance.index, fill_value=0)
    return equations.index(chance, size) * np.sqrt(log_variance)


def jackknife(tows: Tows, presence: Stage | None, positive: Stage) -> pd.Series:
    """The spread of the index as each tow is left out in turn."""
    chance, size = yearly_parts(presence, positive)
    index = equations.index(chance, size).to_numpy()
    rows, n = tows.table.index, len(tows.table)
    # Each tow's row in a stage, which is -1 if that stage did not use it.
    sizes, in_positive = LeftOut(positive), positive.design.index.get_indexer(rows)
    in_year = positive.years.get_indexer(tows.positive_rows[tows.year])
    alone = np.bincount(in_year)[in_year] == 1
    if presence is not None:
        chances, in_presence = LeftOut(presence), presence.design.index.get_indexer(rows)
        columns = positive.years.get_indexer(presence.years)

    total, squares = np.zeros((2, len(index)))
    for block in row_blocks(n, positive.design.shape[1]):
        replicates = np.tile(chance.to_numpy(), (len(rows[block]), 1))
        if presence is not None:
            used = in_presence[block] >= 0
            logits = chances.years(in_presence[block][used])[:, columns >= 0]
            replicates[np.ix_(used, columns[columns >= 0])] = equations.chance_of_catch(logits)
        used = in_positive[block] >= 0
        out = in_positive[block][used]
        variance = sizes.squares[out, None] / (positive.spare - 1)
        left_out = equations.mean_catch(positive.family, sizes.years(out), variance)
        # Without its only positive tow, a year's index is zero.
        left_out[alone[out], in_year[out][alone[out]]] = 0
        replicates[used] *= left_out
        replicates[~used] *= size.to_numpy()
        changes = replicates / index - 1
        total += changes.sum(axis=0)
        squares += (changes**2).sum(axis=0)
    spread = np.sqrt((n - 1) * (squares / n - (total / n) ** 2).clip(0))
    return pd.Series(index * spread, positive.years)
