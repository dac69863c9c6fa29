"""Record the commit in a wheel or an sdist, so that a citation or a report can name it."""

import json
import runpy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class RecordCommit(BuildHookInterface):
    """Hatch calls this before and after each build."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = TemporaryDirectory()
        if version == "editable":  # a checkout asks git, each time
            return
        root = Path(self.root)
        module = runpy.run_path(str(root / "crabbook" / "commit.py"))
        record = Path(self.scratch.name, module["RECORD"])
        record.write_text(json.dumps(module["commit_of"](root)), "utf-8")
        folder = "crabtools/_book/" if self.target_name == "wheel" else ""
        build_data["force_include"][str(record)] = folder + record.name

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
