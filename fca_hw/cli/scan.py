"""`fca scan`: measure at many placements."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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


def scan(
    config_file: ConfigArgument = None,
    line: Annotated[
        tuple[str, str] | None,
        typer.Option(
            metavar="X,Y X,Y",
            help='Move one coupler from one point to another; on a ring also "0deg" "180deg".',
        ),
    ] = None,
    grid: Annotated[
        bool, typer.Option("--grid", help="Move one coupler over its region, ring or rail.")
    ] = False,
    table: Annotated[
        Path | None, typer.Option(metavar="PLACEMENTS.csv", help="Visit the rows of a table.")
    ] = None,
    pair: Annotated[
        tuple[int, int] | None,
        typer.Option(
            metavar="M N", help="Mutual impedance against distance; 0 is the active antenna."
        ),
    ] = None,
    coupler: Annotated[int, typer.Option(help="The one that moves in a line or grid.")] = 1,
    points: Annotated[int, typer.Option(help="On a line or pair, or along a grid's side.")] = 11,
    keep_order: Annotated[
        bool, typer.Option("--keep-order", help="Take a table's rows as they come.")
    ] = False,
    out: OutOption = None,
    twin: TwinOption = None,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure along a line, over a grid, at a table's placements, or a pair against distance."""
    from fca_hw.cli.by_hand import parse_place
    from fca_hw.cli.session import open_session
    from fca_hw.cli.summary import describe_plan
    from fca_hw.config import load_config
    from fca_hw.control import experiments, shapes
    from fca_hw.control.schedule import prepare
    from fca_hw.rf.placements import read_placements

    if sum(map(bool, (line, grid, table, pair))) != 1:
        raise InputError("Choose one of --line, --grid, --table and --pair.")
    terminal, config = console(as_json), load_config(config_file)
    ends = [parse_place(end, config, coupler - 1, "--line") for end in line or ()]
    rows = read_placements(table, config.wavelength, config.couplers.count) if table else None
    for note in rows.notes if rows else ():
        terminal.print(f"Warning: {note}", style="yellow")
    fit = twin_option(config, twin)
    with open_session(config, terminal, traffic_log) as session:
        bench = session.bench
        if rows is not None:
            placements = rows.positions
        elif pair:
            placements = shapes.pair(bench, *pair, points)
        elif grid:
            placements = shapes.grid(bench, coupler, points)
            if skipped := shapes.grid_size(bench, coupler, points) - len(placements):
                terminal.print(f"{skipped} points of the grid are not allowed and are left out")
        else:
            placements = shapes.line(bench, coupler, ends[0], ends[1], points)
        reorder = bool(table) and not keep_order
        terminal.print(f"Planning the paths to {len(placements)} placements")
        if dry_run:
            plan = describe_plan(terminal, bench, prepare(bench, placements, reorder))
            return print_json(plan) if as_json else None
        result = experiments.scan(bench, placements, out, reorder=reorder, confirmed=yes, twin=fit)
    extra = _pair_table(terminal, result.run_file, *pair) if pair else {}
    terminal.print(f"Run file: {result.run_file} (measurements: {result.measurements})")
    if as_json:
        print_json({**result.to_dict(), **extra})


def _pair_table(terminal: "Console", path: Path, first: int, second: int) -> dict[str, Any]:
    import numpy as np

    from fca_hw.geometry import with_origin
    from fca_hw.rf.network import s_to_z
    from fca_hw.runs.reading import open_run

    stored = open_run(path)
    observations = stored.observations()
    points = with_origin(np.array([observation.positions for observation in observations]))
    distance = np.linalg.norm(points[:, first] - points[:, second], axis=1)
    measured = np.array([s_to_z(observation.s)[first, second] for observation in observations])
    ideal = stored.config.ideal_twin().mutual_impedance(distance)
    terminal.print(f"distance/mm   measured Z{first},{second}/ohm          ideal/ohm")
    for d, *values in zip(distance, measured, ideal, strict=True):
        terminal.print(
            f"{d * 1e3:11.3f}" + "".join(f"{z.real:11.2f}{z.imag:+8.2f}j" for z in values)
        )
    return {
        "distances_m": distance,
        "mutual_ohm": {"re": measured.real, "im": measured.imag},
        "textbook_ohm": {"re": ideal.real, "im": ideal.imag},
    }
