"""What kind of axis a carriage is, and the ramps that it moves by."""

import math
from dataclasses import dataclass

Course = list[tuple[float, float]]  # (time, position) corners, joined by straight lines

_CHORDS = 6  # per ramp; the chords stay within 0.7% of the ramp's length of the parabola


@dataclass(frozen=True)
class Mechanics:
    """One axis, in seconds and metres or radians. The defaults are a small screw stage."""

    travel: float = 0.05
    step: float = 2.5e-6
    max_speed: float = 0.025
    acceleration: float = 0.2
    homing_speed: float = 0.01
    backlash: float = 0.0
    settling: float = 0.0  # how long it rings after a move
    overshoot: float = 0.0  # the first swing of that ringing
    pull_off: float = 0.0  # homing ends this far from the switch
    overtravel: float = 0.01  # share of the travel, from either end of it to the limit
    kind: str = "stepper"  # or "mems"
    rotary: bool = False  # radians take the place of metres
    endless: bool = False  # it has no end stops, and passes its home switch once in every turn
    radius: float = 0.05  # m; turns the `size` of a fault into an angle, if it is rotary


# A ring on a stepper with 3200 microsteps and a 4.5:1 belt.
TURNTABLE = Mechanics(
    travel=math.tau,
    step=math.tau / 14400,
    max_speed=math.radians(90),
    acceleration=math.radians(360),
    homing_speed=math.radians(30),
    rotary=True,
    endless=True,
)


def trapezoid(time: float, start: float, end: float, speed: float, acceleration: float) -> Course:
    """The corners after (time, start) of a move from rest to rest."""
    distance = abs(end - start)
    if distance == 0:
        return []
    peak = min(speed, math.sqrt(distance * acceleration))
    ramp = peak / acceleration
    finish = time + ramp + distance / peak
    reach = math.copysign(peak * ramp / 2, end - start)
    shares = [k / _CHORDS for k in range(_CHORDS + 1)]
    up = [(time + share * ramp, start + share**2 * reach) for share in shares[1:]]
    down = [(finish - share * ramp, end - share**2 * reach) for share in reversed(shares)]
    cruises = finish - time > 2 * ramp * (1 + 1e-6)
    return up + (down if cruises else down[1:])


def braking(time: float, start: float, velocity: float, acceleration: float) -> Course:
    """The corners after (time, start) of slowing to rest."""
    if velocity == 0:
        return []
    ramp = abs(velocity) / acceleration
    shares = [k / _CHORDS for k in range(1, _CHORDS + 1)]
    return [(time + s * ramp, start + velocity * ramp * s * (1 - s / 2)) for s in shares]


def cut_at(course: Course, position: float) -> Course:
    """The course up to where it first reaches `position`; all of it if it never does."""
    for k in range(1, len(course)):
        (t0, x0), (t1, x1) = course[k - 1], course[k]
        if x0 != x1 and min(x0, x1) <= position <= max(x0, x1):
            return [*course[:k], (t0 + (t1 - t0) * (position - x0) / (x1 - x0), position)]
    return course
