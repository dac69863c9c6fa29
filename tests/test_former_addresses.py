"""The addresses that laid-out books name, which a renamed file must not break."""

import re
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

import crabtools
from crabtools import former_addresses

# From chapters/api.md and _config.yml, at 6d08b61 and b52699e.
RELEASED = [
    "crabtools.analyses.advice",
    "crabtools.analyses.closed_loop",
    "crabtools.analyses.coast",
    "crabtools.analyses.diagnostics",
    "crabtools.analyses.diagnostics.refits.Diagnostic",
    "crabtools.analyses.robust",
    "crabtools.analyses.synchrony",
    "crabtools.book.ledger",
    "crabtools.book.sphinx_extension",
    "crabtools.data.datasets",
    "crabtools.data.external",
    "crabtools.display.plots",
    "crabtools.estimation.checks.Checks",
    "crabtools.estimation.fit.Fit",
    "crabtools.estimation.modelling",
    "crabtools.estimation.points.Points.to_frame",
    "crabtools.estimation.result.Result",
    "crabtools.models.boundary",
    "crabtools.models.csa",
    "crabtools.models.delta_glm",
    "crabtools.models.dfa",
    "crabtools.models.intervention",
    "crabtools.models.pca",
    "crabtools.models.production",
    "crabtools.models.sscmsa",
    "crabtools.presentation.ledger",
    "crabtools.presentation.plots",
    "crabtools.presentation.sphinx_extension",
]
PRESENT = re.findall(
    r"\.\. auto\w+:: ([\w.]+)", (Path(__file__).parents[1] / "chapters/api.md").read_text("utf-8")
)


@pytest.mark.parametrize("address", sorted({*RELEASED, *PRESENT}))
def test_an_address_on_an_api_page_leads_somewhere(address):
    assert resolve_name(address) is not None


def test_a_former_address_gives_the_same_module_and_no_copy():
    assert import_module("crabtools.presentation.plots") is crabtools.plots
    assert import_module("crabtools.book.ledger") is crabtools.ledger
    for former, present in former_addresses.MODULES.items():
        assert import_module(former) is import_module(present)
