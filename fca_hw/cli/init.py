"""`fca init`: a configuration to start from."""

from pathlib import Path
from typing import Annotated

import typer

from fca_hw.cli.common import USUAL_CONFIG, JsonOption, console, print_json
from fca_hw.errors import InputError


def init(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = USUAL_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Write a commented configuration to start from."""
    from importlib.resources import files

    from fca_hw.textfile import write_atomically

    if path.is_dir():
        path /= USUAL_CONFIG
    if path.exists():
        raise InputError(f"{path} exists and is left as it is. Choose another name.")
    write_atomically(path, files("fca_hw.cli").joinpath("template.toml").read_bytes())
    console(as_json).print(f"Wrote {path}. Edit it, then try `fca run {path}`.")
    if as_json:
        print_json({"status": "complete", "config_file": path})
