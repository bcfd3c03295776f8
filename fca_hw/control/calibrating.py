"""The guided calibration, for any front end. It needs the analyser only, and nothing moves."""

import contextlib
import os
import shutil
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from fca_hw.arrays import Complex
from fca_hw.calibration import files
from fca_hw.calibration.checks import CheckReport, StepProblem, arms_are_shared, examine
from fca_hw.calibration.folder import RawFolder
from fca_hw.calibration.kit import standards
from fca_hw.calibration.solving import Solver
from fca_hw.calibration.steps import PortMap, Ports, RawStep, Step, list_steps
from fca_hw.calibration.terms import Calibration
from fca_hw.config import Config, ConfigError
from fca_hw.config.vna import Vna
from fca_hw.control.recording import PathLike
from fca_hw.drivers.ownership import owning
from fca_hw.drivers.vna.base import same_frequencies
from fca_hw.drivers.vna.chain import MeasurementChain
from fca_hw.drivers.vna.planning import in_units, resolves
from fca_hw.drivers.vna.registry import driver_name
from fca_hw.errors import BenchFault, InputError
from fca_hw.rf.network import spell_band
from fca_hw.textfile import cannot_write

_SWEEPS = 4  # of each step: their mean is used, and their scatter shows a loose contact
_TRIES = 3
_STALE = 4 * 3600  # s after which earlier steps may have drifted


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """A calibration that has been written."""

    path: Path  # its file
    calibration: Calibration  # its error terms and checks
    unchecked: tuple[str, ...]  # what is not known to hold


