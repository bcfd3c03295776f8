"""`fca doctor`: is the bench what the configuration says?"""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import (
    USUAL_CONFIG,
    JsonOption,
    TrafficOption,
    YesOption,
    console,
    print_json,
)
from fca_hw.drivers.diagnosis import Diagnosis
from fca_hw.errors import BenchFault

if TYPE_CHECKING:
    from rich.console import Console

_STYLES = {"ok": None, "warning": "yellow", "error": "bold red"}


def doctor(
    config_file: Annotated[
        Path | None,
        typer.Argument(
            metavar="CONFIG", help="TOML file. Default: fca.toml here, else the simulated bench."
        ),
    ] = None,
    repeatability: Annotated[
        bool,
        typer.Option(
            "--repeatability", help="Then MOVE, to test settling, backlash and cable flex."
        ),
    ] = False,
    yes: YesOption = False,
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check ports, stages and analyser against the configuration. Nothing moves unasked."""
    from fca_hw.cli.session import open_session
    from fca_hw.config import load_config
    from fca_hw.control.doctor import examine, serial_ports
    from fca_hw.control.repeatability import check_repeatability
    from fca_hw.drivers import traffic

    out = console(as_json)
    if config_file is None and USUAL_CONFIG.is_file():
        config_file = USUAL_CONFIG
        out.print(f"Checking {config_file}")
    config, ports = load_config(config_file), serial_ports()
    out.print("Serial ports" if ports else "This computer shows no serial port.", style="bold")
    for device, description in ports.items():
        out.print(f"  {device}  {description}")
    with contextlib.ExitStack() as stack:
        stack.enter_context(traffic.logging_to(traffic_log))
        if config.simulated:
            from fca_sim.bench import SimulatedBench

            out.print("The configuration names no hardware, so this is the SIMULATED bench.")
            simulator = stack.enter_context(SimulatedBench(config))
            report = examine(config, simulator.stages, simulator.vna)
        else:
            report = examine(config)
    for subject, findings in report.items():
        _print(out, subject, findings)
    if repeatability:
        findings = [Diagnosis("warning", "It is not tested.", "Mend the errors above first.")]
        if not any(each.level == "error" for found in report.values() for each in found):
            with open_session(config, out, traffic_log) as session:
                findings = check_repeatability(session.bench, confirmed=yes)
        report["repeatability"] = findings
        _print(out, "repeatability", findings)
    rows = [{"subject": subject, **asdict(f)} for subject, found in report.items() for f in found]
    errors = sum(row["level"] == "error" for row in rows)
    warnings = [row for row in rows if row["level"] == "warning"]
    verdict = f"{errors} error{'s' * (errors != 1)} to mend." if errors else "Ready to run."
    if warnings and not errors:
        verdict = f"No errors; {len(warnings)} warning{'s' * (len(warnings) != 1)} above."
        if doubted := {row["subject"] for row in warnings} & {"analyser", "repeatability"}:
            where = " and ".join(sorted(doubted))
            verdict += f" Do not trust a sweep before you have read those under {where}."
    out.print(verdict, style="bold")
    if as_json:
        print_json(
            {
                "status": "fault" if errors else "complete",
                "simulated": config.simulated,
                "serial_ports": ports,
                "findings": rows,
            }
        )
    if errors:
        raise typer.Exit(BenchFault.exit_status)


def _print(out: "Console", subject: str, findings: list[Diagnosis]) -> None:
    out.print(subject[0].upper() + subject[1:], style="bold")
    for finding in findings:
        out.print(f"  {finding.level:<8}{finding.text}", style=_STYLES[finding.level])
        if finding.remedy:
            out.print(f"{'':10}{finding.remedy}")
