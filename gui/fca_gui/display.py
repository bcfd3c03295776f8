"""Whether Qt can open a window. It aborts the process if it cannot, so a child tries first."""

import os
import re
import subprocess
import sys
from collections.abc import Mapping

from fca_hw.errors import InputError

_PATIENCE = 60  # s
_PROBE = """
import os, sys
from PySide6 import QtCore, QtWidgets

def report(kind, context, text):
    print(text, file=sys.stderr, flush=True)
    if kind == QtCore.QtMsgType.QtFatalMsg:
        os._exit(1)

QtCore.qInstallMessageHandler(report)
QtWidgets.QApplication([])
os._exit(0)
"""
_DEBIAN_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-keysyms1 libxcb-shape0"
)
_WITHOUT_A_DISPLAY = (
    "Start it on a desktop or over `ssh -X`. "
    "`fca run` and `fca gui --screenshot FILE.png` need no display."
)


def is_headless(environment: Mapping[str, str] = os.environ) -> bool:
    """True on an X11 or Wayland system where nothing says where windows go."""
    names = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform not in ("win32", "darwin") and not any(map(environment.get, names))


def check_display() -> None:
    """Raise an `InputError` that says what is missing, unless Qt can start."""
    if is_headless():
        raise InputError(
            "The window needs a display, and neither DISPLAY nor WAYLAND_DISPLAY is set. "
            + _WITHOUT_A_DISPLAY
        )
    try:
        probe = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE],
            env={**os.environ, "QT_DEBUG_PLUGINS": "1"},  # makes Qt name the library it lacks
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"The display does not answer. {_WITHOUT_A_DISPLAY}") from None
    if probe.returncode:
        raise InputError(explain(probe.stderr))


def explain(output: str) -> str:
    """Cause and remedy, from what Qt printed as it failed to start."""
    if "No module named 'PySide6" in output:
        return "The window needs PySide6. Install it with `pip install PySide6-Essentials`."
    # Qt blames libxcb-cursor for any failure on X11, so its own advice is not passed on.
    if found := re.search(r"could not connect to display ?(\S*)", output):
        return f"The display {found[1] or 'that is set'} cannot be opened. {_WITHOUT_A_DISPLAY}"
    if found := re.search(r"(lib[\w+.-]+\.so[\d.]*): (?:cannot open|file too|invalid)", output):
        return (
            f"Qt needs the system library {found[1]}, which is missing or damaged. On Debian or "
            f"Ubuntu, `sudo apt install {_DEBIAN_PACKAGES}` installs all that it needs; "
            f"on Fedora, `sudo dnf provides '*/{found[1]}'` names the package."
        )
    if found := re.search(r'Could not (?:find|load) the Qt platform plugin "([^"]*)"', output):
        return (
            f'Qt cannot start its platform plug-in "{found[1]}". Check that the display is '
            "running, and unset QT_QPA_PLATFORM and QT_PLUGIN_PATH if they are set."
        )
    last = output.strip().splitlines()[-1:] or ["it gave no reason"]
    return (
        f"Qt cannot start: {last[0].rstrip('.')}. "
        "Try `pip install --force-reinstall PySide6-Essentials`."
    )
