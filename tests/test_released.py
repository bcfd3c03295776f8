"""A program written against any release keeps working."""

import json

import pytest

from tests.interface import interface
from tests.support import DATA


def accepts(now, then):
    """Whether every call that suited the arguments `then` suits those of `now`."""
    bare = [argument.strip("*=") for argument in now]
    known = {argument.strip("*=") for argument in then}
    for place, argument in enumerate(then):
        if argument.strip("*=") not in bare:
            return False
        found = bare.index(argument.strip("*="))
        renamed = now[found][0] == "*" and bare[place] not in known  # the old name stays a keyword
        if argument[0] != "*" and (now[place][0] == "*" or (found != place and not renamed)):
            return False
        if argument[-1] == "=" and now[found][-1] != "=":
            return False
    return all(argument[-1] == "=" or argument.strip("*") in known for argument in now)


@pytest.mark.parametrize(
    ("now", "suits"),
    [
        (["a", "b=", "c=", "*d="], True),
        (["a", "c=", "*b="], True),
        (["a", "b"], False),
        (["a", "c=", "b="], False),
        (["a", "*b="], False),
        (["a", "b=", "*c"], False),
        (["a"], False),
    ],
)
def test_what_counts_as_a_break(now, suits):
    assert accepts(now, ["a", "b="]) == suits


def test_nothing_that_was_released_is_gone(tmp_path):
    present, broken = interface(tmp_path), []
    releases = list((DATA / "released").glob("*.json"))
    assert releases
    for release in releases:
        for part, entries in json.loads(release.read_text(encoding="utf-8")).items():
            for name, then in entries.items():
                now = present[part].get(name)
                if now is None:
                    broken.append(f"{part}: {name} is gone")
                elif part == "python" and not accepts(now, then):
                    broken.append(f"{name} took {then} and takes {now}")
                elif part != "python" and (lost := set(then) - set(now)):
                    broken.append(f"{part}: {name} has lost {sorted(lost)}")
    assert not broken, "\n".join(broken)
