"""`fca firmware`: controllers that speak the native protocol."""

import contextlib
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import JsonOption, TrafficOption, console, print_json
from fca_hw.errors import BenchFault, InputError

if TYPE_CHECKING:
    from fca_hw.config.stages import Controller

app = typer.Typer(no_args_is_help=True, help="Controllers that speak the native protocol.")

_STYLES = {"passed": None, "failed": "bold red", "skipped": "dim"}


@app.command()
def check(
    port: Annotated[
        str | None,
        typer.Argument(metavar="[PORT]", help="Such as COM3, /dev/ttyACM0 or socket://host:port."),
    ] = None,
    allow_motion: Annotated[
        bool,
        typer.Option(
            "--allow-motion",
            help="Also home the axes and move them up to a quarter of their travel, "
            "with NO regard for collisions.",
        ),
    ] = False,
    axis: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Move only this axis, counted from 1. Repeatable."),
    ] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Check the emulator instead of a port.")
    ] = False,
    baudrate: Annotated[int, typer.Option(help="Of a serial port.")] = 115200,
    timeout: Annotated[str, typer.Option(help="For one reply, with its unit.")] = "2 s",
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a controller against PROTOCOL.md. Nothing moves without --allow-motion."""
    from fca_hw.drivers import traffic
    from fca_hw.drivers.conformance.suite import Outcome, check_controller

    if simulated == (port is not None):
        raise InputError("Give either a PORT or --simulated. `fca doctor` lists the ports.")
    if axis and not allow_motion:
        raise InputError("--axis chooses what may move, so it needs --allow-motion.")
    out = console(as_json)

    def show(outcome: Outcome) -> None:
        out.print(f"{outcome.verdict:<9}{outcome.title}", style=_STYLES[outcome.verdict])
        if outcome.verdict == "failed":
            out.print(f"{'':9}{outcome.reason[:1].upper()}{outcome.reason[1:]}.")

    with traffic.logging_to(traffic_log), contextlib.ExitStack() as stack:
        address = stack.enter_context(_emulator()) if port is None else port
        report = check_controller(
            _settings(address, baudrate, timeout), allow_motion, axis or (), show
        )
    passed, failed, skipped = (
        report.count("passed"),
        report.count("failed"),
        report.count("skipped"),
    )
    why = dict.fromkeys(each.reason for each in report.outcomes if each.verdict == "skipped")
    subject = f"{report.controller or port}{' (SIMULATED)' if simulated else ''}"
    rest = f", {skipped} skipped ({'; '.join(why)})" if skipped else ""
    out.print(f"{subject}: {passed} passed, {failed} failed{rest}.", style="bold")
    if as_json:
        print_json(
            {
                "status": "fault" if failed else "complete",
                "controller": report.controller or None,
                "simulated": simulated,
                "passed": passed,
                "failed": failed,
                "skipped": skipped,
                "checks": [asdict(outcome) for outcome in report.outcomes],
            }
        )
    if failed:
        raise typer.Exit(BenchFault.exit_status)


def _settings(port: str, baudrate: int, timeout: str) -> "Controller":
    from pydantic import ValidationError

    from fca_hw.config.stages import Controller

    table = {"name": "under test", "port": port, "baudrate": baudrate, "timeout": timeout}
    try:
        return Controller.model_validate(table, context={"wavelength": 1.0})
    except ValidationError as error:
        first = error.errors()[0]
        name = "PORT" if first["loc"][0] == "port" else f"--{first['loc'][0]}"
        raise InputError(f"{name}: {first['msg'].removeprefix('Value error, ')}.") from None


@contextlib.contextmanager
def _emulator() -> Iterator[str]:
    """The address of six emulated screw stages that stand near their switches, in real time."""
    from fca_sim.carriage import Carriage
    from fca_sim.clock import Clock
    from fca_sim.faults import Faults
    from fca_sim.mechanics import Mechanics
    from fca_sim.server import Server
    from fca_sim.stages.native import NativeEmulator

    clock = Clock()
    carriages = [Carriage(Mechanics(), clock, start=5e-4) for _ in NativeEmulator.axis_names]
    with Server(NativeEmulator(carriages, clock, Faults())) as server:
        yield server.url
