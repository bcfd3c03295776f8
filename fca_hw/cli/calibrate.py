"""`fca calibrate` and `fca correct`."""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fca_hw.cli.common import ConfigArgument, JsonOption, TrafficOption, console, print_json
from fca_hw.errors import BenchFault, InputError, Interrupted

if TYPE_CHECKING:
    from rich.console import Console

    from fca_hw.config import Config
    from fca_hw.control.calibrating import CalibrationResult, Calibrator

_KEPT = "The steps so far are kept: `fca calibrate` carries on from there."


def calibrate(
    config_file: ConfigArgument = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Default: vna.calibration, else calibration.json, or rehearsal.json if simulated.",
        ),
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="Use raw Touchstone files, not the analyser."),
    ] = None,
    instrument: Annotated[
        str | None,
        typer.Option(
            metavar="IDENTITY", help="With --from: the analyser, as `fca doctor` names it."
        ),
    ] = None,
    repeat: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STEP", help="Measure a step such as short-2 again, and keep the rest."
        ),
    ] = None,
    restart: Annotated[bool, typer.Option("--restart", help="Drop unfinished steps.")] = False,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Every thru, and every standard twice.")
    ] = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Keep the calibration even if a check fails.")
    ] = False,
    yes: Annotated[
        bool, typer.Option("--yes", help="On the simulated bench: connect each standard unasked.")
    ] = False,
    traffic_log: TrafficOption = None,
    as_json: JsonOption = False,
) -> None:
    """Calibrate step by step with a short, an open, a load and a thru. Nothing moves."""
    from fca_hw.config import load_config, with_values
    from fca_hw.control.calibrating import Calibrator, calibrate_from_files
    from fca_hw.drivers import traffic

    terminal, config = console(as_json), load_config(config_file)
    if folder:
        if repeat or restart or thorough:
            raise InputError("--from takes the files as they are. Replace a file to repeat a step.")
        result = calibrate_from_files(config, folder, out, instrument=instrument, accept=accept)
        return _summarise(terminal, config, result, as_json)
    if instrument:
        raise InputError("--instrument goes with --from; a live analyser names itself.")
    if yes and not config.simulated:
        raise InputError("--yes is for the simulated bench: real standards need an operator.")
    with contextlib.ExitStack() as stack:
        stack.enter_context(traffic.logging_to(traffic_log))
        hands = None
        if config.simulated:
            from fca_sim.bench import SimulatedBench

            terminal.print("The configuration names no hardware, so this is the SIMULATED bench.")
            raw = with_values(config, {"simulation.calibrated": False})
            simulator = stack.enter_context(SimulatedBench(raw))
            calibrator, hands = simulator.calibrator(out, thorough=thorough), simulator.connect
        else:
            calibrator = stack.enter_context(
                contextlib.closing(Calibrator(config, out, thorough=thorough))
            )
        calibrator.connect(restart, repeat or ())
        for line in (f"Analyser: {calibrator.instrument}", *calibrator.notes):
            terminal.print(line)
        try:
            result = _Guide(calibrator, terminal, hands, yes).carry_out(accept)
        except KeyboardInterrupt:
            raise Interrupted(f"Interrupted. {_KEPT}") from None
        except BenchFault as fault:
            anyway = " --accept writes it as it is." * (fault.kind == "bad_calibration")
            raise BenchFault(fault.kind, fault.cause, f"{fault.remedy} {_KEPT}{anyway}") from None
    _summarise(terminal, config, result, as_json)


def correct(
    run_file: Annotated[Path, typer.Argument(metavar="RUN", help="A run file with raw sweeps.")],
    calibration: Annotated[Path, typer.Argument(help="A file that `fca calibrate` wrote.")],
    out: Annotated[Path, typer.Option(metavar="RUN", help="The new run file.")],
    as_json: JsonOption = False,
) -> None:
    """Correct a run's raw sweeps again, with another calibration, into a new run file."""
    from fca_hw.control.recorrecting import correct_run

    run = correct_run(run_file, calibration, out)
    count, terminal = len(run.measurements), console(as_json)
    for warning in run.result["warnings"]:
        terminal.print(warning, style="yellow")
    terminal.print(f"Wrote {count} measurements to {out}. `fca fit` fits the twin to them.")
    if as_json:
        print_json(run.result)


