"""Carries out single legs and homing steps, and watches the stages until they are really done."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from fca_hw.arrays import Real
from fca_hw.control.frame import Frame, Slot
from fca_hw.control.rack import Rack, Readback
from fca_hw.control.signals import Signals
from fca_hw.errors import BenchFault
from fca_hw.mechanism import TURN
from fca_hw.runs.events import Listener, Moving, Note

_POLL = 0.025  # s of bench time between two looks at the stages
_SHORTEST_POLL = 0.001  # s of real time
_IDLE_PATIENCE = 1.0  # s that a controller may call itself idle short of its target
_SPARE_TIME = 3.0  # s on top of each timeout


class Paused(Exception):
    """Motion was asked to pause before it was done."""


class Mover:
    def __init__(
        self, rack: Rack, frame: Frame, signals: Signals, emit: Listener, time_scale: float
    ) -> None:
        self._rack = rack
        self._frame = frame
        self._signals = signals
        self._emit = emit
        self._time_scale = time_scale
        self._warned: tuple[str, ...] = ()
        self.last_motion = time.monotonic()
        self.positions: Real | None = None  # as last read; None while any axis is not homed
        self.coordinates = frame.home  # of the axes at those positions
        self.under_way = False  # motion was commanded, and its end has not been seen
        self.keep: Callable[[Real | None], None] = lambda whereabouts: None  # told of each change
        self._whereabouts: Real | None = None

    @property
    def whereabouts(self) -> Real | None:
        """Coordinates (K, N, 2) that enclose the couplers, if known. At rest there is one."""
        return self._whereabouts

    @whereabouts.setter
    def whereabouts(self, seen: Real | None) -> None:
        before, self._whereabouts = self._whereabouts, seen
        if before is None or seen is None or not np.array_equal(before, seen):
            self.keep(seen)

    def note_rest(self) -> None:
        """After a stop that was confirmed: pin down the axes that still know their place."""
        self.under_way = False
        reading = self._rack.read()  # before any listener can object
        known = (reading.homed | reading.assumed) & (not reading.moving)
        if known.all():
            self.whereabouts = reading.coordinates[None]
        elif self.whereabouts is not None:
            self.whereabouts = np.where(known, reading.coordinates, self.whereabouts)
        self.read()

    def read(self) -> Readback:
        reading = self._rack.read()
        positions = self._frame.mechanism.positions(reading.coordinates)
        self.coordinates = reading.coordinates
        self.positions = positions if reading.homed.all() else None
        if reading.moving:
            self.last_motion = time.monotonic()
        for warning in reading.warnings:
            if warning not in self._warned:
                self._emit(Note("warning", warning))
        self._warned = reading.warnings
        if self.positions is not None:
            self._emit(Moving(positions))
        return reading

    def at_rest(self) -> Real:
        """The coordinates (N, 2), once two readings in a row show the stages still and agree."""
        end = time.monotonic() + _SPARE_TIME
        previous = self._homed(self.read())
        while True:
            late = time.monotonic() > end
            reading = self._homed(self.read())
            still = not (previous.moving or reading.moving)
            if still and self._frame.same(reading.coordinates, previous.coordinates):
                self.whereabouts = reading.coordinates[None]
                return reading.coordinates
            if late:
                raise BenchFault(
                    "restless",
                    "The stages move although they were not told to.",
                    "Check that no other program, knob or joystick drives them.",
                    transient=True,
                )
            previous = reading
            self._wait()

    def leg(self, start: Real, target: Real) -> None:
        """Move between coordinates (N, 2); done means idle and at the target."""
        frame, scale = self._frame, self._frame.mechanism.scale
        distance = np.abs(target - start) * scale
        slots = [(int(n), int(k)) for n, k in np.argwhere(distance > frame.step * scale / 2)]
        if not slots:
            return
        # A controller may share the speed between its axes, or move them one after another.
        seconds = distance.sum() / frame.speed + 2 * frame.speed / frame.acceleration
        margin = 2 * frame.tolerance + frame.step
        low, high = np.minimum(start, target) - margin, np.maximum(start, target) + margin
        self._heed()
        self.whereabouts, self.under_way = np.stack([start, target]), True
        self._rack.start_move(target, slots, frame.speed / scale)
        self.last_motion = time.monotonic()
        end = self._deadline(2 * seconds)
        strayed, nearest = False, float(distance.sum())
        while True:
            self._wait()
            self._heed()
            now = time.monotonic()  # before the reading, so that a slow host is no fault
            gave_up = now - self.last_motion > _IDLE_PATIENCE
            reading = self._homed(self.read())
            if not reading.moving and frame.same(reading.coordinates, target):
                self.last_motion, self.whereabouts = time.monotonic(), target[None]
                self.under_way = False
                return
            outside = (reading.coordinates < low) | (reading.coordinates > high)
            if outside.any() and strayed:  # once can be a garbled report
                anywhere = np.moveaxis(frame.travel, -1, 0)  # until rest is read back
                self.whereabouts = np.where(outside, anywhere, np.stack([start, target]))
                raise BenchFault(
                    "off_path",
                    f"Axis {frame.first_name(outside)} left its planned path.",
                    "Check its cable, its units and that nothing else drives it, then home.",
                )
            strayed = bool(outside.any())
            miss = np.abs(reading.coordinates - target) * scale
            if miss.sum() < nearest - 2 * (frame.tolerance * scale).sum():  # slow, but on its way
                nearest, end = float(miss.sum()), max(end, now + _SPARE_TIME)
            if now > end or (gave_up and not reading.moving):
                raise BenchFault(
                    "not_arrived",
                    f"The move did not end at its target: axis "
                    f"{frame.first_name(miss == miss.max())} is {miss.max() * 1e3:.4g} mm away.",
                    "Check that the stage moves freely, and its speed settings.",
                    transient=True,
                )

    def home(self, group: Sequence[Slot]) -> None:
        self._heed()
        homing = np.zeros(self._frame.home.shape, dtype=bool)
        homing[tuple(np.transpose(group))] = True
        if (seen := self.whereabouts) is not None:
            ends = np.where(self._frame.endless, seen[:1] + TURN, self._frame.home)
            seen = np.concatenate([seen, np.where(homing, ends, seen[:1])])
            self.whereabouts = np.stack([seen.min(axis=0), seen.max(axis=0)])
        self.under_way = True
        self._rack.start_home(group)
        self.last_motion = time.monotonic()
        end = self._deadline(self._rack.homing_time(group))
        while True:
            self._wait()
            self._heed()
            now = time.monotonic()
            gave_up = now - self.last_motion > _IDLE_PATIENCE
            reading = self.read()
            if not reading.moving and reading.homed[homing].all():
                break
            if now > end or (gave_up and not reading.moving):
                raise BenchFault(
                    "homing_failed",
                    f"Homing of axis {self._frame.names[group[0]]} did not finish.",
                    "Check its switch, and that the stage moves freely.",
                )
        self.last_motion, self.under_way = time.monotonic(), False
        if self.whereabouts is not None:
            self.whereabouts = np.where(homing, reading.coordinates, self.whereabouts)

    def _heed(self) -> None:
        self._signals.check()
        if self._signals.paused:
            raise Paused

    def _wait(self) -> None:
        self._signals.sleep(max(_POLL / self._time_scale, _SHORTEST_POLL))

    def _deadline(self, bench_seconds: float) -> float:
        return time.monotonic() + bench_seconds / self._time_scale + _SPARE_TIME

    def _homed(self, reading: Readback) -> Readback:
        if not reading.homed.all():
            raise BenchFault(
                "not_homed",
                f"The position of axis {self._frame.first_name(~reading.homed)} is unknown.",
                "Home the stages.",
            )
        return reading
