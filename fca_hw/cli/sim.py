"""`fca sim`: the simulated bench by itself."""

import contextlib
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fca_hw.cli.common import ConfigArgument, JsonOption, console, print_json
from fca_hw.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from fca_sim.bench import SimulatedBench

app = typer.Typer(no_args_is_help=True, help="The simulated bench by itself.")

_HEADING = "# Written by `fca sim serve`, and good for as long as that runs.\n"
_LOOK = 0.1  # s between two looks for a signal
_WATCH = 10  # looks between two checks for collisions


@app.command()
def serve(
    config_file: ConfigArgument = None,
    stages: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DIALECT",
            help="native, grbl, grblhal, fluidnc, zaber or pi. Repeat it for a mixed bench.",
        ),
    ] = None,
    vna: Annotated[
        str | None,
        typer.Option(
            metavar="DIALECT", help="pna, ena, rs, cmt, librevna, nanovna, nanovna-v2 or litevna."
        ),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Arm a fault that `fca sim faults` lists. Repeatable."),
    ] = None,
    speed: Annotated[
        float | None, typer.Option(help="Simulated seconds per real second; 1 is real time.")
    ] = None,
    uncalibrated: Annotated[
        bool,
        typer.Option(
            "--uncalibrated", help="Give raw sweeps, and connect standards that you type."
        ),
    ] = False,
    pty: Annotated[
        bool, typer.Option("--pty", help="Put the stages on pseudo-terminals (not on Windows).")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where to write a configuration that reaches this bench."
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Serve emulated stages and an analyser on loopback, until Ctrl-C."""
    from fca_hw.config import load_config
    from fca_hw.config.reading import with_values
    from fca_sim.bench import SimulatedBench

    config = load_config(config_file)
    armed = config.source.get("simulation", {}).get("faults", [])
    changes = {
        "simulation.stage_dialect": [word for each in stages or () for word in each.split(",")],
        "simulation.vna_dialect": vna,
        "simulation.faults": fault and [*([armed] if isinstance(armed, str) else armed), *fault],
        "simulation.speed": speed,
        "simulation.calibrated": False if uncalibrated else None,
    }
    if config_file is None and (vna or "").strip().lower().startswith(("nanovna", "litevna")):
        changes |= {"frequency": "2.4 GHz", "vna.wiring": "feed"}  # what it can measure
    config = with_values(
        config, {k: value for k, value in changes.items() if value not in (None, [])}
    )
    named = config.vna.calibration
    of_a_real_bench = named and not config.simulated  # not for a rehearsal to replace
    if of_a_real_bench or (uncalibrated and not named):
        name = (out.parent if out else Path()).resolve() / "rehearsal.json"
        config = with_values(config, {"vna.calibration": name.as_posix()})
        uncalibrated = not config.simulation.calibrated
    terminal = console(as_json)
    with (
        _until_a_signal() as ended,
        SimulatedBench(config, pty=pty) as simulator,
        _written(simulator.tables(), out) as path,
    ):
        if as_json:
            print_json(_addresses(simulator) | {"config_file": path})
        _announce(terminal, simulator, path, uncalibrated)
        if uncalibrated:
            terminal.print(
                'Type here what calibrate asks for: "bare", "short 1", "thru 1 2" or "antenna".'
            )
            threading.Thread(target=_connect_typed, args=(terminal, simulator), daemon=True).start()
        reported = looks = 0
        while not ended:
            time.sleep(_LOOK)  # Windows cannot interrupt a wait on an event
            looks += 1
            if ended or looks % _WATCH == 0:
                reported = _report_collisions(terminal, simulator, reported)
    terminal.print(f"Stopped. Collisions of the simulator's true positions: {reported}")


@app.command()
def faults(as_json: JsonOption = False) -> None:
    """List the faults that the simulated bench can have."""
    from fca_hw.config.simulation import FAULTS

    rows = [
        {"name": name, "at_each": at, "effect": effect} for name, (at, effect) in FAULTS.items()
    ]
    if as_json:
        return print_json({"faults": rows})
    terminal, line = console(), "{name:<24}{at_each:<15}{effect}"
    terminal.print(
        line.format(name="Fault", at_each="Can strike at", effect="Effect"), style="bold"
    )
    for row in rows:
        terminal.print(line.format(**row))
    terminal.print(
        '\nArm one with faults = ["NAME"] under [simulation], or `fca sim serve --fault`.'
    )


def _addresses(simulator: "SimulatedBench") -> dict[str, Any]:
    controllers, switch = simulator.stages.controllers, simulator.vna.switch
    return {
        "vna_resource": simulator.vna.resource,
        "switch_resource": switch.resource if switch else None,
        "stage_urls": [controller.port for controller in controllers],
        "stage_drivers": [controller.driver for controller in controllers],
    }


def _announce(
    terminal: "Console", simulator: "SimulatedBench", path: Path, uncalibrated: bool
) -> None:
    speed = float(f"{simulator.clock.speed:.3g}")
    terminal.print(f"The SIMULATED bench is serving, at {speed:g} times real time.")
    terminal.print(f"  analyser ({simulator.analyser.dialect}): {simulator.vna.resource}")
    if switch := simulator.vna.switch:
        terminal.print(f"  switch ({switch.kind}): {switch.resource}")
    for controller in simulator.stages.controllers:
        terminal.print(f"  {controller.name} ({controller.driver}): {controller.port}")
    first = f'fca calibrate "{path}", then ' if uncalibrated else ""
    terminal.print(f'The couplers are parked. In another terminal: {first}fca run --yes "{path}"')
    terminal.print("Ctrl-C ends it.")


def _connect_typed(terminal: "Console", simulator: "SimulatedBench") -> None:
    """Unbuffered, since a thread that holds the buffer of standard input would block the exit."""
    with contextlib.suppress(OSError), open(0, "rb", buffering=0, closefd=False) as typed:
        for line in filter(None, (each.decode(errors="replace").strip() for each in typed)):
            try:
                simulator.connect(line)
                terminal.print(f"Connected: {line}")
            except InputError as error:
                terminal.print(str(error), style="yellow")


def _report_collisions(terminal: "Console", simulator: "SimulatedBench", reported: int) -> int:
    collisions = simulator.world.collisions
    for each in collisions[reported:]:
        terminal.print(f"Collision: {each}.", style="red")
    return len(collisions)


@contextlib.contextmanager
def _written(tables: dict[str, Any], out: Path | None) -> Iterator[Path]:
    """The file of `out` stays; it replaces only one that an earlier server wrote."""
    import tomlkit

    from fca_hw.textfile import write_atomically

    with tempfile.TemporaryDirectory(prefix="fca-sim-") as folder:
        path = out or Path(folder) / "bench.toml"
        write_atomically(path, _HEADING + tomlkit.dumps(tables), overwrite=_is_ours(path))
        yield path.resolve()


def _is_ours(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.readline(200).strip() == _HEADING.strip().encode()
    return False


@contextlib.contextmanager
def _until_a_signal() -> Iterator[list[int]]:
    """A list that stays empty until Ctrl-C or SIGTERM."""
    caught: list[int] = []
    with contextlib.ExitStack() as restore:
        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and threading.current_thread() is threading.main_thread():
                before = signal.signal(number, lambda number, frame: caught.append(number))
                restore.callback(signal.signal, number, before)
        yield caught
