"""The driver for PI controllers that speak GCS 2: piezo, nanopositioning and motor stages."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import ControllerInfo, StageStatus
from fca_hw.drivers.stages.pi_axes import PiOptions, Survey
from fca_hw.drivers.stages.pi_wire import ABRUPT_STOP, NUMBER, STOPPED, Gcs
from fca_hw.drivers.stages.polled import PolledController
from fca_hw.drivers.stages.rest import Glance
from fca_hw.errors import BenchFault, InputError

_ROUND_TRIP = 0.05  # s from a garbled move to the stop that its read-back draws
_FREE_IT = "Check that it moves freely, then home."
_FAULTS = {
    45: ("homing_failed", "could not reference", _FREE_IT),
    216: ("limit_switch", "ran into a limit switch", _FREE_IT),
    1024: ("stall", "fell behind its target and dropped the servo", _FREE_IT),
}
_OTHER_FAULT = ("controller_fault", "reports an error", "Look it up in its manual, then home.")
_REFUSALS = {
    5: "Home it: the axis is not referenced, or its servo is off.",
    7: "The target is outside its limits: check the axis's origin and direction.",
    8: "The speed is outside its limits: check stages.speed.",
}
_HARMLESS = {1, 2, 3, 15, STOPPED}  # a stop, or a garbled line that it did not run


class PiController(PolledController):
    """Axes have the names that SAI? lists."""

    def __init__(self, settings: Controller) -> None:
        super().__init__(settings)
        self._options = PiOptions(settings)
        self._gcs = Gcs(self._link)
        self._names: tuple[str, ...] = ()
        self._units: dict[str, float] = {}
        self._absolute = False  # its sensors need no reference
        self._model = ""
        self._brakes = False  # it knows HLT, which piezo controllers do not
        self._referenced: tuple[set[str], set[str]] | None = None  # with the servos at that time
        self._own_speeds: dict[str, float] = {}  # as first found, to be put back
        self._speeds: dict[str, float] = {}  # as we have set them
        self._sound: set[str] = set()  # as last seen, so that losing it shows a restart
        self._suspect: set[str] = set()  # since a fault, until homed again
        self._homing: set[str] = set()

    def close(self) -> None:
        for name in self._speeds:
            self._link.interrupt(f"VEL {name} {self._own_speeds[name]:.9g}\n".encode("ascii"))
        super().close()

    def _identify(self) -> ControllerInfo:
        self._gcs = gcs = Gcs(self._link)
        self._sound, self._homing, self._referenced = set(), set(), None
        identity = re.sub(r"[^ -~]", "?", self._agreed(gcs.identity))
        self._model = next(iter(re.findall(r"\b[A-Z]-\d{3}", identity)), "")
        if self._model == "C-885" and self._options.reference in ("FNL", "FPL"):
            raise InputError(
                f"{self._options.table}, options.reference: a C-885 homes only at its reference "
                'switch. Use "reference-switch", and state its place in options.home.'
            )
        gcs.unasked.append(gcs.ask("").error)
        self._brakes = self._agreed(lambda: gcs.ask("HLT").error == STOPPED)
        survey = Survey(self._link, gcs, self._options, self._agreed)
        self._names, self._units, self._absolute = survey.names, survey.units, survey.absolute
        self._own_speeds = survey.speeds | self._own_speeds  # after a lost link, VEL? gives ours
        self._speeds = dict.fromkeys(self._speeds, math.nan)
        axes = {name: survey.axis(name, self._own_speeds.get(name, 0)) for name in self._names}
        gcs.unasked = [error for error in gcs.unasked if abs(error) in _FAULTS]
        return ControllerInfo(
            identity,
            axes,
            watchdog=False,
            names=tuple(field.strip() for field in identity.split(",")[-2:-1]),
            reaction_time=_ROUND_TRIP,
            reads_target_back=True,
        )

    def _read(self) -> StageStatus:
        if self._homing and not self._gcs.ready():
            return replace(self._last, moving=True, homed=self._last.homed - self._suspect)
        positions, moving, sound = self._look()
        lost, self._sound = self._sound - sound, sound
        errors, self._gcs.unasked = self._gcs.unasked, []
        for error in errors:
            if error not in _HARMLESS:
                self._suspect, self._homing = set(self._names), set()  # it names no axis
                kind, cause, remedy = _FAULTS.get(abs(error), _OTHER_FAULT)
                raise self._latch(kind, f"{cause} (error {error}).", remedy)
        if lost - self._homing:
            cause = "has lost its reference or its servo, as after a restart."
            raise self._latch("restarted", cause, "Check its power supply, then home.")
        if self._homing and not moving and not self._stopping:
            if off := self._homing - self._flagged("SVO?"):  # some models end referencing so
                self._switch_on(off)
            self._suspect -= {name for name in self._homing if self._is_home(name, positions[name])}
            self._homing &= self._suspect
        warnings = tuple(f"it could not read a line (error {e})" for e in errors if e != STOPPED)
        return StageStatus(positions, moving, frozenset(sound - self._suspect), warnings)

    def _is_home(self, name: str, position: float) -> bool:
        axis = self._axes[name]
        return abs(position - axis.home) <= axis.resolution + 2 * axis.report_error

    def _glance(self) -> Glance:
        return ({}, True) if self._homing and not self._gcs.ready() else self._look()[:2]

    def _look(self) -> tuple[dict[str, float], bool, set[str]]:
        """Positions, whether anything moves, and the axes that are referenced and under servo."""
        arrived = self._flagged("ONT?")  # before POS?, which is final once this is true
        positions = self._places("POS?")
        servo = self._flagged("SVO?")
        moving = bool(servo - arrived)
        if self._absolute:
            return positions, moving, servo
        # FRF? is one character from homing every axis, so it is asked only after a change.
        zeroed = all(abs(place) <= self._slack(name) for name, place in positions.items())
        known = self._referenced
        if not known or known[1] != servo or self._homing or (zeroed and not moving):
            self._referenced = known = self._flagged("FRF?"), servo
        return positions, moving, servo & known[0]

    def _places(self, query: str) -> dict[str, float]:
        table = self._query(query, NUMBER)
        return {name: float(table[name]) * self._units[name] for name in self._names}

    def _flagged(self, query: str) -> set[str]:
        return {name for name, flag in self._query(query, "[01]").items() if flag == "1"}

    def _query(self, query: str, form: str) -> dict[str, str]:
        for _ in range(3):  # a garbled query is refused like an unknown one
            if table := (answer := self._gcs.ask(query, self._names, form)).table():
                return table
            self._gcs.unasked.append(answer.error)
        raise self._refused(query, answer.error)

    def _move(self, targets: Mapping[str, float], speeds: Mapping[str, float]) -> None:
        for name in targets:
            self._limit_speed(name, speeds[name])
        expected = self._places("MOV?") | dict(targets)
        pairs = (f"{name} {target / self._units[name]:.9f}" for name, target in targets.items())
        taken = self._order("MOV " + " ".join(pairs), "MOV?")
        if any(abs(taken[n] * self._units[n] - to) > self._slack(n) for n, to in expected.items()):
            raise self._misheard("move")

    def _limit_speed(self, name: str, speed: float) -> None:
        if not (own := self._own_speeds.get(name)):
            return
        wanted = min(speed / self._units[name], own)
        if wanted != self._speeds.get(name, own):
            self._speeds[name] = math.nan  # unknown until it is read back
            taken = self._order(f"VEL {name} {wanted:.9g}", "VEL?")[name]
            if not math.isclose(taken, wanted, rel_tol=0.01, abs_tol=1e-3):
                raise self._misheard("speed")
            self._speeds[name] = wanted

    def _home(self, axes: Sequence[str]) -> None:
        self._suspect |= set(axes)
        self._switch_on(set(axes) - self._flagged("SVO?"))
        self._homing |= set(axes)
        if self._absolute:
            homes = {name: self._axes[name].home for name in axes}
            return self._move(homes, dict.fromkeys(axes, math.inf))
        if re.fullmatch(r"E-7(09|12|25|27|53|54)", self._model):  # they reference in open loop
            for name in axes:
                self._order(f"SVO {name} 0")
        self._order(f"{self._options.reference} {' '.join(axes)}")
        moving = self._gcs.moving()
        if any(moving >> k & 1 for k, name in enumerate(self._names) if name not in axes):
            self._sound = set()  # their reference is gone, and not by a restart
            raise self._misheard("homing command")

    def _switch_on(self, names: set[str]) -> None:
        """Close the servo loop, and whatever a model wants before that."""
        if names and self._model in ("E-517", "E-518"):  # else they obey only their front panel
            for channel in range(1, len(self._names) + 1):
                self._order(f"ONL {channel} 1")
        for name in sorted(names):
            if self._model == "C-885":
                self._order(f"EAX {name} 1")
            self._order(f"SVO {name} 1")

    def _order(self, command: str, query: str = "") -> dict[str, float]:
        """Gives the answer to `query`, which goes out with the command to lose no time."""
        line, keys = (f"{command}\n{query}", self._names) if query else (command, None)
        errors: list[int] = []
        while len(errors) < 4:
            answer = self._gcs.ask(line, keys, NUMBER, self._heed_stop)
            # ERR? is 0 too if the command never arrived; the bench then times out and repeats it.
            if not (error := answer.error):
                return {name: float(answer.table()[name]) for name in keys or ()}
            if abs(error) in _FAULTS or (error in errors and error not in _HARMLESS):
                break
            self._link.write(self._stop_bytes())  # part of a garbled line may have run
            if abs(left := self._gcs.ask("").error) in _FAULTS:
                self._gcs.unasked.append(left)
            errors.append(error)
        if abs(error) in _FAULTS:
            self._gcs.unasked.append(error)
        self._referenced = None
        self._read()  # a restart explains more than its refusal does
        raise self._refused(command.split()[0], error)

    def _misheard(self, what: str) -> BenchFault:
        self._link.write(self._stop_bytes())
        cause = f"took another {what} than was sent, and was stopped."
        return self._link.fault("garbled", cause, "Check its cable and baudrate.", transient=True)

    def _refused(self, command: str, error: int) -> BenchFault:
        remedy = _REFUSALS.get(error, "Look the error up in its manual.")
        cause = f"refuses {command} with error {error}."
        return self._link.fault("refused", cause, remedy, transient=error in _HARMLESS)

    def _stop_bytes(self) -> bytes:
        if self._homing and not self._absolute:  # it may then heed nothing else
            return ABRUPT_STOP
        return b"HLT\n" if self._brakes else b"STP\n"

    def _recover(self) -> None:
        self._referenced = None
        self._await_rest(self._glance)
        if set(self._gcs.unasked) - _HARMLESS:
            self._suspect = set(self._names)
        self._gcs.unasked, self._homing, self._sound = [], set(), set()
        self._referenced = None
        self._speeds = dict.fromkeys(self._speeds, math.nan)
