"""From the analyser's ports to the antenna's terminals: sweep, switch, correct and check."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.calibration.steps import PortMap, Ports
from fca_hw.calibration.terms import Calibration
from fca_hw.config.vna import Route, Vna
from fca_hw.drivers.diagnosis import Diagnosis
from fca_hw.drivers.switches import create_switch
from fca_hw.drivers.vna import correcting, planning
from fca_hw.drivers.vna.base import (
    AnalyserInfo,
    Grid,
    Setup,
    bad_reply,
    check_cancel,
    same_frequencies,
)
from fca_hw.drivers.vna.coverage import CalibrationState, judge_calibration
from fca_hw.drivers.vna.examining import examine
from fca_hw.drivers.vna.fixtures import Fixtures
from fca_hw.drivers.vna.points import interpolated, is_zero_span, wild_points
from fca_hw.drivers.vna.registry import create_analyser
from fca_hw.errors import BenchFault, InputError
from fca_hw.rf.checks import check_sweep
from fca_hw.rf.deembedding import renormalise
from fca_hw.rf.sweep import Sweep

_TRIES_BY_HAND = 3
_STALE_TIME = 0.4  # s for which "finished" has been seen to stay true


@dataclass(frozen=True)
class ChainInfo:
    identity: str
    notes: tuple[str, ...]  # sentences for the operator
    calibration: CalibrationState | None = None


@dataclass(frozen=True, eq=False)
class Acquisition:
    sweep: Sweep  # at the antenna's terminals, in the port order of the wiring
    raw: Sweep | None  # as read, or with a switch as assembled; None if that is `sweep`
    flags: tuple[str, ...]  # reasons for doubt
    paths: Complex | None = (
        None  # (K, P, 2, 2) as read through a switch, in the order of its routes
    )


class MeasurementChain:
    """Measures an antenna with that many `ports` around the carrier `frequency` in hertz.

    `prompt` asks the operator to recable, and returns when that is done. Waits of our own are
    divided by `time_scale`. A `raw` chain is for making a calibration, so it applies none and
    refuses an analyser that does. One thread at a time uses it.
    """

    def __init__(
        self,
        vna: Vna,
        frequency: float,
        ports: int,
        prompt: Callable[[str], None] | None = None,
        time_scale: float = 1.0,
        raw: bool = False,
    ) -> None:
        self.sweep_time = 0.0  # s for one measurement, once connected
        self.calibration: CalibrationState | None = None  # as last seen
        self.applied: Calibration | None = None  # that of vna.calibration, once connected
        self._raw = raw
        self._settings, self._carrier, self._ports = vna, frequency, ports
        self._time_scale = time_scale
        self._analyser = create_analyser(vna)
        self._used = vna.analyser_ports(ports)
        self._switch = create_switch(vna, ports, prompt) if vna.switch else None
        self._fixtures: Fixtures | None = None
        self._info: AnalyserInfo | None = None
        self._grid: Grid | None = None
        self._setup: Setup | None = None  # None unless the instruments are ready
        self._kept = np.empty(0, dtype=bool)  # points of the sweep that the files cover
        self._found: AnalyserInfo | None = None  # before we first changed it
        self._zero_span = False  # its points are then averaged into one
        self._last: Complex | None = None

    @property
    def frequencies(self) -> Real:
        """(P,) of each measurement, in hertz."""
        return self._ready()[0].frequencies[self._kept]

    @property
    def port_map(self) -> PortMap:
        return PortMap.of(self._settings, self._ports, bool(self._info and self._info.one_path))

    def connect(self) -> ChainInfo:
        """Open the instruments and set them up, or raise what stands against measuring."""
        settings, carrier = self._settings, self._carrier
        self._setup = None
        with self._closing_on_error():
            self._fixtures = fixtures = self._fixtures or Fixtures(settings, self._ports)
            notes = _accept(fixtures.check(carrier))
            if not (self._raw or self.applied):
                self.applied = correcting.read_calibration(settings)
            self._info = info = self._same_analyser(self._analyser.connect())
            _accept([planning.check_ports(settings, self._ports, info)])
            _accept(planning.check_frequencies(settings, carrier, info))
            self._grid = planning.choose_grid(settings, carrier, info)
            if self.applied:
                self._grid = correcting.grid_for(self.applied, settings, carrier, self._ports, info)
            if self._raw or self.applied:
                correcting.state_with(settings, self.applied, info.correction)
            self._found = self._found or info
            routes = list(fixtures.routes.values())
            setup = self._prepare(routes[0] if routes else None)
            notes += [*setup.notes, *self._check_setup(setup, fixtures)]
            self.sweep_time = setup.sweep_time
            if self._switch and settings.switch:
                self._switch.connect()
                self.sweep_time = len(routes) * (setup.sweep_time + settings.switch.settle)
        if info.one_path and self._ports > 1 and not self._raw:
            known = self.applied and self.applied.receiver_match is not None
            s22 = "as it was at the calibration" if known else "as zero"
            notes.append(f"The analyser drives port 1 only: S12 is taken as S21, and S22 {s22}.")
        self._setup = setup
        return ChainInfo(info.identity, tuple(notes), self.calibration)

    def measure(self, cancel: threading.Event | None = None) -> Acquisition:
        """A sweep that begins now. One that cannot be right is a transient `BenchFault`."""
        setup, fixtures = self._ready()
        self._setup = None  # whatever cuts this short leaves the link out of step
        frequencies, flags = setup.frequencies[self._kept], list[str]()
        cancel = cancel or threading.Event()
        routes = list(fixtures.routes.values())
        if self._switch and self._switch.joined == routes[-1].ports:
            routes.reverse()  # saves a change of path
        read: dict[Ports, Complex] = {}
        for route in routes:
            self._join(route, cancel)
            read[route.ports] = self._read_path(route, setup, cancel, flags)
        read = read or {self.port_map.paths[0]: self._read(setup, cancel, flags)}
        self._setup = setup
        found = correcting.at_terminals(frequencies, read, self.applied, fixtures, self._carrier)
        flags += found.flags
        if self._info and self._info.one_path and self._ports > 1:
            flags += _judge(Sweep(frequencies, found.sweep.s[:, :1, :1]))
        else:
            flags += _judge(found.sweep)
        paths = np.array([read[pair] for pair in fixtures.routes]) if routes else None
        return Acquisition(found.sweep, found.raw, tuple(dict.fromkeys(flags)), paths)

    def prime(self, cancel: threading.Event) -> None:
        """Take a sweep and drop it, so that a lost trigger shows in the very next one."""
        setup, _ = self._ready()
        self._setup = None
        self._last = np.array(self._analyser.sweep(cancel).s, dtype=complex)
        self._setup = setup

    def ping(self) -> None:
        """Raise if a connected analyser no longer answers, where its driver can ask."""
        if (setup := self._setup) and (ask := getattr(self._analyser, "ping", None)):
            self._setup = None
            ask()
            self._setup = setup

    def read_raw(self, path: Ports, sweeps: int, cancel: threading.Event) -> Complex:
        """(sweeps, P, m, m) as the analyser reads them on one path of `port_map`."""
        setup, fixtures = self._ready()
        self._setup = None
        if routes := list(fixtures.routes.values()):
            self._join(routes[self.port_map.paths.index(path)], cancel)
        flags = list[str]()
        s = np.array([self._read(setup, cancel, flags) for _ in range(sweeps)])
        self._setup = setup
        if doubts := [flag for flag in ("overload", "unlocked") if flag in flags]:
            cause = f"The analyser doubts its own sweep ({doubts[0]})."
            raise BenchFault("bad_sweep", cause, "Lower vna.power, and check its reference.", True)
        if "wild_points" in flags:  # terms made from them would be wrong in every later sweep
            at = self.frequencies[wild_points(self.frequencies, np.abs(s).max(0), self._carrier)]
            where = f" at {planning.in_units(at[0])}" if len(at) else ""
            cause = f"The analyser gave an impossible value{where}."
            raise BenchFault("bad_sweep", cause, "Leave it out with a narrower vna.span.", True)
        return s

    def close(self) -> None:
        """Put the analyser's settings back and release the instruments."""
        self._setup = None
        self._analyser.close()
        if self._switch:
            self._switch.close()

    def diagnose(self) -> list[Diagnosis]:
        """Connect, look and close. No setting changes, and the switch does not move."""
        with contextlib.closing(self):
            return examine(self._analyser, self._switch, self._settings, self._carrier, self._ports)

    @contextlib.contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    def _ready(self) -> tuple[Setup, Fixtures]:
        if self._setup is None:
            self.close()
            self.connect()
        assert self._setup and self._fixtures
        return self._setup, self._fixtures

    def _same_analyser(self, info: AnalyserInfo) -> AnalyserInfo:
        if self._info and info.identity != self._info.identity:
            raise BenchFault(
                "analyser_changed", "Another analyser now answers.", "Check vna.resource."
            )
        return info

    def _prepare(self, route: Route | None) -> Setup:
        """A recalled state may bring its own trigger and format, so all is set again."""
        if route and route.recall:
            if not hasattr(self._analyser, "send"):
                raise InputError(
                    "vna.switch.recall: this driver sends no commands. Remove the key."
                )
            self._analyser.send(route.recall)
        setup = self._analyser.prepare(sorted(self._used), self._grid)
        self._zero_span = is_zero_span(setup.frequencies)
        return replace(setup, frequencies=setup.frequencies[:1]) if self._zero_span else setup

    def _check_setup(self, setup: Setup, fixtures: Fixtures) -> list[str]:
        frequencies, carrier = setup.frequencies, self._carrier
        if not (np.all(np.diff(frequencies) > 0) and planning.resolves(frequencies, carrier)):
            found = Grid(frequencies[0], frequencies[-1], len(frequencies))
            _accept([planning.misses_carrier(str(found), carrier)])
        self._kept = kept = fixtures.covered(frequencies)
        if not (kept.any() and planning.resolves(frequencies[kept], carrier)):
            raise InputError(
                "The files in [vna] do not cover the sweep's points around the carrier. "
                'Measure them over a wider band, or set vna.sweep = "configured".'
            )
        if self.applied:
            with correcting.naming(self._settings):
                self.applied = self.applied.at(frequencies)
        notes = _accept([self._check_calibration(setup).diagnosis(required=False)])
        if not kept.all():
            notes.append(
                f"The files in [vna] cover {kept.sum()} of {len(kept)} points; only those are kept."
            )
        return notes

    def _check_calibration(self, setup: Setup) -> CalibrationState:
        """Judge the analyser's calibration, and refuse it if it must be trusted and is not."""
        assert self._found
        settings = self._settings
        if self._raw or self.applied:
            state = correcting.state_with(settings, self.applied, setup.correction)
        else:
            state = judge_calibration(settings, self._found, setup, setup.frequencies, self._ports)
        self.calibration = state
        if settings.require_correction and not (state.trusted or self._raw):
            raise BenchFault("correction_off", state.text, state.remedy)
        return state

    def _read(self, setup: Setup, cancel: threading.Event, flags: list[str]) -> Complex:
        """(P, m, m) against 50 ohm, in the order of `vna.ports`; wild points as they came."""
        reading = self._analyser.sweep(cancel)
        if self._last is not None and np.array_equal(reading.s, self._last):
            # Noise makes every real sweep differ, so this may be the last one read again.
            check_cancel(cancel, _STALE_TIME / self._time_scale)
            reading = self._analyser.sweep(cancel)
            if np.array_equal(reading.s, self._last):
                flags.append("repeated_sweep")
        s = self._last = np.array(reading.s, dtype=complex)
        if self._zero_span:
            s = s.mean(axis=0, keepdims=True)
        if s.shape != (len(setup.frequencies), len(self._used), len(self._used)):
            raise bad_reply("a sweep", f"an array of shape {s.shape}")
        flags += reading.flags
        if flag := self._check_calibration(replace(setup, correction=reading.correction)).flag:
            flags.append(flag)
        frequencies, given = setup.frequencies[self._kept], s[self._kept]
        if (wild := wild_points(frequencies, given, self._carrier)).any():
            flags.append("wild_points")
        s = interpolated(frequencies, given, wild)
        one_path = self._info and self._info.one_path and len(self._used) > 1
        if one_path:
            s[:, 0, 1], s[:, 1, 1] = s[:, 1, 0], s[:, 0, 0]
        _judge(Sweep(frequencies, s))  # while zeros are still zeros
        if one_path:
            s[:, 1, 1] = 0
        if any(z != 50 for z in setup.references) and not (self._raw or self.applied):
            s = renormalise(s, np.resize(setup.references, len(self._used)))
        s[wild] = given[wild]
        order = np.argsort(np.argsort(self._used))
        return s[:, order[:, None], order]

    def _join(self, route: Route, cancel: threading.Event) -> None:
        assert self._switch and self._settings.switch
        check_cancel(cancel)
        self._switch.join(route)
        check_cancel(cancel, self._settings.switch.settle / self._time_scale)

    def _read_path(
        self, route: Route, setup: Setup, cancel: threading.Event, flags: list[str]
    ) -> Complex:
        """With cables changed by hand, a transient fault must not cost the paths before it."""
        by_hand = self._settings.switch and self._settings.switch.kind == "manual"
        for tries in itertools.count(1):
            try:
                if tries > 1:
                    self._analyser.close()
                    self._same_analyser(self._analyser.connect())
                again = self._prepare(route) if route.recall or tries > 1 else setup
                if not same_frequencies(again.frequencies, setup.frequencies):
                    raise BenchFault(
                        "analyser_settings",
                        f"The sweep for ports {route.ports} has other frequencies than the first.",
                        "Calibrate every path with the same sweep.",
                    )
                return self._read(again, cancel, flags)
            except BenchFault as fault:
                if not (by_hand and fault.transient and tries < _TRIES_BY_HAND):
                    raise
        raise AssertionError("unreachable")


def _judge(sweep: Sweep) -> list[str]:
    """The flags of a sweep that can be kept."""
    findings = check_sweep(sweep)
    if fatal := next((finding for finding in findings if finding.fatal), None):
        raise BenchFault(
            "bad_sweep",
            f"The sweep was refused ({fatal.kind}): {fatal.message}",
            "Check the analyser's calibration, its RF output and the cables.",
            transient=True,
        )
    return [finding.kind for finding in findings]


def _accept(findings: Iterable[Diagnosis]) -> list[str]:
    """Raise the first error; give the warnings as sentences."""
    notes = []
    for finding in findings:
        if finding.level == "error":
            raise InputError(f"{finding.text} {finding.remedy}")
        if finding.level == "warning":
            notes.append(f"{finding.text} {finding.remedy}")
    return notes
