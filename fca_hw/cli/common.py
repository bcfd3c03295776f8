"""Options and output that every command shares."""

import json
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fca_hw.errors import BenchFault, InputError

if TYPE_CHECKING:
    from rich.console import Console

    from fca_hw.config import Config
    from fca_hw.twin.fit import Fit

USUAL_CONFIG = Path("fca.toml")  # what `fca init` writes


def _mention_usual(context: typer.Context, path: Path | None) -> Path | None:
    """Hardware moves only for a file that was named, so this one is not taken unasked."""
    if path is None and not context.params.get("resume") and USUAL_CONFIG.is_file():
        print(
            f"Note: {USUAL_CONFIG} is not used unless you name it; this is the default set-up.",
            file=sys.stderr,
        )
    return path


ConfigArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="CONFIG",
        help="TOML file. Default: the paper's set-up on the simulated bench.",
        callback=_mention_usual,
    ),
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object; all else goes to standard error.")
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="RUN", help="The new run file. Default: under runs/, by time."),
]
YesOption = Annotated[
    bool, typer.Option("--yes", help="Confirm that homing from unknown positions is safe.")
]
DryRunOption = Annotated[
    bool,
    typer.Option("--dry-run", help="Connect and show the plan and its duration; move nothing."),
]
TwinOption = Annotated[
    Path | None,
    typer.Option("--twin", metavar="FILE", help="A twin from `fca fit`. Default: the ideal one."),
]
TrafficOption = Annotated[
    Path | None,
    typer.Option("--traffic-log", metavar="FILE", help="Append all instrument traffic to a file."),
]


def console(as_json: bool = False) -> "Console":
    """Where text for people goes."""
    from fca_hw.cli.terminal import Terminal

    return Terminal(stderr=as_json)


def quantity(option: str, read: Callable[..., float], *arguments: object) -> float:
    """An option's value in SI units, by one of the readers in `config.units`."""
    try:
        return read(*arguments)
    except ValueError as error:
        raise InputError(f"{option}: {error}.") from None


def twin_option(config: "Config", path: Path | None) -> "Fit | None":
    """Read it before anything connects, and say how far to trust it."""
    from fca_hw.offline.twin_file import twin_for

    fit, notes = (None, []) if path is None else twin_for(config, path)
    for note in notes:
        console(True).print(f"Note: {note}", style="yellow")
    return fit


def lost_output(error: OSError) -> BenchFault:
    """For a log on a full disk, say."""
    return BenchFault("storage", f"Cannot write the output: {error.strerror}.", "Free some space.")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"re": _plain(value.real), "im": _plain(value.imag)}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def print_json(payload: Mapping[str, Any]) -> None:
    """One line of strict JSON. Arrays become lists, complex numbers {re, im}, and NaN null."""
    sys.stdout.write(json.dumps(_plain(payload)) + "\n")
    sys.stdout.flush()
