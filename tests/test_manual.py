"""The manual's examples run, its reference is complete, and its links lead somewhere."""

import inspect
import re
from dataclasses import is_dataclass
from pkgutil import resolve_name
from typing import get_args

import pytest

import fca_hw
import fca_sim
from fca_hw.runs.events import Event
from fca_sim import studies
from tests import tutorials
from tests.interface import arguments, public
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "firmware_protocol" / "PROTOCOL.md", ROOT / "CONTRIBUTING.md"]
PAGES += ROOT.glob("docs/**/*.md")


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
def test_a_tutorial_does_what_it_says(page, tmp_path):
    pictures = tutorials.follow(page, tmp_path)
    assert pictures
    assert all(picture.exists() for picture in pictures)


def test_a_wrong_figure_in_a_tutorial_would_be_noticed():
    assert tutorials.shows("  gain   5.62 dB  more", "gain 5.60 dB")
    assert not tutorials.shows("  gain   5.62 dB", "gain 5.40 dB")
    assert not tutorials.shows("  realised gain   5.62 dB", "gain 5.62 dB")


def run_examples(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", read(page), re.DOTALL):
        exec(block, names)
    return names


def test_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("python.md")
    assert names["result"].gain_db == pytest.approx(names["best"].gain_db, abs=0.5)
    assert names["mirrored"].pattern_db.argmax() == pytest.approx(225, abs=15)
    assert len(fca_hw.open_run("mine.fca").measurements) == 3


def test_the_examples_of_an_objective_run():
    names = run_examples("how-to/objective.md")
    assert names["shielded"].objective_db > names["plain"].objective_db + 5
    assert names["batched"].objective_db == pytest.approx(names["shielded"].objective_db, abs=0.5)


def is_method(thing, key):
    return inspect.isroutine(getattr(thing, key, None)) and key not in thing.__annotations__


def reference():
    """All that api.md shows, by its dotted name."""
    shown = {}
    for name, options in re.findall(r"^::: (\S+)\n((?: .*\n)*)", read("api.md"), re.MULTILINE):
        shown[name] = thing = resolve_name(name)
        if listed := re.search(r"members: \[(.*?)\]", options, re.DOTALL):
            members = re.findall(r"\w+", listed[1])
        else:
            members = [key for key in public(thing) if is_method(thing, key)]
        shown |= {f"{name}.{key}": getattr(thing, key) for key in members}
    return shown


def test_every_public_name_is_in_the_reference():
    names = {f"{m.__name__}.{name}" for m in (fca_hw, fca_sim, studies) for name in m.__all__}
    names |= {f"{event.__module__}.{event.__name__}" for event in get_args(Event)}
    assert names - set(reference()) == {"fca_hw.__version__", "fca_sim.studies.SCHEMES"}


def test_the_reference_describes_every_parameter():
    lacking = []
    for name, thing in reference().items():
        text = thing.__doc__ or ""
        if not text or text.startswith(f"{name.split('.')[-1]}("):  # a data class makes one up
            lacking.append(name)
        # The fields of a data class have comments, and users never make the others.
        if is_dataclass(thing) or name.endswith((".Run", ".World", ".Faults", ".Config")):
            continue
        for each in {argument.strip("*=") for argument in arguments(thing)} - {"self"}:
            if not re.search(rf"`{each}[`.]|^ +{each}: ", text, re.MULTILINE):
                lacking.append(f"{name}({each})")
    assert not lacking


def test_the_comments_on_fields_reach_the_reference():
    griffe = pytest.importorskip("griffe")
    extensions = griffe.load_extensions(str(ROOT / "docs" / "field_comments.py"))
    module = griffe.load("fca_hw.rf.sweep", search_paths=[ROOT], extensions=extensions)
    assert "Attributes:\n    frequencies: (P,) Hz" in module["Sweep"].docstring.value


def test_each_equation_and_figure_of_the_paper_leads_to_code():
    found = {"Eq": set(), "Fig": set()}
    for parts, code in re.findall(r"^\| ([^|]*)\|[^|]*\| (`fca[^|]*)", read("paper.md"), re.M):
        for name in re.findall(r"`(.*?)`", code):
            resolve_name(name)
        for kind, numbers in re.findall(r"(Eq|Fig)s?\. ([\d(),– ]+)", parts):
            for first, last in re.findall(r"(\d+)(?:\)–\((\d+))?", numbers):
                found[kind] |= set(range(int(first), int(last or first) + 1))
    assert found == {"Eq": set(range(1, 43)), "Fig": set(range(1, 15))}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if target.name == "api.md" and "." in anchor:
            assert f"::: {anchor}\n" in read("api.md")
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
