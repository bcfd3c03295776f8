import runpy

from tests.support import ROOT


def test_manual_lists_the_keys_as_they_are():
    script = runpy.run_path(str(ROOT / "docs" / "make_configuration.py"))
    stale = "run python docs/make_configuration.py"
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), stale
