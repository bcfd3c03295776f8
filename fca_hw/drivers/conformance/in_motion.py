"""Checks that home axes and move them within the quarter of their travel next to home.

Each docstring is the line that the user sees.
"""

import time
from dataclasses import replace

import fca_protocol as wire
from fca_hw.drivers.conformance.probe import POLL, Hiccup, Probe, expect
from fca_protocol import Command, Fault, Result

_WATCHDOG = 0.2  # s
_CREEP_TIME = 8.0  # s that a slow move would take, were it not stopped
_FASTEST = 0xFFFF_FFFF


def _movable(probe: Probe) -> list[int]:
    return probe.chosen or list(range(len(probe.axes)))


def _place(axis: wire.Axis, share: float) -> int:
    """This share of the way from home to the far end."""
    far = max(axis.minimum, axis.maximum, key=lambda end: abs(end - axis.home))
    if axis.kind == wire.Kind.ENDLESS:
        far = axis.home + round(360e9 / axis.step_pm)  # one turn
    return axis.home + round(share * (far - axis.home))


def _home(probe: Probe, n: int) -> None:
    axis, started = probe.axes[n], probe.ask(Command.HOME, bytes([1 << n]))
    expect(not (started.homed & started.moving) >> n & 1, f"axis {n + 1} is homed while homing")
    status = probe.until_rest(1.5 * (axis.maximum - axis.minimum) / axis.homing_speed + 10)
    expect(not status.faults, f"homing axis {n + 1} latched the faults {status.faults:#04x}")
    expect(status.homed >> n & 1, f"axis {n + 1} is not homed after homing")
    expect(status.positions[n] == axis.home, f"axis {n + 1} is not at its home after homing")


def _go(probe: Probe, shares: dict[int, float], back: int = 0) -> wire.Request:
    """A whole move at top speed, to `back` steps short of each place. Other axes must stay."""
    before, seconds = probe.status(), 0.0
    wanted = list(before.positions)
    for n, share in shares.items():
        axis = probe.axes[n]
        place = _place(axis, share)
        wanted[n] = place - min(max(place - axis.home, -back), back)
        seconds += abs(wanted[n] - before.positions[n]) / axis.max_speed
    order = wire.Move({n: (wanted[n], _FASTEST) for n in shares})
    move = probe.request(Command.MOVE, order.encode())
    probe.send(move)
    status = probe.until_rest(2 * seconds)
    expect(not status.faults, f"a move latched the faults {status.faults:#04x}")
    expect(list(status.positions) == wanted, f"it rests at {list(status.positions)}, not {wanted}")
    return move


class _Creep:
    """A slow move of the first axis, from home."""

    def __init__(self, probe: Probe, watchdog: float | None = None) -> None:
        self.n = _movable(probe)[0]
        self.axis = axis = probe.axes[self.n]
        self.target = _place(axis, 0.25)
        self.speed = min(max(1, int(abs(self.target - axis.home) / _CREEP_TIME)), axis.max_speed)
        _go(probe, {self.n: 0})
        if watchdog:
            probe.begin(round(watchdog * 1e3))
        body = wire.Move({self.n: (self.target, self.speed)}).encode()
        self.request = probe.request(Command.MOVE, body)
        self.began = time.monotonic()
        expect(probe.send(self.request).moving >> self.n & 1, "it is not moving after MOVE")

    def made(self, status: wire.Status) -> int:
        return abs(status.positions[self.n] - self.axis.home)

    def expect_stopped(self, status: wire.Status, fault: Fault) -> None:
        expect(status.faults == fault, f"the faults are {status.faults:#04x}, not {fault.name}")
        expect(status.positions[self.n] != self.target, "the move ran to its end")
        expect(status.homed >> self.n & 1, "the axis is no longer homed")


def homing(probe: Probe) -> None:
    """HOME ends with the axis homed and at its home"""
    for n in _movable(probe):
        _home(probe, n)


def moves(probe: Probe) -> None:
    """MOVE ends exactly at its targets, and moves only the axes it names"""
    movable = _movable(probe)
    _go(probe, {n: 0.01 + 0.002 * n for n in movable})
    for back in (0, 0, 1):  # no way at all, and a single step
        _go(probe, {movable[-1]: 0.005}, back)
    _go(probe, dict.fromkeys(movable, 0))


def speed(probe: Probe) -> None:
    """An axis is no faster than it was told"""
    creep = _Creep(probe)
    enough = creep.speed // 4 + 1
    status = probe.until(lambda now: creep.made(now) >= enough, 1.0, "the position stands still")
    allowed = 1.1 * creep.speed * (time.monotonic() - creep.began + 0.02) + 1
    expect(creep.made(status) <= allowed, f"it went faster than {creep.speed} steps/s")


def soft_limits(probe: Probe) -> None:
    """A target outside the travel refuses the whole MOVE"""
    movable, before = _movable(probe), probe.status()
    # At one step a second, a controller that accepts one is stopped before it does harm.
    others = {n: (_place(probe.axes[n], 0.1), 1) for n in movable}
    for n in movable:
        for target in (probe.axes[n].minimum - 1, probe.axes[n].maximum + 1):
            if -(2**31) <= target < 2**31:
                body = wire.Move(others | {n: (target, 1)}).encode()
                status = probe.ask(Command.MOVE, body, Result.OUT_OF_RANGE)
                expect(not status.moving and status.positions == before.positions, "it moved")


