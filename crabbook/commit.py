"""Which commit some sources are. The wheel's build runs this too, so it needs only Python."""

import json
import os
import subprocess
from pathlib import Path

RECORD = "commit.json"  # among the sources of a wheel or an sdist, which have no history


def _from_git(root: Path) -> tuple[str, bool]:
    command = ["git", "--no-optional-locks", "--git-dir=.git", "--work-tree=."]
    settings = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}

    def git(*words: str) -> str:
        done = subprocess.run(
            [*command, *words], cwd=root, env=settings, capture_output=True, check=True
        )
        return done.stdout.decode(errors="replace").strip()

    try:
        git("cat-file", "-e", "HEAD:crabtools/__init__.py")
        changes = git("status", "--porcelain", "--untracked-files=normal")
        return git("rev-parse", "HEAD"), bool(changes)
    except (OSError, subprocess.CalledProcessError):
        return "", False


def commit_of(root: Path) -> tuple[str, bool]:
    """The commit of the sources in ``root``, if it is known, and whether they were edited since."""
    # Without its own .git, git would answer for whichever repository lies around the folder.
    if (root / ".git").exists():
        return _from_git(root)
    if (root / RECORD).exists():
        commit, edited = json.loads((root / RECORD).read_text("utf-8"))
        return commit, edited
    return "", False
