"""Moves a GRBL machine.

Every move is a jog, so no override that another program has left applies to it, and a stop drops it
without losing the position.

GRBL has no flag for "homed". We keep one in its modal spindle speed, which every reset
clears. That exposes a restart whose banner was missed, and an unlock without homing.
"""

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.base import ControllerInfo, StageStatus
from fca_hw.drivers.stages.grbl import messages
from fca_hw.drivers.stages.grbl.dialogue import RESET, STOP, Dialogue, Upset
from fca_hw.drivers.stages.grbl.homing import HomingCycle
from fca_hw.drivers.stages.grbl.jogging import Jogger
from fca_hw.drivers.stages.grbl.machine import Machine, survey
from fca_hw.drivers.stages.grbl.messages import StatusReport
from fca_hw.drivers.stages.grbl.options import read_options
from fca_hw.drivers.stages.grbl.readout import Readout
from fca_hw.drivers.stages.polled import PolledController
from fca_hw.drivers.stages.rest import Glance
from fca_hw.errors import BenchFault

_POLL = 0.2  # s between reports in motion; more disturb the stepping of an 8-bit processor
_FAST_POLL = 0.05  # s, for grblHAL and FluidNC
# s from a report that is due to braking: three looks of the bench, the line, steps computed ahead
_LAG = 0.16
_CANCELLED_AFTER = 0.5  # s at rest on the way, after which somebody must have cancelled the jog
_TRIES = 6  # at a step that alarms and banners break into