def bad_motion(probe: Probe) -> None:
    """A malformed HOME or MOVE is refused"""
    n, count = _movable(probe)[0], len(probe.axes)
    target = _place(probe.axes[n], 0.1)
    good = wire.Move({n: (target, 1)}).encode()
    homes = [b"", b"\0", bytes([1 << n, 0])]
    moves = [b"", b"\0", good[:-1], good + b"\0", wire.Move({n: (target, 0)}).encode()]
    if count < wire.MAX_AXES:
        homes.append(bytes([1 << count]))
        moves.append(wire.Move({count: (0, 1)}).encode())
    for command, bodies in ((Command.HOME, homes), (Command.MOVE, moves)):
        for body in bodies:
            expect(not probe.ask(command, body, Result.BAD_ARGUMENT).moving, "it moved")


def moves_once(probe: Probe) -> None:
    """A repeated MOVE moves once, even when it comes late"""
    old = _go(probe, {_movable(probe)[0]: 0.005})
    creep = _Creep(probe)
    probe.send(creep.request)
    probe.stop()
    probe.clear()
    for request in (creep.request, old):
        expect(not probe.send(request, Result.STALE).moving, "an old MOVE moved it again")


def busy(probe: Probe) -> None:
    """A moving axis takes no other order"""
    creep = _Creep(probe)
    probe.ask(Command.MOVE, creep.request.body, Result.BUSY)
    status = probe.ask(Command.HOME, bytes([1 << creep.n]), Result.BUSY)
    status = probe.ask(Command.CLEAR, bytes([status.latch_count]), Result.BUSY)
    expect(status.moving and not status.faults, "a refused order ended the move")


def stop(probe: Probe) -> None:
    """STOP ends a move, keeps the position, and bars motion until CLEAR"""
    creep = _Creep(probe)
    probe.until(creep.made, 1.0, "the position stands still")
    probe.stop()
    creep.expect_stopped(probe.until_rest(_CREEP_TIME), Fault.STOPPED)
    probe.ask(Command.MOVE, creep.request.body, Result.LATCHED)
    expect(not probe.ask(Command.HOME, bytes([1 << creep.n]), Result.LATCHED).moving, "it moved")
    probe.clear()
    _go(probe, {creep.n: 0})


def takeover(probe: Probe) -> None:
    """A new session stops what the old one had started"""
    creep = _Creep(probe)
    probe.begin()
    creep.expect_stopped(probe.until_rest(_CREEP_TIME), Fault.STOPPED)


def watchdog_fed(probe: Probe) -> None:
    """Polling keeps the watchdog quiet"""
    creep = _Creep(probe, _WATCHDOG)
    while (status := probe.status()).moving and creep.made(status) <= 2 * _WATCHDOG * creep.speed:
        expect(time.monotonic() < creep.began + 2 * _CREEP_TIME, "the position stands still")
        time.sleep(POLL)
    if status.faults:
        raise Hiccup(f"it latched the faults {status.faults:#04x} although it was polled")


def watchdog(probe: Probe) -> None:
    """Silence stops motion in time, whatever other sessions send"""
    for silence in (2.5 * _WATCHDOG, 0.0):
        creep = _Creep(probe, _WATCHDOG)
        # The way made is the controller's own clock, which no delay on this side can falsify.
        allowed = 1.5 * _WATCHDOG * creep.speed + 2
        if creep.axis.acceleration:
            allowed += creep.speed**2 / (2 * creep.axis.acceleration)
        foreign = replace(creep.request, command=Command.STATUS, session=0, body=b"")
        time.sleep(silence)
        while True:
            status = probe.send(foreign, Result.WRONG_SESSION)
            if creep.made(status) > allowed:
                seconds = creep.made(status) / creep.speed
                raise Hiccup(f"it moved for {seconds:.2f} s with a watchdog of {_WATCHDOG} s")
            if not status.moving:
                break
            expect(time.monotonic() < creep.began + 2 * _CREEP_TIME, "it does not come to rest")
            time.sleep(POLL)
        creep.expect_stopped(status, Fault.WATCHDOG)
        probe.reset()


def stopped_homing(probe: Probe) -> None:
    """STOP ends homing, and an axis that is not homed refuses MOVE"""
    n = _movable(probe)[0]
    move = _go(probe, {n: 0.05})
    home, halt = probe.request(Command.HOME, bytes([1 << n])), wire.Request(Command.STOP, 0, 0)
    probe.link.write(home.encode() + halt.encode())
    probe.reply_to(home)
    probe.reply_to(halt)
    probe.clear()
    if probe.status().homed >> n & 1:
        raise Hiccup("the axis counts as homed although its homing was stopped")
    probe.ask(Command.MOVE, move.body, Result.NOT_HOMED)
    _home(probe, n)


def assumed_position(probe: Probe) -> None:
    """ASSUME, if it is served, moves nothing and lasts only for its session"""
    n = _movable(probe)[0]
    axis, probing = probe.axes[n], probe.request(Command.ASSUME)
    if probe.exchange(probing, None).result == Result.UNKNOWN_COMMAND:
        return
    _go(probe, {n: 0.02})
    body = wire.Assume({n: (told := _place(axis, 0.01))}).encode()  # so it cannot pass its home
    if axis.kind == wire.Kind.MEMS_DRIVE:
        probe.ask(Command.ASSUME, body, Result.BAD_ARGUMENT)
        return
    status = probe.ask(Command.ASSUME, body)
    expect(not status.moving and status.positions[n] == told, "it did not take the position")
    _go(probe, {n: 0})
    probe.begin()
    expect(not probe.status().homed >> n & 1, "a new session finds the axis homed")
    _home(probe, n)


FIRST = (homing,)  # the others cannot run unless this passes
CHECKS = (
    moves,
    speed,
    soft_limits,
    bad_motion,
    moves_once,
    busy,
    stop,
    takeover,
    watchdog_fed,
    watchdog,
    stopped_homing,
    assumed_position,
)
