"""Every diagnostic of one fit, judged by fixed thresholds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from crabtools.analyses.diagnostics.peels import hindcast, leave_one_out, retrospective
from crabtools.analyses.diagnostics.refits import Diagnostic, headline
from crabtools.analyses.diagnostics.residuals import runs_test
from crabtools.analyses.diagnostics.simulation import jitter, self_test
from crabtools.data.validation import listed
from crabtools.estimation.fit import Fit
from crabtools.estimation.model import REFERENCE_POINTS, Assessment

_RHO = (-0.22, 0.30)  # the rule of thumb for short-lived species of Hurtado-Ferro et al. (2015)
_SIGNIFICANCE = 0.05
_SURVEY_INFLUENCE = 0.25
_BIAS = 0.10
_COVERAGE = 0.85
_FAILED_SHARE = 0.10

_MEANINGS = {
    "checks": "The fit is flagged: see its checks before using it.",
    "jitter": "The estimates depend on where the search starts.",
    "retrospective": "New data keep revising the last year one way, so it is probably biased.",
    "reference points": "A few years of data move the reference points far.",
    "runs": "A series has a trend that the model misses; the intervals are too narrow.",
    "residual size": "A series misses by more than its assumed error; intervals are too narrow.",
    "hindcast": (
        "For most series, or for one that sets the stock's scale, repeating last year's value "
        "predicts as well as the model."
    ),
    "leave one out": "The last abundance rests on one survey.",
    "bias": "Even if the model were true, the last abundance would be misjudged.",
    "coverage": "Even if the model were true, its intervals would be too narrow.",
}
_UNSTABLE = "Too many refits failed: the data barely determine the model."

# Programs look up each row by name, so a test that is not asked for apart joins its kin's row.
_PART_OF = {"reference points": "retrospective", "residual size": "runs"}

_KINDS = {
    "checks": "data",
    "jitter": "search",
    "retrospective": "model",
    "reference points": "model",
    "runs": "model",
    "residual size": "model",
    "hindcast": "data",
    "leave one out": "model",
    "bias": "data",
    "coverage": "data",
}

_Row = tuple[str, str, str, str]


def _row(name: str, value: str, passed: bool) -> _Row:
    return (name, value, "pass", "") if passed else (name, value, "fail", _MEANINGS[name])


def _not_run(name: str, reason: str) -> _Row:
    return name, reason, "not run", ""


def _judged(name: str, value: str, passed: bool | None, done: Diagnostic, nothing: str) -> _Row:
    """A row that counts its refits that failed. ``passed`` is None if there is no statistic."""
    refits = done.refits
    tried = refits["converged"][refits["possible"]] if "possible" in refits else refits["converged"]
    failed = int((~tried).sum())
    tally = f"{failed} of {len(tried)} refits failed"
    unstable = failed > _FAILED_SHARE * len(tried)
    if passed is None:
        return (name, tally, "fail", _UNSTABLE) if unstable else _not_run(name, nothing)
    value += f"; {tally}" if failed else ""
    if unstable:
        return name, value, "fail", _UNSTABLE if passed else f"{_MEANINGS[name]} {_UNSTABLE}"
    return _row(name, value, passed)


def _within(value: float, low: float, high: float) -> bool | None:
    return None if np.isnan(value) else bool(low <= value <= high)


def _furthest(changes: pd.Series) -> float:
    return max(changes.dropna(), key=abs, default=np.nan)


def _jitter(fit: Fit, seed: int, workers: int | None) -> _Row:
    # The starts are wide, so that some fail on any model. Only a better optimum is a fault.
    ends = jitter(fit, seed=seed, workers=workers).summary["refits"]
    value = f"{ends['same']} of {ends.sum()} agree"
    value += f"; {ends['better']} do better" if ends["better"] else ""
    return _row("jitter", value, ends["better"] == 0 and ends["same"] >= ends.sum() / 4)


def _peels(fit: Fit, peels: int, workers: int | None) -> Iterator[_Row]:
    peeled, nothing = retrospective(fit, peels, workers=workers), "no year to spare"
    rho = peeled.summary["rho"].iloc[0]
    yield _judged("retrospective", f"rho {rho:+.2f}", _within(rho, *_RHO), peeled, nothing)
    refits = peeled.refits
    changes = refits.loc[refits["converged"]].filter(REFERENCE_POINTS)
    if changes.empty:
        yield _not_run("reference points", "no peel" if changes.shape[1] else "no MSY")
    elif lacking := changes["msy"].isna().sum():
        yield _row("reference points", f"no MSY in {lacking} of {len(changes)} peels", False)
    else:
        rhos = changes.mean()
        name = rhos.abs().idxmax()
        passed = rhos.between(*_RHO).all()
        yield _row("reference points", f"{name} rho {rhos[name]:+.2f}", passed)


def _residuals(fit: Fit) -> Iterator[_Row]:
    series = runs_test(fit)
    level = _SIGNIFICANCE / max(len(series), 1)  # Bonferroni, or more series would fail more
    p = series.loc[0.5 ** (series["years"] - 1) < level, "p"]  # a shorter series could never fail
    patterned = int((p < level).sum())
    yield (
        _row("runs", f"{patterned} of {len(p)} patterned", patterned == 0)
        if len(p)
        else _not_run("runs", "too few years")
    )
    # An estimated error always fits its own residuals.
    series = series[[one.sd.is_constant() for one in fit.solved.problem.observed.values()]]
    if series.empty:
        yield _not_run("residual size", "no assumed error")
        return
    large = chdtrc(series["years"], series["years"] * series["rms"] ** 2) < level
    value = f"{large.sum()} of {len(series)} too large, up to {series['rms'].max():.1f} SD"
    yield _row("residual size", value if large.any() else "none too large", not large.any())


def _hindcast(fit: Fit, peels: int, workers: int | None) -> _Row:
    predicted = hindcast(fit, peels, workers=workers)
    mase, observed = predicted.summary["mase"].dropna(), fit.solved.problem.observed
    hidden = [
        f"{m:.2f} for {name}" for name, m in mase.items() if observed[name].absolute and m >= 1
    ]
    median = mase.median() if len(mase) else np.nan
    value = f"MASE {median:.2f}" + (f"; {listed(hidden)}" if hidden else "")
    passed = bool(median < 1 and not hidden) if len(mase) else None
    return _judged("hindcast", value, passed, predicted, "nothing to predict")


def _one_out(fit: Fit, workers: int | None) -> _Row:
    left = leave_one_out(fit, workers=workers)
    worst = _furthest(left.summary.iloc[:, 0])
    passed = _within(worst, -_SURVEY_INFLUENCE, _SURVEY_INFLUENCE)
    return _judged("leave one out", f"{worst:+.0%}", passed, left, "no survey to spare")


def _self_test(fit: Fit, replicates: int, seed: int, workers: int | None) -> Iterator[_Row]:
    if not fit.solved.problem.observed:
        yield from (_not_run(name, "nothing observed") for name in ("bias", "coverage"))
        return
    tested, nothing = self_test(fit, replicates, seed=seed, workers=workers), "nothing estimated"
    bias, coverage = tested.summary.iloc[0][["bias", "coverage"]]
    yield _judged("bias", f"{bias:+z.0%}", _within(bias, -_BIAS, _BIAS), tested, nothing)
    yield _judged("coverage", f"{coverage:.0%}", _within(coverage, _COVERAGE, 1), tested, nothing)


def _rows(fit: Fit, replicates: int, peels: int, seed: int, workers: int | None) -> Iterator[_Row]:
    headline(fit)
    flagged = [check.name for check in fit.checks if not check.passed]
    yield _row("checks", ", ".join(flagged) or "all passed", not flagged)
    yield _jitter(fit, seed, workers)
    yield from _residuals(fit)
    yield from _self_test(fit, replicates, seed, workers)
    if isinstance(fit.solved.model, Assessment):
        yield from _peels(fit, peels, workers)
        yield _hindcast(fit, peels, workers)
        yield _one_out(fit, workers)


def _joined(rows: pd.DataFrame) -> pd.Series:
    """One row for several tests. It fails if any does, and leaves out those that were not run."""
    run = rows[rows["result"] != "not run"]
    if run.empty:
        return rows.iloc[0]
    result = "fail" if (run["result"] == "fail").any() else "pass"
    meaning = " ".join(run["meaning"]).strip()
    return pd.Series({"value": "; ".join(run["value"]), "result": result, "meaning": meaning})


def scorecard(
    fit: Fit,
    replicates: int = 100,
    *,
    peels: int = 5,
    seed: int = 0,
    workers: int | None = None,
    itemised: bool = False,
) -> pd.DataFrame:
    """Run the diagnostics. By test: its ``value``, its ``result`` and the ``meaning`` of a failure.

    The result is ``"pass"``, ``"fail"`` or, where there was nothing to test, ``"not run"``.
    ``kind`` is the question: ``"search"``, ``"model"`` or ``"data"``. ``p`` is empty for a test
    that is judged by a threshold.

    ====================  ======================================================================
    Test                  It passes if
    ====================  ======================================================================
    ``checks``            No check is flagged.
    ``jitter``            No start does better, and a quarter reach the same optimum.
    ``retrospective``     Mohn's rho of abundance is from -0.22 to 0.30.
    ``reference points``  So is that of MSY, and of the exploitation and abundance that give it.
    ``runs``              No runs test is significant, at 5% over the number of series.
    ``residual size``     No series' sum of squares is too large for its assumed error, likewise.
    ``hindcast``          The median MASE is below 1, as is that of each survey of known
                          catchability.
    ``leave one out``     No survey's absence moves the last abundance by over 25%.
    ``bias``              In the self-test, the last abundance is off by at most 10%.
    ``coverage``          There, its 95% interval covers the truth at least 85% of the time.
    ====================  ======================================================================

    Unless ``itemised``, the reference points count within the row ``retrospective``, and the
    residuals' size within ``runs``. A test of peels or replicates also fails if over a tenth of its
    refits do. A model of your own is judged by its first report, and cannot be peeled.
    """
    found = {row[0]: row for row in _rows(fit, replicates, peels, seed, workers)}
    rows = [found.get(name) or _not_run(name, "cannot leave out data") for name in _MEANINGS]
    card = pd.DataFrame(rows, columns=["test", "value", "result", "meaning"]).set_index("test")
    if not itemised:
        groups = card.groupby(lambda name: _PART_OF.get(name, name), sort=False)
        card = groups.apply(_joined).rename_axis(index="test", columns=None)
    return card.assign(kind=card.index.map(_KINDS), p=np.nan)
