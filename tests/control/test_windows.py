"""What differs on Windows, as far as it can be tried on any system."""

import contextlib
import io
import sqlite3
import sys
import types
from pathlib import PureWindowsPath

import pytest
from rich.console import Console

import fca_hw
from fca_hw.cli import session
from fca_hw.drivers import ownership
from fca_hw.runs.uri import database_uri
from tests.support import wait_until


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\nas\lab data\run#1.fca", "file:////nas/lab%20data/run%231.fca?mode=rw"),
        (r"C:\runs\a.fca", "file:///C:/runs/a.fca?mode=rw"),
    ],
)
def test_uri_names_no_host(path, uri):
    assert database_uri(PureWindowsPath(path)) == uri


@pytest.mark.skipif(sys.platform == "win32", reason="//tmp would be a server there")
def test_sqlite_opens_the_uri_of_a_share(tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "run.fca")) as database:
        database.execute("PRAGMA user_version = 7")
    share = PureWindowsPath(f"/{tmp_path}/run.fca")  # POSIX reads //tmp/x as /tmp/x
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(share.as_uri(), uri=True)
    with contextlib.closing(sqlite3.connect(database_uri(share), uri=True)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (7,)


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_lock_holds_between_users_with_temporary_folders_apart(platform, tmp_path, monkeypatch):
    monkeypatch.setattr(ownership, "sys", types.SimpleNamespace(platform=platform))
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    port = f"COM{id(tmp_path)}"
    with contextlib.ExitStack() as held:
        for user in ("first", "second"):
            (tmp_path / user).mkdir()
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "first"))
        held.enter_context(ownership.owning(port))
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "second"))
        with pytest.raises(fca_hw.BenchFault, match="Another fca program"):
            held.enter_context(ownership.owning(rf"\\.\{port.lower()}"))


def test_key_pauses_and_goes_on(monkeypatch):
    typed, shown = [], io.StringIO()
    console = types.SimpleNamespace(kbhit=lambda: bool(typed), getwch=lambda: typed.pop(0))
    monkeypatch.setitem(sys.modules, "msvcrt", console)
    monkeypatch.setattr(session, "_ON_WINDOWS", True)
    monkeypatch.setattr("sys.stdin", types.SimpleNamespace(isatty=lambda: True))
    with session.open_session(fca_hw.load_config(), Console(file=shown), None) as opened:
        typed += ["\xe0", "P", "x", "p"]  # the first two are the down arrow
        wait_until(lambda: not typed and opened.bench.paused)
        typed += ["P"]
        wait_until(lambda: not opened.bench.paused)
    assert "Press P to pause" in shown.getvalue()
