"""Helpers that tests in every folder share."""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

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


def invoke(*arguments):
    """The same command inside this process, which saves its start-up."""
    from fca_hw.cli.app import main

    words, out, err = list(map(str, arguments)), io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch("sys.stdin", io.StringIO()),
        pytest.raises(SystemExit) as end,
    ):
        main(words)
    return subprocess.CompletedProcess(words, end.value.code or 0, out.getvalue(), err.getvalue())


def invoke_json(*arguments):
    done = invoke(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def wait_until(condition):
    end = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.002)


def require(available, what):
    """Skip on a user's machine when a system package is missing; fail in CI."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
