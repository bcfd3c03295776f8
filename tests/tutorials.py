"""Follows a tutorial word for word. `python -m tests.tutorials` renews their pictures."""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from tests.support import DATA, ROOT, invoke

PAGES = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
NUMBER = r"-?\d+\.\d+"
TOLERANCE = 0.1  # another processor may find another of several optima


def shows(output, expected):
    """Whether a line begins as expected, with decimals that are near enough."""
    words = [re.escape(part) for part in re.split(NUMBER, " ".join(expected.split()))]
    numbers = [float(each) for each in re.findall(NUMBER, expected)]
    found = (re.match(f"({NUMBER})".join(words), " ".join(s.split())) for s in output.splitlines())
    return any(
        all(abs(float(a) - b) <= TOLERANCE for a, b in zip(match.groups(), numbers, strict=True))
        for match in found
        if match
    )


def follow(page, folder):
    """A `text` block holds lines that the block before it prints. Gives the pictures shown."""
    for part in "benches/a", "awkward/bench":
        shutil.copytree(DATA / part, folder / "tests/data" / part, copy_function=shutil.copyfile)
    text, output = page.read_text("utf-8"), ""
    with contextlib.chdir(folder):
        for kind, title, block in re.findall(r'```(\w+)(?: title="(.*?)")?\n(.*?)```', text, re.S):
            if title:
                with Path(title).open("a", encoding="utf-8") as file:
                    file.write(f"\n{block}")
            elif kind == "sh":
                output = ""
                for line in block.splitlines():
                    done = invoke(*shlex.split(line, comments=True)[1:])
                    status = int(line.partition("# exits with")[2] or 0)
                    assert done.returncode == status, f"{line}\n{done.stdout}{done.stderr}"
                    output += done.stdout
            elif kind == "python":
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    exec(block, {"__name__": "__main__"})
                output = printed.getvalue()
            elif kind == "text":
                for line in block.splitlines():
                    assert shows(output, line), f"{line!r} is not in\n{output}"
    return [folder / name for name in re.findall(r"\.\./images/([\w.-]+)", text)]


if __name__ == "__main__":
    for page in PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            for picture in follow(page, Path(scratch)):
                shutil.copy(picture, ROOT / "docs" / "images")
