"""`fca run`: the closed loop."""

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

    from fca_hw.cli.session import Session
    from fca_hw.runs.reading import Run
    from fca_hw.twin.fit import Fit


def run(
    config_file: ConfigArgument = None,
    out: OutOption = None,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="Carry on with a run or scan that was broken off."),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(metavar="N", help="Replaces loop.budget; with --resume, lets a run go on."),
    ] = None,
    twin: TwinOption = None,
    dry_run: DryRunOption = False,
    yes: YesOption = False,
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the closed loop: measure, fit the twin, optimise, move and verify."""
    from fca_hw.cli.session import open_session
    from fca_hw.cli.summary import print_doubts, print_loop
    from fca_hw.config import load_config, with_values
    from fca_hw.control import experiments
    from fca_hw.control.recording import check_same_setup, new_run_path
    from fca_hw.runs.reading import open_run
    from fca_hw.runs.result import LoopResult

    if resume and out and resume.resolve() != out.resolve():
        raise InputError("--resume carries on in the same run file. Leave out --out.")
    if resume and twin:
        raise InputError("--resume carries on with the twin that the run holds. Leave out --twin.")
    terminal = console(as_json)
    stored = open_run(resume) if resume else None
    config = stored.config if stored and not config_file else load_config(config_file)
    if budget is not None:
        config = with_values(config, {"loop.budget": budget})
    if stored:
        check_same_setup(config, stored)
    else:
        new_run_path(out, "loop")
    fit = twin_option(config, twin)

    extra: dict[str, Any] = {}
    done = experiments.stored_result(stored, config) if stored else None
    if done:
        result = done
        terminal.print(f"{done.run_file} is complete already.")
    else:
        with open_session(config, terminal, traffic_log) as session:
            if dry_run:
                plan = _dry_run(terminal, session, stored, fit)
                return print_json(plan) if as_json else None
            if stored:
                result = experiments.resume(session.bench, stored.path, confirmed=yes)
            else:
                result = experiments.run(session.bench, out, confirmed=yes, twin=fit)
            if world := session.world:
                extra["collisions"] = len(world.collisions)
                if isinstance(result, LoopResult) and not result.track:
                    extra["true_gain_db"] = world.antenna.gain_db(
                        world.true_positions(), loads=result.loads
                    )

    if isinstance(result, LoopResult):
        print_loop(terminal, result, config, extra.get("true_gain_db"))
        if not done:
            extra["picture"] = _picture(terminal, result.run_file)
    for warning in result.warnings:  # they have long scrolled away
        terminal.print(f"Warning: {warning}", style="yellow")
    if "collisions" in extra:
        terminal.print(f"Collisions of the simulator's true positions: {extra['collisions']}")
    terminal.print(f"Run file: {result.run_file} (measurements: {result.measurements})")
    if extra.get("picture"):
        terminal.print(f"Picture:  {extra['picture']}")
    if isinstance(result, LoopResult):
        print_doubts(terminal, result.doubts)
    if as_json:
        print_json({**result.to_dict(), "simulated": config.simulated, **extra})


def _dry_run(
    terminal: "Console", session: "Session", stored: "Run | None", twin: "Fit | None"
) -> dict[str, Any]:
    from fca_hw.cli.summary import describe_plan
    from fca_hw.control.closed_loop import ClosedLoop
    from fca_hw.control.schedule import prepare

    bench = session.bench
    loop = ClosedLoop(bench, given=twin)
    if stored is None:
        schedule, done = loop.survey(), 0
    else:
        planned, done = stored.schedule, len(stored.measurements)
        schedule = prepare(bench, [] if planned is None else planned[done:], reorder=False)
    most = loop.budget + len(bench.config.loop.track) if not stored or stored.kind == "loop" else 0
    return describe_plan(terminal, bench, schedule, max(0, most - done - len(schedule.legs)))


def _picture(terminal: "Console", run_file: Path) -> Path | None:
    """Draw beside the run file, under a name that is free. The run stands without a picture."""
    from fca_hw.runs.figure import save_overview
    from fca_hw.runs.reading import open_run

    path, number = run_file.with_suffix(".png"), 1
    while path.exists():
        number += 1
        path = run_file.with_name(f"{run_file.stem}-{number}.png")
    try:
        save_overview(open_run(run_file), path)
    except InputError as error:
        terminal.print(f"Warning: no picture. {error}", style="yellow")
        return None
    return path
