"""`fca gui` from the command line."""

import os
import sys

import pytest
from PySide6.QtGui import QImage

from fca_gui.display import explain
from fca_hw.offline.twin_file import load_twin
from tests.support import DATA, fca, invoke

DISPLAYS = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")


def test_a_screenshot_needs_no_display_and_leaves_nothing_else(tmp_path):
    bare = {name: value for name, value in os.environ.items() if name not in DISPLAYS}
    done = fca("gui", "--screenshot", "window.png", cwd=tmp_path, env=bare)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["window.png"]
    image = QImage(str(tmp_path / "window.png"))
    assert image.width() * 768 == image.height() * 1366
    colours = {image.pixel(x, y) for x in range(0, 1366, 8) for y in range(0, 768, 8)}
    assert len(colours) > 300  # the gain map is there


def test_a_screenshot_of_a_twin_touches_no_hardware(tmp_path):
    twin = DATA / "formats" / "twin-v1.json"
    fit = load_twin(twin)
    lab = tmp_path / "lab.toml"
    lab.write_text(
        f'frequency = "{fit.twin.frequency} Hz"\n[couplers]\ncount = {fit.twin.couplers}\n'
        '[search]\neffort = 0.1\n[vna]\nresource = "no-such-port"\n'
    )
    done = invoke("gui", lab, "--twin", twin, "--screenshot", tmp_path / "twin.png")
    assert done.returncode == 0, done.stderr
    assert QImage(str(tmp_path / "twin.png")).height() >= 768


@linux
def test_no_display(monkeypatch):
    for name in DISPLAYS:
        monkeypatch.delenv(name, raising=False)
    done = invoke("gui")
    assert done.returncode == 2 and "needs a display" in done.stderr


def test_a_platform_that_qt_cannot_start(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "nonesuch")
    done = invoke("gui")
    assert done.returncode == 2 and '"nonesuch"' in done.stderr


@linux
def test_a_broken_system_library_is_named(monkeypatch, tmp_path):
    (tmp_path / "libEGL.so.1").touch()
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    done = invoke("gui")
    assert done.returncode == 2 and "libEGL.so.1" in done.stderr and "apt install" in done.stderr


@pytest.mark.parametrize(
    ("printed", "advice"),
    [
        (
            "ImportError: libEGL.so.1: cannot open shared object file: No such file or directory",
            "system library libEGL.so.1",
        ),
        (
            "Cannot load library libqxcb.so: libxcb-icccm.so.4: cannot open shared object file\n"
            'Could not load the Qt platform plugin "xcb" in "" even though it was found.',
            "system library libxcb-icccm.so.4",
        ),
        (
            "could not connect to display :7\nFrom 6.5.0, xcb-cursor0 or libxcb-cursor0 is needed",
            "display :7 cannot be opened",
        ),
        ("ModuleNotFoundError: No module named 'PySide6'", "pip install PySide6-Essentials"),
    ],
)
def test_what_qt_prints_becomes_advice(printed, advice):
    assert advice in explain(printed)


def test_bad_arguments(tmp_path):
    lab = tmp_path / "lab.toml"
    lab.write_text('[vna]\nresource = "no-such-port"\n')
    for arguments, why in (
        ([tmp_path / "missing.toml"], "missing.toml"),
        (["--twin", lab], "not JSON"),
        (["--screenshot", lab], ".png"),
        (["--screenshot", tmp_path / "no" / "a.png"], "does not exist"),
        ([lab, "--screenshot", tmp_path / "a.png"], "names hardware"),
    ):
        done = invoke("gui", *arguments)
        assert done.returncode == 2 and why in done.stderr
