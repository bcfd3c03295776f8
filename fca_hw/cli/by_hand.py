"""`fca home`, `move` and `measure`: one step of bench work at a time."""

from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import (
    ConfigArgument,
    DryRunOption,
    JsonOption,
    OutOption,
    TrafficOption,
    TwinOption,
    YesOption,
    console,
    print_json,
    twin_option,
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
        help='Where coupler N goes, as in --to "1=-8mm,0.2lambda"; on a ring also "1=90deg", '
        'on a rail "1=5mm". Repeat it for others.',
    ),
]


def parse_place(text: str, config: "Config", coupler: int, option: str) -> tuple[float, ...]:
    """Read "X,Y" or "X;Y" in metres, or the one coordinate of that coupler's ring or rail."""
    import re

    from fca_hw.config import units

    if not 0 <= coupler < config.couplers.count:
        raise InputError(f"Name a coupler from 1 to {config.couplers.count}, not {coupler + 1}.")
    mount = config.mechanism().mounts[coupler]
    # A comma after a unit parts the two; one between digits is a decimal comma.
    parts = re.split(r";|(?<=[^\d\s])\s*,", text) if re.search(r"[^\d\s,.+-]", text) else []
    try:
        if len(parts) == 2:
            return tuple(units.length(part, config.wavelength) for part in parts)
        if mount.kind == "xy":
            raise ValueError('needs x and y, each with its unit, as in "-8mm,0.2lambda"')
        value = units.angle(text) if mount.kind == "ring" else units.length(text, config.wavelength)
        low, high = mount.bounds[0]
        if not low - 1e-9 <= value <= high + 1e-9:
            raise ValueError(f"that {mount.kind} goes from {mount.spell(low, high)}")
    except ValueError as error:
        raise InputError(f"{option} {text}: {error}.") from None
    return (value,)


def _wishes(config: "Config", to: list[str] | None) -> dict[int, tuple[float, ...]]:
    """Coupler (from 0) to place: from --to, or else from couplers.positions."""
    if not to:
        return dict(enumerate(config.couplers.positions or ()))
    wishes: dict[int, tuple[float, ...]] = {}
    for text in to:
        number, _, point = text.partition("=")
        names = [str(n + 1) for n in range(config.couplers.count)]
        if number.strip() not in names or int(number) - 1 in wishes:
            raise InputError(
                f"--to {text}: begin with a coupler from 1 to {names[-1]}, each at most once, "
                'as in --to "1=-8mm,0.2lambda".'
            )
        wishes[int(number) - 1] = parse_place(point, config, int(number) - 1, "--to")
    return wishes


def _target(bench: "Bench", wishes: dict[int, tuple[float, ...]]) -> "Real":
    import numpy as np

    target, mechanism = bench.departure.copy(), bench.frame.mechanism
    for n, place in wishes.items():
        target[n] = place if len(place) == 2 else mechanism.positions(np.array([*place, 0.0]), n)
    return target


def _show_move(terminal: "Console", bench: "Bench", target: "Real", as_json: bool) -> None:
    from fca_hw.cli.narrator import spell_positions
    from fca_hw.cli.summary import describe_plan
    from fca_hw.control.schedule import prepare

    plan = describe_plan(terminal, bench, prepare(bench, [target]))
    path = bench.plan(target)
    terminal.print("Waypoints")
    for waypoint, coordinates in zip(path.waypoints, path.coordinates, strict=True):
        terminal.print(f"      {spell_positions(waypoint)}{_along_tracks(bench, coordinates)}")
    if as_json:
        print_json({**plan, "waypoints_m": path.waypoints})


def _along_tracks(bench: "Bench", coordinates: "Real") -> str:
    """The coordinates of rings and rails, to follow the positions."""
    mounts = enumerate(bench.frame.mechanism.mounts)
    return "".join(
        f"; {n + 1} at {m.spell(coordinates[n, 0])}" for n, m in mounts if m.kind != "xy"
    )


def _show_arrival(terminal: "Console", bench: "Bench", as_json: bool) -> None:
    from fca_hw.cli.narrator import spell_positions

    assert bench.positions is not None
    assert bench.coordinates is not None
    tracks = _along_tracks(bench, bench.coordinates)
    terminal.print(f"The stages report {spell_positions(bench.positions)}{tracks}")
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
    twin: TwinOption = None,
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
    from fca_hw.runs.antenna import readings
    from fca_hw.runs.events import GAIN_SOURCES
    from fca_hw.runs.reading import open_run

    terminal, config = console(as_json), load_config(config_file)
    wishes, fit = _wishes(config, to), twin_option(config, twin)
    with open_session(config, terminal, traffic_log) as session:
        target = _target(session.bench, wishes)
        if dry_run:
            return _show_move(terminal, session.bench, target, as_json)
        result = scan(session.bench, [target], out, confirmed=yes, twin=fit)
    measurement, _, reading = next(readings(open_run(result.run_file)))
    realised = reading.realised_gain_db
    z = s_to_z(at_frequency(measurement.sweep, config.frequency))
    if not (exists := np.isfinite(z).all()):
        terminal.print("This sweep has no impedance matrix, as when a port is open.")
    else:
        terminal.print(f"Measured Z at {config.frequency / 1e9:g} GHz, in ohms")
        for row in z:
            terminal.print("  ".join(f"{entry.real:8.2f}{entry.imag:+8.2f}j" for entry in row))
    gains = f"Realised gain {realised:.2f} dB, gain {reading.gain_db:.2f} dB"
    terminal.print(f"{gains}, {GAIN_SOURCES[reading.source]}", style="bold")
    if as_json:
        print_json(
            {
                **result.to_dict(),
                "positions_m": measurement.read_back,
                "frequency_hz": config.frequency,
                "z": {"re": z.real, "im": z.imag} if exists else None,
                "gain_db": reading.gain_db,
                "realised_gain_db": realised,
                "gain_source": reading.source,
                "flags": measurement.flags,
            }
        )
