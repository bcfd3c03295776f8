"""The distribution works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, require

PACKAGES = ("fca_hw", "fca_protocol", "fca_sim", "fca_gui")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, target):
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    call(*pip, "--no-index", "--no-compile", "--target", target, source)
    return {path.relative_to(target) for name in PACKAGES for path in (target / name).rglob("*")}


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--no-isolation", "--wheel", "--outdir", folder, ROOT)
    return folder / "site", install(next(folder.glob("*.whl")), folder / "site")


def test_wheel_runs_the_closed_loop_elsewhere(from_wheel, tmp_path):
    site, _ = from_wheel
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    for name in PACKAGES:
        where = call(sys.executable, "-c", f"import {name}; print({name}.__file__)", **options)
        assert where.startswith(str(site))
    fca = [sys.executable, "-m", "fca_hw"]
    call(*fca, "init", **options)
    assert json.loads(call(*fca, "run", "fca.toml", "--json", **options))["gain_db"] > 5
    assert next(site.glob("*/fca"), None) or next(site.glob("*/fca.exe"), None)


def test_git_url_installs_every_package(tmp_path):
    require(shutil.which("git") and (ROOT / ".git").exists(), "git, and a clone")
    site = tmp_path / "site"
    files = install(f"git+{ROOT.as_uri()}", site)
    assert {path.parts[0] for path in files} == set(PACKAGES)
    env = os.environ | {"PYTHONPATH": str(site)}
    call(sys.executable, "-m", "fca_hw", "init", cwd=tmp_path, env=env)
    done = call(
        sys.executable, "-m", "fca_hw", "measure", "fca.toml", "--json", cwd=tmp_path, env=env
    )
    assert json.loads(done)["status"] == "complete"
