"""What a stage's year coefficients become as each tow is left out in turn."""

import numpy as np
from numpy.typing import NDArray

from crabtools.display.progress import progress
from crabtools.models.delta_glm import equations, search
from crabtools.models.delta_glm.equations import Array
from crabtools.models.delta_glm.stage import Stage

_REFITTED_CELLS = 1_000_000  # refits times tows: a fixed budget, whatever the survey's size
_REFIT_STEPS = 20


class LeftOut:
    """The refits of a stage, each without one tow.

    One scoring step from the full fit stands in for each refit, so the work is linear in tows.
    That is exact for the lognormal. In the other families, the most influential tows (all of
    them, in a small survey) are refitted to convergence.
    """

    def __init__(self, stage: Stage) -> None:
        self._stage, self._x = stage, stage.design.to_numpy()
        self._inverse = stage.covariance / stage.dispersion
        x, slope = self._x, equations.slope(stage.family, stage.response, stage.fitted)
        weight = equations.information(stage.family, stage.fitted)
        blocks = search.row_blocks(*x.shape)
        reach = np.concatenate([(x[rows] @ self._inverse * x[rows]).sum(axis=1) for rows in blocks])
        # A tow that alone determines a coefficient has no residual and moves no other.
        free = 1 - weight * reach
        gain = np.divide(1, free, out=np.zeros_like(free), where=free > 1e-8)
        self._push = slope * gain
        self.squares = stage.deviance - slope * self._push
        """A lognormal's sum of squares without each tow."""

        influence = np.abs(self._push) * np.sqrt(np.abs(reach))
        most = 0 if stage.family == "lognormal" else _REFITTED_CELLS // len(x)
        out = np.argsort(-influence, kind="stable")[:most]
        out = out[gain[out] > 0]
        self._refits = self._refitted(out, (weight * gain)[out])
        self._place = np.full(len(x), -1)
        self._place[out] = np.arange(len(out))

    def _one_step(self, tows: NDArray[np.intp]) -> Array:
        return self._stage.coefficients - self._x[tows] @ self._inverse * self._push[tows, None]

    def _refitted(self, out: NDArray[np.intp], lift: Array) -> Array:
        """Scoring steps for all the refits at once, and a damped search for any left unsettled."""
        stage, x = self._stage, self._x
        refits, pull = self._one_step(out), x[out] @ self._inverse
        with np.errstate(all="ignore"):
            for _ in range(_REFIT_STEPS):
                fitted = equations.expected(stage.family, refits @ x.T)
                slopes = equations.slope(stage.family, stage.response, fitted)
                slopes[np.arange(len(out)), out] = 0
                # The inverse information without the tow, by the Sherman-Morrison formula.
                step = slopes @ x @ self._inverse
                step += pull * ((step * x[out]).sum(axis=1) * lift)[:, None]
                refits += step
                left = np.abs(step / np.sqrt(np.diag(stage.covariance))).max(axis=1)
                if (left < 1e-5).all():
                    break
        for row in progress(np.flatnonzero(~(left < 1e-4)), title="Jackknife"):
            others = np.arange(len(x)) != out[row]
            refit, finite = search.minimise(
                stage.family, x[others], stage.response[others], stage.coefficients
            )
            if finite:
                refits[row] = refit
            elif not left[row] < 0.1:  # without this tow there is no optimum to refit to
                refits[row] = self._one_step(out[[row]])[0]
        return refits

    def years(self, tows: NDArray[np.intp]) -> Array:
        """A row of year coefficients for each of these tows, counted within the stage."""
        coefficients, place = self._one_step(tows), self._place[tows]
        coefficients[place >= 0] = self._refits[place[place >= 0]]
        return coefficients[:, : len(self._stage.years)]
