"""The pages link to files elsewhere in the repository. This takes those into the built manual."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).parent
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
TAKEN = ["CONTRIBUTING.md", "firmware_protocol/PROTOCOL.md", "examples/*.toml"]


def place(path):
    """Where a file of the repository stands in the manual."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix()}"


def on_files(files, config):
    for path in [ROOT / "README.md", *(each for name in TAKEN for each in ROOT.glob(name))]:
        files.append(File.generated(config, place(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, config, files):
    source, folder = Path(page.file.abs_src_path).parent, Path(page.file.src_uri).parent

    def relinked(match):
        return Path(os.path.relpath(place((source / match[0]).resolve()), folder)).as_posix()

    return LINK.sub(relinked, markdown)
