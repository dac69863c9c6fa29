"""Schaefer stocks with and without good and bad years, simulated without the model's code."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from crabtools import Prior, advice, production

FLEETS = ("effort", "quota", "survey")
PRIOR = Prior(0.1, 0.5)  # what the chapters suggest


def stock(seed: int, rough: bool) -> tuple[pd.Series, pd.Series, dict[str, Any]]:
    """An index, a catch and the truth, for a stock that is fished down and then allowed to recover.

    Its catch follows the true stock, or a plan that knows nothing of its luck, or the last survey.
    No fleet can take a larger share than the growth rate, so no stock is wiped out.
    """
    rng = np.random.default_rng(seed)
    years, r, capacity = rng.integers(25, 46), rng.uniform(0.2, 0.8), 1000.0
    process_sd, index_sd = rng.uniform(0.05, 0.2) * rough, rng.uniform(0.1, 0.3)
    peak = rng.uniform(1.2, 1.9)
    shape = np.interp(np.linspace(0, 1, years), [0, rng.uniform(0.4, 0.7), 1], [0.1, peak, 0.5])
    rates = r / 2 * shape * rng.lognormal(0, 0.1, years)
    luck = rng.lognormal(-(process_sd**2) / 2, process_sd, years + 1)
    errors, fleet = rng.lognormal(0, index_sd, years), FLEETS[seed % 3]
    size, planned, sizes, catch = capacity * luck[0], capacity, [], []
    for rate, error, good in zip(rates, errors, luck[1:], strict=True):
        basis = {"effort": size, "quota": planned, "survey": size * error}[fleet]
        sizes.append(size)
        catch.append(min(rate * basis, min(r, 0.6) * size))
        size = (size * (1 + r - r * size / capacity) - catch[-1]) * good
        planned *= 1 + r - r * planned / capacity - rate
    when = pd.RangeIndex(1980, 1980 + years)
    truth = {"abundance": sizes[-1], "limit": r / 2 * size, "fleet": fleet}
    return pd.Series(0.01 * errors * sizes, when), pd.Series(catch, when), truth


def outcome(seed: int, rough: bool, process_sd: float | Prior | None) -> dict[str, Any]:
    """How one fit fared."""
    index, catch, truth = stock(seed, rough)
    with warnings.catch_warnings(action="ignore"):
        fit = production.fit(index, catch, "schaefer", process_sd=process_sd)
    row = {"fleet": truth["fleet"], "converged": fit.converged, "passed": fit.checks.passed}
    if not fit.converged:
        return row | {"passed and missed": False}
    estimate, lower, upper = fit.interval("abundance").iloc[-1]
    covered = lower <= truth["abundance"] <= upper
    advised = advice.forecast(fit, p_star=0.4, years=1)["catch"].iloc[0]
    flagged = [check.name for check in fit.checks if not check.passed]
    return row | {
        "passed and missed": fit.checks.passed and not covered,
        "process error flagged": "process error" in flagged,
        "covered": covered,
        "P* 40% overfishes": advised > truth["limit"],
        "ratio": estimate / truth["abundance"],
    }


def campaign(seeds: range, workers: int = 1) -> None:
    """Print the share of fits with each outcome, and the median estimate over the truth."""
    cases: dict[str, tuple[bool, float | Prior | None]] = {
        "No process error, none fitted": (False, 0.0),
        "Process error, none fitted": (True, 0.0),
        "Process error, with the prior": (True, PRIOR),
        "Process error, estimated": (True, None),
    }
    for name, case in cases.items():
        rows = pd.DataFrame(outcome(seed, *case) for seed in seeds).set_index("fleet").astype(float)
        ratios = rows.pop("ratio").groupby("fleet").median()
        shares = ", ".join(f"{column} {share:.0%}" for column, share in rows.mean().items())
        print(f"{name}: {shares}. Estimate over truth: {ratios.round(2).to_dict()}", flush=True)
