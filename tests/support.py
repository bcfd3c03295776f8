"""Helpers that tests in every folder share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
FCA = [sys.executable, "-m", "fca_hw"]


def fca(*arguments, cwd=None, timeout=200, **options):
    """Run the command as a user does."""
    command = [*FCA, *map(str, arguments)]
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    return subprocess.run(
        command, cwd=cwd, capture_output=True, encoding="utf-8", timeout=timeout, **options
    )


def fca_json(*arguments, cwd=None):
    done = fca(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def require(available, what):
    """Skip on a user's machine when a system package is missing; fail in CI."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