class Calibrator:
    """The guided calibration of `fca calibrate`. `with` connects and closes it.

    Have the operator follow `next_step.instruction`, then `measure` that step, until none is
    left; then `finish`. Every step is kept on disk, so a new object carries on where one left off.
    Use it from one thread at a time; any thread may set `cancel`.

    Args:
        config: Names the VNA and the kit.
        out: The calibration file; by default `vna.calibration`, or else calibration.json beside
            the configuration.
        thorough: Ask for every thru, and connect every standard twice.
        vna: For the simulator: replaces [vna].
        time_scale: For the simulator: simulated seconds to one real second.
    """

    def __init__(
        self,
        config: Config,
        out: PathLike | None = None,
        *,
        thorough: bool = False,
        vna: Vna | None = None,
        time_scale: float = 1.0,
    ) -> None:
        self.config, self.path = config, _destination(config, out)
        self.cancel = threading.Event()
        self.notes: list[str] = []  # for the operator, once connected
        self.steps: list[Step] = []  # in order; a switch whose paths differ makes it grow
        self.report = CheckReport()  # on the steps so far
        self._vna, self._thorough = vna or config.vna, thorough
        if self._vna.resource is None:
            problem = "is missing; name the analyser, or use fca_sim.SimulatedBench.calibrator"
            raise ConfigError({"vna.resource": problem})
        _check_switch(self._vna)
        ports = config.wiring.ports(config.couplers.count)
        self._chain = MeasurementChain(
            self._vna, config.frequency, ports, lambda _: None, time_scale, raw=True
        )
        self._journal_path = self.path.with_name(self.path.name + ".steps")
        self._held = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self.connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def instrument(self) -> str:
        return self._journal.instrument

    @property
    def done(self) -> list[Step]:
        """The steps that have been measured."""
        return [step for step in self.steps if step.name in self._journal.raw]

    @property
    def next_step(self) -> Step | None:
        """The first step that has not been measured, if there is one."""
        return next((step for step in self.steps if step.name not in self._journal.raw), None)

    def step(self, name: str) -> Step:
        """The step of that `name`, such as "short-2" or "short 2"."""
        wanted = "-".join(name.lower().split())
        if found := next((step for step in self.steps if step.name == wanted), None):
            return found
        names = ", ".join(step.name for step in self.steps)
        raise InputError(f"There is no step {name[:40]!r}. The steps are: {names}.")

    def connect(self, restart: bool = False, repeat: Sequence[str] = ()) -> None:
        """Open the VNA, and take up an unfinished calibration.

        Args:
            restart: Begin anew instead.
            repeat: Names of steps to measure again. They may be of a finished calibration, whose
                checks then follow.
        """
        self.close()
        self.steps = []
        with contextlib.ExitStack() as held:
            if not self.config.simulated:
                held.enter_context(owning(str(self._vna.resource)))
            held.callback(self._chain.close)
            info, chain = self._chain.connect(), self._chain
            self.notes = list(info.notes)
            if (backup := _backup_name(self.path, info.identity)).suffix != ".previous":
                self.notes.append(
                    f"{self.path} is for another instrument. It will be replaced, and kept as "
                    f"{backup.name}."
                )
            self._standards = standards(self.config.kit, chain.frequencies)
            self._solved: dict[bytes, dict[str, Complex]] = {}
            self._journal = files.Journal(
                info.identity, chain.port_map, chain.frequencies, time.time()
            )
            if self._journal_path.exists() and not restart:
                self._take_up(files.load_journal(self._journal_path), bool(repeat))
            self._list_steps()
            for step in self.done:
                if self._journal.raw[step.name].s.keys() != set(step.paths):  # a damaged file
                    del self._journal.raw[step.name]
            if repeat and not self._journal.raw:
                raise InputError(f"{self._journal_path} holds no step to repeat. Calibrate afresh.")
            if repeat:
                for step in [*map(self.step, repeat), *(s for s in self.steps if s.check)]:
                    self._journal.raw.pop(step.name, None)
            self._judge()
            self._held = held.pop_all()

    def close(self) -> None:
        """Release the VNA."""
        self._held.close()

    def measure(self, step: Step) -> list[StepProblem]:
        """Sweep what the operator has connected.

        Args:
            step: Any earlier sweep of it is replaced.

        Returns:
            All that now looks wrong. Each problem names the steps to repeat.
        """
        self.cancel.clear()
        sweeps = {path: self._sweeps(path) for path in step.paths}
        variances = []
        for path, s in sweeps.items():
            ports = step.ports or self._journal.port_map.driven
            own = [path.index(port) for port in ports if port in path]
            variances.append(np.var(s[:, :, own, own], axis=0, ddof=1).mean())
        mean = {path: s.mean(axis=0) for path, s in sweeps.items()}
        self._journal.raw[step.name] = RawStep(mean, float(np.sqrt(np.mean(variances))))
        files.save_journal(self._journal, self._journal_path)
        self._list_steps()
        self._judge()
        return self.report.problems

    def finish(self, accept: bool = False) -> CalibrationResult:
        """Solve for the error terms, check them, and write the file.

        Args:
            accept: Write it even if a check failed; it then says so.
        """
        if not self.steps:
            raise InputError("Nothing has been measured. Connect first.")
        if step := self.next_step:
            raise InputError(f"The step {step.name} has not been measured. {step.instruction}")
        journal = self._journal
        result = _conclude(
            self._solver(), self.report, accept, self.path, journal.instrument, journal.time
        )
        journal.finished = True
        files.save_journal(journal, self._journal_path)
        return result

    def _take_up(self, earlier: files.Journal, even_if_finished: bool) -> None:
        now = self._journal
        if earlier.finished and not even_if_finished:
            return
        same = (earlier.instrument, earlier.port_map) == (now.instrument, now.port_map)
        if not (same and same_frequencies(earlier.frequencies, now.frequencies)):
            raise InputError(
                f"{self._journal_path} holds steps for another instrument, band or port map. "
                "Restore that set-up, or begin again with --restart."
            )
        self._journal = replace(earlier, finished=False)
        date = time.strftime("%Y-%m-%d %H:%M", time.localtime(earlier.time))
        self.notes.append(f"Carrying on with the calibration begun on {date}.")
        if now.time - earlier.time > _STALE:
            self.notes.append("The analyser may have drifted since; consider beginning again.")

    def _sweeps(self, path: Ports) -> Complex:
        """(sweeps, P, m, m). A glitch on the link must not cost the operator a connection."""
        for _ in range(_TRIES - 1):
            try:
                return self._chain.read_raw(path, _SWEEPS, self.cancel)
            except BenchFault as fault:
                if not fault.transient:
                    raise
        return self._chain.read_raw(path, _SWEEPS, self.cancel)

    def _solver(self) -> Solver:
        """Of the listed steps only, since a thru that has left the list is no longer checked."""
        journal = self._journal
        raw = (
            {step.name: journal.raw[step.name] for step in self.done} if self.steps else journal.raw
        )
        return Solver(journal.port_map, journal.frequencies, self._standards, raw, self._solved)

    def _list_steps(self) -> None:
        every_thru = self._thorough or not arms_are_shared(self._solver())
        names = _cable_names(self.config, self._vna)
        self.steps = list_steps(self._journal.port_map, names, every_thru, self._thorough)
        if self._vna.switch and self._vna.switch.kind == "manual":
            text = "Connect the two cables to the antenna's ports 1 and 2, and load the others."
            self.steps[-1] = replace(self.steps[-1], instruction=text)

    def _judge(self) -> None:
        self.report = examine(self._solver(), self.steps, complete=self.next_step is None)


