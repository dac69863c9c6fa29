"""Reference points with their standard errors, as the stock models return them."""

from collections.abc import Callable, Mapping
from typing import Self

import casadi as ca
import numpy as np
import pandas as pd

from crabtools.estimation.checks import NoEstimateError
from crabtools.estimation.fit import Fit, limits
from crabtools.estimation.symbolic import Value


class Points:
    """The base of a dataclass of points. One that is None does not apply to the fit."""

    _se: tuple[float, ...]

    @classmethod
    def of(cls, fit: Fit, points: Mapping[str, Value], why_none: Callable[[], str]) -> Self:
        """Evaluate expressions, given in the order of the fields."""
        found = fit.derive(lambda _: ca.vertcat(*points.values())).set_axis(list(points))
        if not np.isfinite(found["estimate"]).all():
            raise NoEstimateError(why_none())
        return cls(**found["estimate"].to_dict(), _se=tuple(found["se"]))  # type: ignore[call-arg]

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Each point with its standard error and lognormal confidence limits."""
        estimate = pd.Series({k: v for k, v in vars(self).items() if k != "_se" and v is not None})
        lower, upper = limits(estimate, np.array(self._se), level)
        return pd.DataFrame({"estimate": estimate, "se": self._se, "lower": lower, "upper": upper})

    def __repr__(self) -> str:
        return self.to_frame().to_string(float_format="{:.4g}".format)
