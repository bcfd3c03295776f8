"""`fca gui`: the bench window."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from fca_hw.errors import InputError


def gui(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CONFIG or RUN]",
            help="TOML file, or a run to replay. Default: the simulated bench.",
        ),
    ] = None,
    screenshot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png",
            help="Run the closed loop on the simulated bench, save the window and exit.",
        ),
    ] = None,
    twin: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Predict with this fitted twin. --screenshot then shows it, and runs nothing.",
        ),
    ] = None,
) -> None:
    """Open the bench window."""
    from fca_gui import display
    from fca_gui.state.document import Document
    from fca_gui.state.replay import Replay
    from fca_hw.offline.twin_file import twin_for
    from fca_hw.runs.reading import is_run_file

    if screenshot and screenshot.suffix.lower() != ".png":
        raise InputError(f"--screenshot needs a name that ends in .png, not {screenshot.name!r}.")
    if screenshot and not screenshot.absolute().parent.is_dir():
        raise InputError(f"The folder {screenshot.parent} does not exist. Make it first.")
    replay = Replay(file.absolute()) if file and is_run_file(file) else None
    document = Document(None if replay else file)
    config = replay.run.config if replay else document.config
    fit, notes = twin_for(config, twin) if twin else (None, [])
    for text in notes:
        print(text, file=sys.stderr)
    if screenshot and not (fit or document.config.simulated):
        raise InputError(
            f"{file} names hardware, and --screenshot would move it unwatched. "
            "Give a run file in its place, or export a picture from the window."
        )
    if screenshot and display.is_headless():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    display.check_display()

    from fca_gui import app

    if screenshot:
        app.screenshot(document, replay, fit, screenshot)
        print(f"Saved {screenshot}")
    else:
        app.show(document, replay, fit)
