"""The likelihood of a panel with few gaps or none, by rotating time.

It equals that of ``kalman.py``, which states the model, and is here only to speed the search.

Each trend has covariance ``5 + min(s, t)`` between years s and t. In the eigenvectors of that
matrix the years become independent: row t of the rotated panel has covariance
``variance[t] * Z Z' + H``. One change of basis then makes both terms diagonal for every row.
A gap is an unknown value, and is integrated out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from crabtools.estimation.optimise import Array
from crabtools.models.dfa.kalman import INITIAL_VARIANCE, LOG_TWO_PI


@dataclass(frozen=True)
class Rotated:
    """A panel and its regressors in the basis in which the years are independent."""

    y: Array
    x: Array
    variance: Array
    gap_years: Array  # each gap's year in the new basis
    gap_series: Array

    def likelihood(self, loadings: Array, covariance: Array) -> tuple[float, Array, Array]:
        """The negative log-likelihood at the best regression, and its gradients in Z and H."""
        common = loadings @ loadings.T
        # Factoring ZZ' + H, not H, keeps this exact when the error covariance is singular.
        share, basis, failed = lapack.dsygvd(common, common + covariance)
        if failed:
            raise np.linalg.LinAlgError
        weight = 1 / (1 + np.outer(self.variance - 1, share.clip(0, 1)))
        weighted_x = weight.T[:, None, :] * self.x.T
        regression = np.linalg.solve(weighted_x @ self.x, weighted_x)

        def less_regression(panels: Array) -> Array:
            """Of panels that are laid out series by years by panels."""
            return panels - self.x @ (regression @ panels)

        residual = less_regression((self.y @ basis).T[:, :, None])
        nll = 0.5 * (self.y.size - len(self.gap_series)) * LOG_TWO_PI - 0.5 * np.log(weight).sum()
        nll -= len(self.y) * np.linalg.slogdet(basis)[1]
        columns, variance = residual, self.variance
        if gaps := len(self.gap_series):
            # Each gap takes its likeliest value, and its spread about that adds a column.
            units = basis[self.gap_series].T[:, None, :] * self.gap_years.T
            weighted = (units * weight.T[:, :, None]).reshape(-1, gaps).T
            net = less_regression(units).reshape(-1, gaps)
            filling = np.linalg.solve(weighted @ net, weighted @ residual.ravel())
            residual = residual - (net @ filling).reshape(residual.shape)
            root = np.linalg.cholesky(weighted @ units.reshape(-1, gaps))
            nll += np.log(np.diag(root)).sum()
            spread = units.reshape(-1, gaps) @ lapack.dtrtri(root, lower=True)[0].T
            columns = np.concatenate([residual, spread.reshape(units.shape)], axis=2)
            variance = variance.repeat(gaps + 1)
        nll += 0.5 * np.vdot(residual[:, :, 0] ** 2, weight.T)
        score = (columns * weight.T[:, :, None]).reshape(len(basis), -1)
        by_errors = np.diag(weight.sum(axis=0)) - score @ score.T
        turned = basis.T @ loadings
        from_determinant = (self.variance @ weight)[:, None] * turned
        from_residuals = score @ (turned.T @ score * variance).T
        by_trends = from_determinant - from_residuals
        return float(nll), basis @ by_trends, 0.5 * basis @ by_errors @ basis.T


def rotate(y: Array, x: Array) -> Rotated:
    """Rotate years-by-series ``y``, in which NaN is a gap, and years-by-regressors ``x``."""
    # A random walk's precision is tridiagonal, which is cheaper to factor than its covariance.
    diagonal = np.full(len(y), 2.0)
    diagonal[[0, -1]] = 1 + 1 / (INITIAL_VARIANCE + 1), 1
    precision, basis = linalg.eigh_tridiagonal(diagonal, -np.ones(len(y) - 1))
    years, series = np.nonzero(np.isnan(y))
    return Rotated(basis.T @ np.nan_to_num(y), basis.T @ x, 1 / precision, basis[years], series)
