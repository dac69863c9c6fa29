"""The coefficients of one stage, by Newton's method with halved steps.

Each family's loss is convex in the coefficients, so a search that only ever goes down reaches
the optimum. The usual reweighted least squares takes whole steps, which heavy tails make diverge.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from crabtools.models.delta_glm.equations import Array, expected, half_deviance, information, slope

_BLOCK = 2_000_000  # cells that are worked on at once, so that memory holds no second design
_LONGEST = 10.0  # the most that a step moves a linear predictor


def row_blocks(rows: int, columns: int) -> Iterator[slice]:
    """The rows of a matrix, a few megabytes at a time."""
    size = max(_BLOCK // columns, 4 * columns)
    return (slice(start, start + size) for start in range(0, rows, size))


def triangle(x: Array, weight: Array | None = None) -> Array:
    """The R of a QR factorisation of the weighted rows."""
    r = x[:0]
    for rows in row_blocks(*x.shape):
        block = x[rows] if weight is None else x[rows] * np.sqrt(weight[rows, None])
        r = np.asarray(np.linalg.qr(np.vstack([r, block]), mode="r"))
    return r


def _newton_step(x: Array, curvature: Array, gradient: Array) -> Array:
    hessian = np.zeros((x.shape[1],) * 2)
    for rows in row_blocks(*x.shape):
        block = x[rows] * np.sqrt(curvature[rows, None])
        hessian += block.T @ block
    sizes = np.sqrt(np.diag(hessian)).clip(1e-150)  # so that no covariate's unit matters
    scaled = hessian / np.outer(sizes, sizes) + 1e-13 * np.eye(len(sizes))
    return np.linalg.solve(scaled, gradient / sizes) / sizes


def minimise(
    family: str, x: Array, y: Array, start: Array, tick: Callable[[], object] = lambda: None
) -> tuple[Array, bool]:
    """The best coefficients, and whether they are finite: separation drives some on for ever."""
    coefficients, linear = start, x @ start
    with np.errstate(all="ignore"):
        loss = half_deviance(family, y, linear).sum()
        for _ in range(200):
            tick()
            fitted = expected(family, linear)
            gradient = slope(family, y, fitted) @ x
            curvature = y / fitted if family == "gamma" else information(family, fitted)
            step = _newton_step(x, curvature.clip(1e-15), gradient)
            change = x @ step
            gain, reach = gradient @ step, np.abs(change).max()
            if not gain > 1e-11:
                if reach < 1e-2:
                    return coefficients + step, True
                return coefficients, False  # a long step that gains nothing: there is no optimum
            whole = 1 if family == "lognormal" else min(1, _LONGEST / reach)
            for share in whole * 0.5 ** np.arange(40):
                trial = half_deviance(family, y, linear + share * change).sum()
                if trial <= loss * (1 + 1e-14) - 1e-4 * share * gain:
                    break
            else:
                break  # no share of the step goes down
            coefficients = coefficients + share * step
            linear = linear + share * change
            loss = trial
    return coefficients, False


def covariance(x: Array, weight: Array) -> Array:
    """The inverse of the information."""
    root = linalg.solve_triangular(triangle(x, weight.clip(1e-15)), np.eye(x.shape[1]))
    return np.asarray(root @ root.T)
