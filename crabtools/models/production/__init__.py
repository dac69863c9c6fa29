"""Surplus production models, as in Miller (2011).

What a stock adds in a year, beyond replacing its losses, follows a parabola in its abundance:
:math:`rB\\,(1 - B/K)`. The top of the parabola is MSY. Four methods estimate it.
"""

from crabtools.models.production.result import ProductionFit, fit
from crabtools.models.production.schaefer import curve
from crabtools.models.production.surplus import surplus

__all__ = ["ProductionFit", "curve", "fit", "surplus"]
