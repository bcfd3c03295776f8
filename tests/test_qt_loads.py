from tests.support import require


def test_window_tests_are_not_left_out(pytestconfig):
    loaded = pytestconfig.pluginmanager.has_plugin("pytestqt.plugin")
    require(loaded, "Qt's system libraries (see docs/gui.md), so tests/gui is left out")