class _Guide:
    """Takes the operator through the steps. `hands` connects things on the simulated bench."""

    def __init__(
        self,
        calibrator: "Calibrator",
        terminal: "Console",
        hands: Callable[[str], None] | None,
        unattended: bool,
    ) -> None:
        self._calibrator, self._terminal = calibrator, terminal
        self._hands, self._unattended = hands, unattended
        self._again: list[str] = []  # steps to measure before the next new one
        self._passed_over: set[tuple[str, ...]] = set()  # problems, by their steps

    def carry_out(self, accept: bool) -> "CalibrationResult":
        calibrator, say = self._calibrator, self._terminal.print
        if not self._unattended:
            say('Enter measures. "repeat STEP" goes back, "skip" ignores a problem, "quit" ends.')
        if self._hands and not self._unattended:
            say('It also connects the right thing. To err, type "open 1" or "loose load 1".')
        self._review(accept)
        while step := calibrator.step(self._again[0]) if self._again else calibrator.next_step:
            number = calibrator.steps.index(step) + 1
            say(f"Step {number} of {len(calibrator.steps)}, {step.name}: {step.instruction}")
            try:
                if self._ready(step.name):
                    calibrator.measure(step)
                    self._again = self._again[1:]
                    self._review(accept)
            except InputError as error:
                if self._unattended:
                    raise
                say(str(error), style="yellow")
        return calibrator.finish(accept)

    def _ready(self, name: str) -> bool:
        """Wait for the operator; False if they asked for something else."""
        line = "\n" if self._unattended else self._read_line()
        word, _, rest = line.strip().lower().partition(" ")
        if not line or word in ("q", "quit"):
            hint = " With --yes the simulated bench needs no operator." * bool(
                self._hands and not line
            )
            raise Interrupted(f"The calibration is not finished. {_KEPT}{hint}")
        if word in ("r", "repeat"):
            self._again.insert(0, self._calibrator.step(rest).name)
        elif word == "skip":
            if not self._again:
                raise InputError("This step is needed; only the repeating of one can be skipped.")
            self._passed_over |= {problem.steps for problem in self._calibrator.report.problems}
            self._again = []
        elif self._hands:
            self._hands(line.strip() or name)
            return True
        elif word:
            raise InputError('Press Enter, or type "repeat STEP", "skip" or "quit".')
        return not word

    def _read_line(self) -> str:
        if sys.stdin and sys.stdin.isatty():
            self._terminal.print("> ", end="")
        return sys.stdin.readline() if sys.stdin else ""

    def _review(self, accept: bool) -> None:
        """Queue the steps of a new problem; drop those that are left once it has gone."""
        problems = [p for p in self._calibrator.report.problems if p.steps not in self._passed_over]
        for problem in [] if self._again else problems:  # half mended, they would only confuse
            self._terminal.print(f"  {problem.text}", style="bold yellow")
        if accept or self._unattended:
            self._passed_over |= {problem.steps for problem in problems}
        elif not problems:
            self._again = []
        elif not self._again:
            self._again = list(problems[0].steps)


def _summarise(
    terminal: "Console", config: "Config", result: "CalibrationResult", as_json: bool
) -> None:
    from fca_hw.rf.network import spell_band

    found = result.calibration
    for label, lines, style in (
        ("ok", found.checks, None),
        ("doubt", result.unchecked, "yellow"),
        ("failed", found.problems, "bold red"),
    ):
        for line in lines:
            terminal.print(f"  {label:<8}{line}", style=style)
    band = f"{spell_band(found.frequencies)} in {len(found.frequencies)} points"
    terminal.print(f"Wrote {result.path}, for {found.port_map}, {band}.", style="bold")
    named = config.vna.calibration
    if not (named and named.resolve() == result.path.resolve()):
        path = result.path.resolve()
        if path.is_relative_to(folder := config.folder.resolve()):
            path = path.relative_to(folder)
        terminal.print(f'To use it, put calibration = "{path.as_posix()}" under [vna].')
    if as_json:
        print_json(
            {
                "status": "complete",
                "calibration_file": result.path,
                "instrument": found.instrument,
                "ports": found.port_map.ports,
                "frequencies_hz": found.frequencies,
                "checks": found.checks,
                "unchecked": result.unchecked,
                "problems": found.problems,
            }
        )
