"""One physical axis. Its whole motion is laid out ahead, so nothing has to tick."""

import bisect
import math
import threading
from collections.abc import Callable
from typing import Literal, NamedTuple

from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.mechanics import Course, Mechanics, braking, cut_at, trapezoid

__all__ = ["Carriage", "Mechanics", "Trouble"]

Trouble = Literal["stall", "limit"]

_FAULT_SIZE = 0.0025  # of the travel, for lost steps and drift
_DRIFT_MOVES = 10
_RINGING = (1.0, -0.5, 0.25, -0.1, 0.0)
_LONG_HISTORY = 2000


class _Knot(NamedTuple):
    time: float
    counter: float  # what the controller believes
    screw: float  # where the drive is
    position: float  # where the carriage is


class Carriage:
    """An axis in metres from its home switch, with travel from 0 to `mechanics.travel`.

    A rotary axis is in radians. If it is endless, `position` counts the turns and has no limits.
    `counter` is what a controller knows and `position` is the truth. The carriage itself suffers
    the faults stage.stall, stage.limit, stage.lost_steps and stage.drift. Where a method takes
    `at`, that is the simulated time of the command, so that several axes can act as one.
    """

    def __init__(
        self, mechanics: Mechanics, clock: Clock, faults: Faults | None = None, start: float = 0.0
    ) -> None:
        self.mechanics = mechanics
        self.senses_stall = True  # False: the counter runs on, as with a stepper and no encoder
        self.senses_limit = True  # False: it runs into the end stop and slips
        self.target = 0.0  # in the counter's frame
        # A watcher of the path sets this, and is called when it should `take_path`.
        self.on_long_history: Callable[[], None] | None = None
        self._clock = clock
        self._faults = faults or Faults()
        self._lock = threading.RLock()
        self._knots = [_Knot(clock.now(), 0.0, start, start)]
        self._arrival = self._taken = self._knots[0].time
        self._acceleration = mechanics.acceleration
        self._outcome: Trouble | Literal["homed"] | None = None  # takes effect on arrival
        self._trouble: Trouble | None = None
        self._homed = self._homing = False
        self._drift = 0.0
        self._creep: list[float] = []

    @property
    def counter(self) -> float:
        """The position by the steps counted; zero at power-up wherever the carriage is."""
        return self._whole_steps(self._present().counter)

    @property
    def position(self) -> float:
        return self._present().position

    @property
    def from_switch(self) -> float:
        """How far homing would have to go."""
        return self._from_switch(self.position)

    @property
    def velocity(self) -> float:
        """Of the counter."""
        with self._lock:
            return self._slope(self._present().time)

    @property
    def arrival(self) -> float:
        """The simulated time when the latest motion ends."""
        return self._arrival

    @property
    def moving(self) -> bool:
        """The motor is running. Ask this before `counter`, which is final once this is False."""
        return self._present().time < self._arrival

    @property
    def settled(self) -> bool:
        """At rest, and no longer ringing."""
        with self._lock:
            return self._present().time >= self._knots[-1].time

    @property
    def homing(self) -> bool:
        return self.moving and self._homing

    @property
    def homed(self) -> bool:
        """From the end of homing until a restart, a sensed stall or limit, or homing again."""
        self._present()
        return self._homed

    @property
    def trouble(self) -> Trouble | None:
        """What ended a motion early; latched until `clear`."""
        self._present()
        return self._trouble

    def move_to(
        self,
        target: float,
        speed: float,
        acceleration: float | None = None,
        at: float | None = None,
    ) -> None:
        """Ramp to `target` on the counter. A running move is first braked to rest."""
        self._shorten_history()
        with self._lock:
            course = self._brake(at)
            self._acceleration = acceleration or self.mechanics.acceleration
            self.target = self._whole_steps(target)
            speed = min(speed, self.mechanics.max_speed)
            course += trapezoid(*course[-1], self.target, speed, self._acceleration)
            if len(course) > 1:
                self._follow_with_faults(course)

    def home(self, speed: float | None = None, at: float | None = None) -> None:
        """Run to the switch and pull off. The counter then reads the distance from the switch."""
        self._shorten_history()
        with self._lock:
            course = self._brake(at)
            self._acceleration = self.mechanics.acceleration
            switch = self._knots[-1].counter - self._from_switch(self._knots[-1].screw)
            speed = min(speed or self.mechanics.homing_speed, self.mechanics.max_speed)
            for end in (switch, switch + self.mechanics.pull_off):
                course += trapezoid(*course[-1], end, speed, self._acceleration)
            self._follow(course)
            self._homed, self._homing, self._outcome = False, True, "homed"

    def stop(self, at: float | None = None) -> None:
        """Brake to rest. The counter stays right."""
        with self._lock:
            if self._present(at).time < self._arrival:
                self._follow(course := self._brake(at))
                self.target = course[-1][1]

    def halt(self, at: float | None = None) -> None:
        """Stop dead."""
        with self._lock:
            self.target = self._cut(at).counter

    def restart(self) -> None:
        """Lose power: stop dead, and forget the counter, the homing and any trouble."""
        with self._lock:
            self.set_counter(0.0)
            self._homed, self._trouble = False, None

    def set_counter(self, value: float) -> None:
        """Stop dead, and call the present place `value`."""
        with self._lock:
            self._knots.append(self._cut(None)._replace(counter=value))
            self.target = value

    def place(self, position: float) -> None:
        """Lift the carriage to another place, which leaves no path and the counter unchanged."""
        with self._lock:
            self._knots = [self._cut(None)._replace(screw=position, position=position)]
            self._drift, self._creep = 0.0, []

    def clear(self) -> None:
        """Acknowledge `trouble`."""
        self._present()
        self._trouble = None

    def take_path(self, until: float) -> Course:
        """The true (time, position) corners from the last call up to `until`."""
        with self._lock:
            self._present(until)
            last = self._at(until)
            passed = self._index(until)
            path = [(knot.time, knot.position) for knot in (*self._knots[:passed], last)]
            self._knots[:passed] = [last]
            self._taken = until
            return path

    def _shorten_history(self) -> None:
        if not self.on_long_history:
            with self._lock:
                del self._knots[:-100]
        elif len(self._knots) > _LONG_HISTORY:
            self.on_long_history()

    def _from_switch(self, place: float) -> float:
        width = self.mechanics.overtravel * math.tau  # over which the switch stays closed
        return (place + width) % math.tau - width if self.mechanics.endless else place

    def _whole_steps(self, length: float) -> float:
        return round(length / self.mechanics.step) * self.mechanics.step

    def _index(self, time: float) -> int:
        return max(1, bisect.bisect_right(self._knots, time, key=lambda knot: knot.time))

    def _at(self, time: float) -> _Knot:
        k = self._index(time)
        before = self._knots[k - 1]
        if k == len(self._knots) or time <= before.time:
            return before._replace(time=time)
        after = self._knots[k]
        share = (time - before.time) / (after.time - before.time)
        return _Knot(
            time, *(a + share * (b - a) for a, b in zip(before[1:], after[1:], strict=True))
        )

    def _slope(self, time: float) -> float:
        if time >= self._arrival:
            return 0.0
        k = self._index(time)
        before, after = self._knots[k - 1 : k + 1]
        return (after.counter - before.counter) / max(after.time - before.time, 1e-12)

    def _present(self, at: float | None = None) -> _Knot:
        """The state at a time that has not been handed to a watcher, with outcomes applied."""
        with self._lock:
            time = self._clock.now() if at is None else max(at, self._taken)
            if self._outcome and time >= self._arrival:
                self._homed = self._outcome == "homed"
                if self._outcome == "homed":
                    self.target = self.mechanics.pull_off
                    k = self._index(self._arrival)
                    rest = self._knots[k - 1 :]
                    self._knots[k - 1 :] = [knot._replace(counter=self.target) for knot in rest]
                else:
                    self._trouble = self._outcome
                self._outcome = None
            return self._at(time)

    def _cut(self, at: float | None) -> _Knot:
        """Drop all that was to come."""
        knot = self._present(at)
        self._knots[self._index(knot.time) :] = [knot]
        self._arrival, self._outcome, self._homing = min(knot.time, self._arrival), None, False
        return knot

    def _brake(self, at: float | None) -> Course:
        time = self._present(at).time
        velocity, end = self._slope(time), self._knots[-1].counter
        start = self._cut(time).counter
        course = [(time, start), *braking(time, start, velocity, self._acceleration)]
        return cut_at(course, end)  # braking never carries it past the end of the move

    def _follow_with_faults(self, course: Course) -> None:
        start, end = course[0][1], course[-1][1]
        lever = self.mechanics.radius if self.mechanics.rotary else 1.0
        usual_size = _FAULT_SIZE * self.mechanics.travel * lever
        if strike := self._faults.strike("stage.drift"):
            self._creep += [(strike.size or usual_size) / lever / _DRIFT_MOVES] * _DRIFT_MOVES
        if self._creep:
            self._drift += self._creep.pop()
        made = 1.0  # the share of the way that the screw turns
        if strike := self._faults.strike("stage.lost_steps"):
            made = max(0.0, 1 - (strike.size or usual_size) / lever / max(abs(end - start), 1e-15))
        outcome: Trouble | None = None
        if strike := self._faults.strike("stage.stall"):
            if self.senses_stall:
                course, outcome = cut_at(course, _partway(start, end, strike.share)), "stall"
            else:
                made = _partway(0, 1, strike.share)
        elif self.senses_limit and (strike := self._faults.strike("stage.limit")):
            course, outcome = cut_at(course, _partway(start, end, strike.share)), "limit"
        if self.senses_limit:
            limit = self._limits()[end > start] + start - self._knots[-1].screw
            if (shorter := cut_at(course, limit)) is not course:
                course, outcome = shorter, "limit"
        self._follow(course, made)
        self._outcome = outcome

    def _limits(self) -> tuple[float, float]:
        if self.mechanics.endless:
            return -math.inf, math.inf
        travel, spare = self.mechanics.travel, self.mechanics.overtravel
        return -spare * travel, (1 + spare) * travel

    def _follow(self, course: Course, made: float = 1.0) -> None:
        """Lay out the motion of screw and carriage as the counter runs its course."""
        mechanics = self.mechanics
        low, high = self._limits()
        play = mechanics.backlash / 2
        first = knot = self._knots[-1]
        for time, counter in course[1:]:
            screw = min(max(first.screw + made * (counter - first.counter), low), high)
            centre = screw + self._drift
            position = min(max(knot.position, centre - play), centre + play)
            self._knots.append(knot := _Knot(time, counter, screw, position))
        self._arrival = knot.time
        way = knot.position - first.position
        swing = min(max(way, -mechanics.overshoot), mechanics.overshoot)
        if swing and mechanics.settling:
            for k, share in enumerate(_RINGING, 1):
                time = knot.time + mechanics.settling * k / len(_RINGING)
                self._knots.append(knot._replace(time=time, position=knot.position + share * swing))


def _partway(start: float, end: float, share: float) -> float:
    return start + (0.2 + 0.6 * share) * (end - start)