def calibrate_from_files(
    config: Config,
    folder: PathLike,
    out: PathLike | None = None,
    *,
    instrument: str | None = None,
    accept: bool = False,
) -> CalibrationResult:
    """Calibrate from raw Touchstone files. No instrument is opened.

    Args:
        config: Gives the wiring and the kit.
        folder: Holds the files, named after the steps.
        out: The calibration file, as for `Calibrator`.
        instrument: The VNA's identity, as `fca doctor` prints it.
        accept: Write the file even if a check failed; it then says so.
    """
    path, source, vna = _destination(config, out), RawFolder(Path(folder)), config.vna
    _check_switch(vna)
    port_map = PortMap.of(vna, config.wiring.ports(config.couplers.count))
    names = _cable_names(config, vna)
    raw = source.read(port_map, list_steps(port_map, names, True, True))
    if port_map.paths == ((1, 2),) and not vna.switch and "thru-1-2" in raw:
        silent = float(np.abs(raw["thru-1-2"].s[1, 2][:, 0, 1]).max()) < 2e-10  # some write -200 dB
        port_map = replace(port_map, one_path=silent or driver_name(vna).startswith("nanovna"))
    steps = list_steps(port_map, names, True, True)
    raw = source.read(port_map, steps)

    def require(needed: list[Step]) -> None:
        for step in needed:
            if step.ports and not step.check and step.name not in raw:
                raise source.missing(port_map, step)

    require(list_steps(port_map, names))
    frequencies = source.frequencies
    if not resolves(frequencies, config.frequency):
        raise InputError(
            f"The files in {folder} are of another band or too few points: "
            f"{spell_band(frequencies)} in {len(frequencies)}, with none at or near the carrier of "
            f"{in_units(config.frequency)}. Measure them around it."
        )
    solver = Solver(port_map, frequencies, standards(config.kit, frequencies), raw)
    if not arms_are_shared(solver):
        require(steps)
    report = examine(solver, steps, complete=True)
    result = _conclude(solver, report, accept, path, instrument, time.time())
    unused = (f"{file} is named after no step, and was not used." for file in source.unused)
    return replace(result, unchecked=(*result.unchecked, *unused))


def _conclude(
    solver: Solver,
    report: CheckReport,
    accept: bool,
    path: Path,
    instrument: str | None,
    began: float,
) -> CalibrationResult:
    problems = tuple(problem.text for problem in report.problems)
    if problems and not accept:
        steps = ", ".join(dict.fromkeys(name for each in report.problems for name in each.steps))
        raise BenchFault(
            "bad_calibration", " ".join(problems), f"Nothing was written. Steps to repeat: {steps}."
        )
    with np.errstate(all="ignore"):
        found = solver.calibration()
    if not (np.isfinite([found.tracking, found.match]).all() and found.tracking.all()):
        raise BenchFault("bad_calibration", "These sweeps give no calibration.", "Repeat them.")
    doubts = list(report.unchecked)
    if solver.port_map.commands and solver.port_map.ports > 2 and found.idle_loads is None:
        doubts.append("The idle loads were not measured, so vna.switch.idle_loads applies.")
    if solver.port_map.one_path and found.receiver_match is None:
        doubts.append("The antennas were not measured both ways round, so S22 is taken as zero.")
    found = replace(found, instrument=instrument, time=began)
    found = replace(found, checks=tuple(report.passed), problems=problems, doubts=tuple(doubts))
    if path.exists():
        previous = _backup_name(path, instrument)
        try:
            shutil.copyfile(path, previous)
        except OSError as error:
            raise cannot_write(previous, error) from None
    files.save_calibration(found, path, overwrite=True)
    return CalibrationResult(path, found, found.doubts)


def _backup_name(path: Path, instrument: str | None) -> Path:
    """Another instrument's gets a name of its own, so that no rehearsal costs a real one."""
    with contextlib.suppress(InputError):
        if (older := files.load_calibration(path)).instrument != instrument:
            made = time.strftime("%Y%m%d-%H%M%S", time.localtime(older.time))
            return path.with_name(f"{path.name}.{made}")
    return path.with_name(f"{path.name}.previous")


def _destination(config: Config, out: PathLike | None) -> Path:
    """Refuse now what could not be written after an hour's work."""
    path = Path(out or config.vna.calibration or config.folder / "calibration.json")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(
            f"Cannot write {path}: its folder is missing or read-only. Choose another."
        )
    if path.exists() and not files.is_calibration_file(path):
        raise InputError(f"{path} exists and is no calibration file. Choose another name.")
    return path


def _check_switch(vna: Vna) -> None:
    if key := vna.switch and vna.switch.own_correction():
        problem = "would correct the switch a second time; remove it to use `fca calibrate`"
        raise ConfigError({f"vna.switch.{key}": problem})


def _cable_names(config: Config, vna: Vna) -> list[str]:
    count = config.wiring.antenna_ports(config.couplers.count)
    if vna.switch and vna.switch.kind == "manual":
        return [f"the cable from analyser port {socket}" for socket in vna.analyser_ports(count)]
    ends = ["the active element", *(f"coupler {n}" for n in range(1, count)), "the receiver"]
    return [f"the cable to {end}" for end in ends]
