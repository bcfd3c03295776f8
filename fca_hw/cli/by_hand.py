"""`fca home`, `move` and `measure`: one step of bench work at a time."""

from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import (
    ConfigArgument,
    DryRunOption,
    JsonOption,
    OutOption,
    TrafficOption,
    YesOption,
    console,
    print_json,
)
from fca_hw.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from fca_hw.arrays import Real
    from fca_hw.config import Config
    from fca_hw.control.bench import Bench

ToOption = Annotated[
    list[str] | None,
    typer.Option(
        "--to",
        metavar="N=X,Y",
        help='Where coupler N goes, as in --to "1=-8mm,0.2lambda". Repeat it for others.',
    ),
]


def parse_point(text: str, wavelength: float, option: str) -> tuple[float, float]:
    """Read "X,Y" or "X;Y", each with its unit, in metres."""
    import re

    from fca_hw.config import units

    # A comma after a unit parts the two; one between digits is a decimal comma.
    parts = re.split(r";|(?<=[^\d\s])\s*,", text) if re.search(r"[^\d\s,.+-]", text) else []
    try:
        if len(parts) != 2:
            raise ValueError('needs x and y, each with its unit, as in "-8mm,0.2lambda"')
        return units.length(parts[0], wavelength), units.length(parts[1], wavelength)
    except ValueError as error:
        raise InputError(f"{option} {text}: {error}.") from None


def _wishes(config: "Config", to: list[str] | None) -> dict[int, tuple[float, float]]:
    """Coupler (from 0) to position: from --to, or else from couplers.positions."""
    if not to:
        return dict(enumerate(config.couplers.positions or ()))
    wishes = {}
    for text in to:
        number, _, point = text.partition("=")
        names = [str(n + 1) for n in range(config.couplers.count)]
        if number.strip() not in names or int(number) - 1 in wishes:
            raise InputError(
                f"--to {text}: begin with a coupler from 1 to {names[-1]}, each at most once, "
                'as in --to "1=-8mm,0.2lambda".'
            )
        wishes[int(number) - 1] = parse_point(point, config.wavelength, "--to")
    return wishes


def _target(bench: "Bench", wishes: dict[int, tuple[float, float]]) -> "Real":
    target = bench.departure.copy()
    for coupler, point in wishes.items():
        target[coupler] = point
    return target


def _show_move(terminal: "Console", bench: "Bench", target: "Real", as_json: bool) -> None:
    from fca_hw.cli.narrator import spell_positions
    from fca_hw.cli.summary import describe_plan
    from fca_hw.control.schedule import prepare

    plan = describe_plan(terminal, bench, prepare(bench, [target]))
    waypoints = bench.plan(target).waypoints
    terminal.print("Waypoints")
    for waypoint in waypoints:
        terminal.print(f"      {spell_positions(waypoint)}")
    if as_json:
        print_json({**plan, "waypoints_m": waypoints})


def _show_arrival(terminal: "Console", bench: "Bench", as_json: bool) -> None:
    from fca_hw.cli.narrator import spell_positions

    assert bench.positions is not None
    terminal.print(f"The stages report {spell_positions(bench.positions)}")
    if as_json:
        print_json({"status": "complete", "positions_m": bench.positions})


def home(
    config_file: ConfigArgument = None,
    parked: Annotated[
        bool, typer.Option("--parked", help="You have put the couplers at their homes by hand.")
    ] = False,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Home the stages, which also parks the couplers."""
    from fca_hw.cli.session import open_session
    from fca_hw.config import load_config

    terminal = console(as_json)
    with open_session(load_config(config_file), terminal, traffic_log, analyser=False) as session:
        bench = session.bench
        if dry_run:
            return _show_move(terminal, bench, bench.frame.homes, as_json)
        bench.home(yes, parked)
        _show_arrival(terminal, bench, as_json)


def move(
    config_file: ConfigArgument = None,
    to: ToOption = None,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Move couplers along a safe path: as --to says, or else to couplers.positions."""
    from fca_hw.cli.narrator import spell_duration
    from fca_hw.cli.session import open_session
    from fca_hw.config import load_config
    from fca_hw.control.schedule import prepare

    terminal, config = console(as_json), load_config(config_file)
    if not (wishes := _wishes(config, to)):
        raise InputError('Say where to: --to "1=-8mm,0.2lambda", or set couplers.positions.')
    with open_session(config, terminal, traffic_log, analyser=False) as session:
        bench = session.bench
        target = _target(bench, wishes)
        if dry_run:
            return _show_move(terminal, bench, target, as_json)
        schedule = prepare(bench, [target])
        bench.ensure_homed(yes)
        terminal.print(f"Moving, for about {spell_duration(schedule.duration)}")
        bench.move(target)
        _show_arrival(terminal, bench, as_json)


def measure(
    config_file: ConfigArgument = None,
    to: ToOption = None,
    out: OutOption = None,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take one sweep and show Z: as --to says, else at couplers.positions, else in place."""
    import numpy as np

    from fca_hw.cli.session import open_session
    from fca_hw.config import load_config
    from fca_hw.control.experiments import scan
    from fca_hw.rf.network import at_frequency, s_to_z
    from fca_hw.runs.reading import open_run

    terminal, config = console(as_json), load_config(config_file)
    wishes = _wishes(config, to)
    with open_session(config, terminal, traffic_log) as session:
        target = _target(session.bench, wishes)
        if dry_run:
            return _show_move(terminal, session.bench, target, as_json)
        result = scan(session.bench, [target], out, confirmed=yes)
    measurement = open_run(result.run_file).measurements[0]
    z = s_to_z(at_frequency(measurement.sweep, config.frequency))
    if not (exists := np.isfinite(z).all()):
        terminal.print("This sweep has no impedance matrix, as when a port is open.")
    else:
        terminal.print(f"Measured Z at {config.frequency / 1e9:g} GHz, in ohms")
        for row in z:
            terminal.print("  ".join(f"{entry.real:8.2f}{entry.imag:+8.2f}j" for entry in row))
    if as_json:
        print_json(
            {
                **result.to_dict(),
                "positions_m": measurement.read_back,
                "frequency_hz": config.frequency,
                "z": {"re": z.real, "im": z.imag} if exists else None,
                "flags": measurement.flags,
            }
        )
