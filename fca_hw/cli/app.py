"""The list of commands, and the one place where errors become sentences and exit statuses."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, TextIO

import typer

from fca_hw.cli import (
    by_hand,
    calibrate,
    design,
    doctor,
    export,
    files,
    firmware,
    gui,
    init,
    placement,
    run,
    scan,
    show,
    sim,
    study,
)
from fca_hw.cli.common import lost_output, print_json
from fca_hw.errors import BenchFault, FcaError, InputError, Interrupted
from fca_hw.version import __version__

_HELP = ["-h", "--help"]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": _HELP},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fca-hw {__version__}")
        raise typer.Exit


@app.callback()
def fca(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the release.")
    ] = False,
) -> None:
    """Bench control and a digital twin for the flexible coupler antenna."""


for panel, commands in {
    "On the bench": (
        run.run,
        init.init,
        doctor.doctor,
        calibrate.calibrate,
        by_hand.home,
        by_hand.move,
        by_hand.measure,
        scan.scan,
        gui.gui,
    ),
    "With files": (show.show, export.export, calibrate.correct, files.inspect, files.fit),
    "Offline": (placement.optimize, placement.evaluate, design.design),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(study.app, name="study", rich_help_panel="Offline")
app.add_typer(sim.app, name="sim", rich_help_panel="Offline")
app.add_typer(firmware.app, name="firmware", rich_help_panel="On the bench")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):  # a Windows code page lacks most of our symbols
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        _without_flag_types(typer.main.get_command(app))(words, prog_name="fca")
    except SystemExit as end:  # Typer has dealt with it, but knows nothing of --json
        if "--json" in words and (unsaid := _behind(end)):
            print_json(_as_json(unsaid))
        raise
    except (Exception, KeyboardInterrupt) as caught:
        if os.environ.get("FCA_TRACEBACK"):
            raise
        from fca_hw.cli.terminal import Terminal

        error = _as_sentence(caught)
        label = "" if isinstance(error, Interrupted) else "Error: "
        with _even_if_full(sys.stderr):
            print(Terminal(stderr=True).render_str(f"{label}{error}").plain, file=sys.stderr)
        with _even_if_full(sys.stdout):
            if "--json" in words:
                print_json(_as_json(error))
        sys.exit(error.exit_status)


def _without_flag_types(command: Any) -> Any:
    """Typer's help would show a flag as if it took a value of type <bool>."""
    for parameter in command.get_params(typer.Context(command, help_option_names=_HELP)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _without_flag_types(inner)
    return command


@contextlib.contextmanager
def _even_if_full(stream: TextIO) -> Iterator[None]:
    """Python would flush a failed stream again as it exits, and change the exit status."""
    try:
        yield
        stream.flush()
    except OSError:
        with contextlib.suppress(OSError):
            stream.close()


def _behind(end: SystemExit) -> FcaError | None:
    """The wrong argument or the Ctrl-C that made Typer exit."""
    if end.code == Interrupted.exit_status:
        return Interrupted("Interrupted.")
    explain = getattr(end.__context__, "format_message", None)
    return InputError(explain()) if explain else None


def _as_sentence(error: BaseException) -> FcaError:
    if isinstance(error, FcaError):
        return error
    if isinstance(error, KeyboardInterrupt):
        return Interrupted("Interrupted.")
    if isinstance(error, OSError) and error.filename:
        return InputError(f"{error.filename}: {error.strerror}. Check the name and its folder.")
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return lost_output(error)
    return FcaError(
        f"fca met a defect of its own ({type(error).__name__}: {error}). "
        "Please report it, with the output of the same command under FCA_TRACEBACK=1."
    )


def _as_json(error: FcaError) -> dict[str, object]:
    if isinstance(error, BenchFault):
        stop = {"unconfirmed_stop": list(error.unconfirmed)} if error.unconfirmed else {}
        return {"status": "fault", "fault": error.kind, "error": str(error), **stop}
    status = "interrupted" if isinstance(error, Interrupted) else "error"
    return {"status": status, "error": str(error)}
