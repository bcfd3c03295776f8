"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

import fca_hw
from tests import tutorials
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "firmware_protocol" / "PROTOCOL.md", ROOT / "CONTRIBUTING.md"]
PAGES += ROOT.glob("docs/**/*.md")


@pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
def test_a_tutorial_does_what_it_says(page, tmp_path):
    pictures = tutorials.follow(page, tmp_path)
    assert pictures
    assert all(picture.exists() for picture in pictures)


def test_a_wrong_figure_in_a_tutorial_would_be_noticed():
    assert tutorials.shows("  gain   5.62 dB  more", "gain 5.60 dB")
    assert not tutorials.shows("  gain   5.62 dB", "gain 5.40 dB")
    assert not tutorials.shows("  realised gain   5.62 dB", "gain 5.62 dB")


def test_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    assert names["result"].gain_db == pytest.approx(names["best"].gain_db, abs=0.5)
    assert names["mirrored"].pattern_db.argmax() == pytest.approx(225, abs=15)
    assert names["shielded"].objective_db > names["plain"].objective_db + 5
    assert len(fca_hw.open_run("mine.fca").measurements) == 3


def test_every_public_name_exists_and_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for name in set(fca_hw.__all__) - {"__version__"}:
        assert getattr(fca_hw, name).__name__ == name
        assert name in manual


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