class GrblController(PolledController):
    """Axes are named "X", "Y", "Z" and so on."""

    _machine: Machine
    _readout: Readout
    _jogger: Jogger

    def __init__(self, settings: Controller) -> None:
        super().__init__(settings)
        self._options = read_options(settings)
        self._talk = Dialogue(self._link)
        self._homed: frozenset[str] = frozenset()
        self._cycle: HomingCycle | None = None
        self._lifted = False  # its soft limits are to be switched on again
        self._locked = False  # it stays in Alarm until its other axes are homed too
        self._poll = self._next_poll = 0.0
        self._last_motion = 0.0

    def status(self) -> StageStatus:
        if self._fault:
            raise self._fault
        with self._watching():
            if self._cycle and not self._finish_homing(self._cycle):
                return replace(self._last, moving=True, homed=self._homed)
            if self._last.moving and time.monotonic() < self._next_poll:
                self._talk.heard()  # many reports a second disturb the stepping
                return self._last
            self._next_poll = time.monotonic() + self._poll
            status = super().status()
        self._check_cancelled(status)
        return status

    def recover(self) -> None:
        super().recover()
        self._next_poll = 0.0
        self._jogger.forget()

    def assume(self, positions: Mapping[str, float]) -> None:
        """Unlock it and take these places on trust, unmarked, so that it can be driven home."""
        self._ready()
        with self._watching():
            if self._jogger.soft_limits:  # they would count from where it restarted
                self._set_soft_limits(False)
            self._readout.shift = {}
            counted = self._place()
            self._unlock_and_mark(frozenset())
            for name, place in positions.items():
                step = self._axis(name).resolution
                self._readout.shift[name] = round((place - counted[name]) / step) * step
            self._homed, self._span = frozenset(positions), {}
        self.status()

    def close(self) -> None:
        # Left in a hold, it would answer no other program, nor tell the next that it is homed.
        if self._link.is_open and self._stopping and not self._talk.mute:
            with contextlib.suppress(BenchFault):
                self.recover()
        if self._link.is_open and self._lifted and not self._talk.mute:
            with contextlib.suppress(BenchFault, Upset):
                self._set_soft_limits(True)
        super().close()

    def _await_boot(self) -> None:
        self._talk = Dialogue(self._link)
        self._talk.await_banner(self._link.boot_time)

    def _set_soft_limits(self, on: bool) -> None:
        if not self._options.lifts_soft_limits:
            cause, remedy = "has soft limits on.", "Set options.lift_soft_limits, or home it."
            raise self._link.fault("refused", cause, remedy)
        self._lifted = True  # until it is seen to be otherwise
        before = self._setting("$$", "$")
        self._talk.ask(f"$20={on:d}")
        after = self._setting("$$", "$")
        changed = [line for line in after if line not in before and not line.startswith("$20=")]
        if changed or not any(line.startswith(f"$20={on:d}") for line in after):
            cause = f"took $20={on:d} for {changed[0] if changed else 'nothing'}."
            remedy = "Correct its settings with a G-code sender, and check its cable."
            raise self._link.fault("settings_differ", cause, remedy)
        self._jogger.soft_limits, self._lifted = on, not on

    def _identify(self) -> ControllerInfo:
        talk = self._talk
        self._homed, self._cycle, self._locked, self._next_poll = frozenset(), None, False, 0.0
        for _ in range(_TRIES):
            talk.forget()
            with contextlib.suppress(Upset):
                return self._greet()
        raise self._restless()

    def _greet(self) -> ControllerInfo:
        talk, options = self._talk, self._options
        self._make_ready()
        # A bare line feed would run half a line that was left behind. This spoils it instead.
        talk.ask("$G", "[GC:")
        report = self._agreed(lambda: replace(talk.report(), offset=None))
        report = replace(report, offset=talk.offset or talk.work_offset())
        self._machine = machine = survey(
            self._link, self._setting, report, options.by_hand, options.ranges
        )
        self._readout = readout = Readout(talk, machine, report, self._agreed)
        if report.state == "Idle":
            self._homed = self._agreed(readout.marked)
        if self._homed:
            self._unlock_and_mark(self._homed)  # another program may have changed the modes
        self._jogger = Jogger(self._link, talk, machine, readout)
        stock = machine.firmware == "GRBL"
        self._poll = (_POLL if stock else _FAST_POLL) if options.poll is None else options.poll
        # A program that was killed while they were lifted has left them off.
        endless = any(axis.endless for axis in machine.axes.values())
        self._lifted = options.lifts_soft_limits and not (machine.soft_limits or endless) and stock
        self._lifted &= machine.can_home
        timeout = self._settings.timeout
        may_roam = options.lifts_soft_limits or not machine.soft_limits
        return ControllerInfo(
            machine.identity,
            machine.axes,
            watchdog=False,
            homes_together=options.by_hand or not machine.homes_singly,
            notes=machine.notes,
            can_home=machine.can_home or options.by_hand,
            has_switches=not options.by_hand,
            names=machine.names,
            naming="Give it a name once from any G-code sender, such as $I=LEFT.",
            errors=machine.errors,
            can_assume=stock and machine.can_home and may_roam and not options.by_hand,
            reaction_time=0.0 if self._jogger.proves_targets else self._poll + _LAG,
            stray_homing={  # see `Dialogue.ask`
                name: 2 * timeout * min(machine.seek * machine.unit(name) / 60, axis.max_speed)
                for name, axis in machine.axes.items()
                if machine.can_home
            },
        )

    def _setting(self, command: str, begins: str) -> tuple[str, ...]:
        def ask() -> tuple[str, ...]:
            if (answer := self._talk.ask(command, begins)).error:  # it may only have been garbled
                answer = self._talk.ask(command, begins)
            return () if answer.error else answer.lines

        return self._agreed(ask)

    def _read(self) -> StageStatus:
        report = self._readout.report()
        state = report.state
        if state == "Door" or (state in ("Hold", "Sleep", "Check") and not self._stopping):
            cause = f"was put into the state {state} from outside."
            raise self._latch("stopped", cause, "Check its door and hold inputs before you go on.")
        if state == "Alarm" and self._homed and not self._locked:
            self._homed = frozenset()
            cause = "has locked itself, so its positions are unknown."
            raise self._latch("restarted", cause, "Check its power and its switches, then home.")
        # $G is one character from $H, so it is asked only where a restart could hide.
        if (
            state == "Idle"
            and self._marked
            and self._readout.at_zero(report)
            and not self._stopping
        ):
            self._check_mark()
        return StageStatus(self._readout.positions(report), report.moving, self._homed)

    @property
    def _marked(self) -> frozenset[str]:
        """The axes that the mark should name: those that are homed, not merely assumed."""
        return frozenset() if self._readout.shift else self._homed

    def _check_mark(self) -> None:
        try:
            if self._homed in (self._readout.marked(self._heed_stop) for _ in range(3)):
                return
        except BenchFault:
            if self._stopping:
                return
            raise
        self._homed = frozenset()
        raise self._restarted()

    def _check_cancelled(self, status: StageStatus) -> None:
        """The hold button ends a jog in Idle. That must not pass for a slip worth another try."""
        on_the_way = any(
            low + self._slack(name) < status.positions[name] < high - self._slack(name)
            for name, (low, high) in self._span.items()
        )
        if status.moving or self._stopping or not on_the_way:
            self._last_motion = time.monotonic()
        elif time.monotonic() - self._last_motion > _CANCELLED_AFTER:
            cause = "ended a move early, as when its hold button is pressed."
            raise self._latch("stopped", cause, "Find out why before you go on.")

    def _move(self, targets: Mapping[str, float], speeds: Mapping[str, float]) -> None:
        with self._watching():
            self._jogger.start(targets, speeds, self._heed_stop)
        self._next_poll, self._last_motion = 0.0, time.monotonic()

    def _home(self, axes: Sequence[str]) -> None:
        machine = self._machine
        if self._options.by_hand:
            return self._take_as_home(axes)
        if not machine.can_home:
            remedy = 'Set $22=1; without switches, park by hand and set options.homing = "by-hand".'
            raise self._link.fault("homing_disabled", "has homing switched off.", remedy)
        self._homed = self._marked - set(axes if machine.homes_singly else self._axes)
        self._readout.shift = {}
        self._jogger.forget()
        with self._watching():
            if self._lifted:
                self._set_soft_limits(True)
            self._cycle = HomingCycle(self._link, self._talk, machine, axes, self._poll)
            self._cycle.advance(self._heed_stop)

    def _take_as_home(self, axes: Sequence[str]) -> None:
        if self._homed >= set(axes):
            return self._move(
                dict.fromkeys(axes, 0.0), {name: self._axes[name].max_speed for name in axes}
            )
        if not (zeroed := self._at_home(self._last.positions)) >= set(axes):
            cause = "has moved since it was switched on, and has no switches to find home by."
            remedy = "Switch it off, park its couplers by hand, and switch it on again."
            raise self._link.fault("homing_failed", cause, remedy)
        with self._watching():
            self._unlock_and_mark(zeroed)

    def _finish_homing(self, cycle: HomingCycle) -> bool:
        if self._stopping or not cycle.advance(self._heed_stop):
            return False
        # An aborted $H is answered with ok as well, so only state and position can tell.
        self._cycle = None
        self._await_rest(lambda: ({}, self._readout.report().moving))
        found = self._place()
        if lost := [name for name in cycle.axes if name not in self._at_home(found)]:
            axis = self._axes[lost[0]]
            raise self._latch(
                "homing_failed",
                f"ended homing with axis {lost[0]} at {axis.show(found[lost[0]])}, where its "
                f"settings give {axis.show(axis.home)}.",
                "Check that the axis is in the firmware's homing cycle.",
            )
        if not self._machine.homes_singly and self._readout.report().state != "Idle":
            raise self._latch("homing_failed", "is still locked after homing.", "Home again.")
        gained = set(cycle.axes) if self._machine.homes_singly else self._at_home(found)
        self._unlock_and_mark(self._homed | gained)
        self._next_poll = 0.0
        return True

    def _place(self) -> dict[str, float]:
        return self._agreed(lambda: self._readout.positions(self._readout.report()))

    def _at_home(self, positions: Mapping[str, float]) -> frozenset[str]:
        return frozenset(
            name
            for name, axis in self._axes.items()
            if abs(positions[name] - axis.home) <= 1.5 * axis.resolution + axis.report_error
        )

    def _unlock_and_mark(self, homed: frozenset[str]) -> None:
        # Axes that carry nothing are never homed singly, and would keep it locked.
        if self._readout.report().state == "Alarm":
            self._talk.ask("$X")
        self._locked = self._readout.report().state == "Alarm"
        if not self._locked and not self._readout.mark(homed):
            cause = "does not keep its modes, so a restart could go unnoticed."
            raise self._link.fault("protocol_error", cause, "Report this, with a traffic log.")
        self._homed = homed

    def _stop_bytes(self) -> bytes:
        return STOP + RESET if self._cycle else STOP  # only a reset ends homing

    def _recover(self) -> None:
        talk = self._talk
        spared: frozenset[str] = frozenset()  # these stood still while another axis was homing
        if self._cycle:
            self._link.write(RESET)
            self._cycle, self._homed, spared = None, frozenset(), self._homed
        for _ in range(_TRIES):
            if talk.alarms or talk.banner:
                self._homed = frozenset()
            blocked = messages.BLOCKING.intersection(talk.alarms)
            talk.forget()
            with contextlib.suppress(Upset):
                if blocked:
                    talk.reset()
                self._restore(*self._make_ready())
                if spared and all(self._place()[n] == self._last.positions[n] for n in spared):
                    self._unlock_and_mark(spared)
                return
        raise self._restless()

    def _restore(self, before: StatusReport | None, after: StatusReport) -> None:
        """Keep the axes that were homed if the position is sure to have survived."""
        if after.state == "Alarm" and not (self._locked and before is after):
            self._homed = frozenset()
        if not self._homed or self._locked:
            return
        if before is after and not self._readout.at_zero(after):
            return
        if before is after:
            try:
                kept = self._marked in (self._readout.marked() for _ in range(3))
            except BenchFault as fault:
                if fault.kind != "no_reply":
                    raise
                return self._restore(*self._make_ready())  # another stop has put it on hold
        else:
            # Our reset has wiped the mark. Any restart before it has left every axis at zero.
            moved = any(
                at != self._readout.shift.get(n, 0) for n, at in self._last.positions.items()
            )
            zeroed = moved and self._place() == dict.fromkeys(self._axes, 0.0) | self._readout.shift
            kept = before is not None and not zeroed and self._readout.mark(self._marked)
        if not kept:
            self._homed = frozenset()

    def _make_ready(self) -> tuple[StatusReport | None, StatusReport]:
        """Bring it to Idle or Alarm with nothing queued. Gives the reports before and after.

        They are one object if no reset was needed; the first is None if it did not answer.
        """
        talk = self._talk
        before: StatusReport | None = None

        def glance() -> Glance:
            nonlocal before
            before = talk.report()
            if before.state == "Home":
                talk.reset()
            return {}, before.moving

        try:
            self._await_rest(glance)
        except BenchFault as fault:
            if fault.kind != "no_reply":
                raise
            before = None  # homing, or blocked by an alarm from before our time
        if before and before.state in ("Idle", "Alarm") and not talk.unanswered:
            return before, before
        talk.reset()  # never ~, which would run what the hold has kept back
        after = talk.report()
        if after.state not in ("Idle", "Alarm"):
            cause = f"stays in the state {after.state}."
            raise self._link.fault("stopped", cause, "Check its door and hold inputs.")
        return before, after

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        """Turn an alarm or a banner into a latched fault."""
        try:
            yield
        except Upset:
            if self._cycle and self._stopping:
                cause, remedy = "was stopped while homing.", "Recover the bench."
                raise self._link.fault("stopped", cause, remedy, transient=True) from None
            self._cycle, self._homed = None, frozenset()
            if alarms := self._talk.alarms:
                explained = messages.explain_alarm(self._machine.firmware, alarms[0])
                raise self._latch(*explained) from None
            raise self._restarted() from None

    def _restless(self) -> BenchFault:
        cause = "keeps restarting or raising alarms."
        return self._link.fault("restarted", cause, "Check its power supply and its switches.")
