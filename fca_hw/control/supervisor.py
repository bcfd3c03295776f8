"""The bench's state, its operator's signals, and what follows from a fault."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

from fca_hw.control.frame import Frame
from fca_hw.control.mover import Mover, Paused
from fca_hw.control.rack import Rack
from fca_hw.control.signals import Signals
from fca_hw.errors import BenchFault, FcaError, InputError, Interrupted
from fca_hw.runs.events import Event, Listener, Note, State, StateChanged, StopChecked

T = TypeVar("T")
_PAUSES = (0.0, 0.5, 2.0)  # s before each further try at a step that met a transient fault
TRIES = 1 + len(_PAUSES)


class Supervisor:
    """The part of `Bench` that decides whether work may go on, whatever that work is."""

    def __init__(self, rack: Rack) -> None:
        self._rack = rack
        self._signals = Signals()
        self._link: tuple[Frame, Mover] | None = None  # while connected
        self._listeners: tuple[Listener, ...] = ()
        self._working = threading.RLock()
        self._changing = threading.RLock()
        self._depth = 0
        self._halted = False  # a stop has gone out, and the controllers are not yet recovered
        self._state: State = "disconnected"
        # A stop is still to be checked while these differ. Swapping in a token needs no lock.
        self._stop_asked = self._stop_checked = object()
        self._dealt_with: BaseException | None = None  # it unwinds through nested work
        self.fault: BenchFault | None = None  # latched until `recover`
        self.last_stop: StopChecked | None = None  # until `recover` or the next work

    def subscribe(self, listener: Listener, first: bool = False) -> Callable[[], None]:
        """Listen to the bench's events.

        Args:
            listener: Is called with each event, in the thread that works the bench. An exception
                in it stops the stages and ends the work.
            first: Call it before the other listeners.

        Returns:
            A function that ends the subscription.
        """
        others = self._listeners
        self._listeners = (listener, *others) if first else (*others, listener)

        def unsubscribe() -> None:
            self._listeners = tuple(other for other in self._listeners if other is not listener)

        return unsubscribe

    def emit(self, event: Event) -> None:
        for listener in self._listeners:
            listener(event)

    def announce(self, event: Event) -> None:
        """Emit amid trouble: a listener that fails neither hides that nor silences the others."""
        for listener in self._listeners:
            with contextlib.suppress(Exception):
                listener(event)

    @property
    def state(self) -> State:
        """What the bench is doing, such as "idle", "moving", "paused", "stopped" or "fault"."""
        return self._state

    @property
    def paused(self) -> bool:
        return self._signals.paused

    @property
    def cancel(self) -> threading.Event:
        """Set when the work in hand must end."""
        return self._signals.cancel

    def pause(self) -> None:
        """Stop motion and hold until `resume`. A sweep or a search under way ends first."""
        self._signals.paused = True

    def resume(self) -> None:
        """Carry on after `pause`."""
        self._signals.paused = False

    def abort(self) -> None:
        """End the work in hand, which raises `Interrupted`. The bench stays ready."""
        if self._depth:
            self.cancel.set()

    def latch_stop(self) -> None:
        """Make the working thread stop the stages. Takes no lock, so it suits a signal handler."""
        self._signals.stopped, self._stop_asked = True, object()

    def emergency_stop(self) -> None:
        """Send the stop to every controller now, from this thread. Latched until `recover`.

        The state is "stopping" until rest is read back: by this call if the bench is idle, else
        by the thread that works it. Then it is "stopped", or "fault" if a controller does not
        show rest; `last_stop` names those.
        """
        self.latch_stop()
        self.cancel.set()
        self._rack.stop()
        self._enter(None)
        self._check_owed_stop()

    def checkpoint(self) -> None:
        """Hold here while paused; raise `Interrupted` after an abort or a stop."""
        self._signals.check()
        if self._signals.paused:
            before = self._state
            self._enter("paused")
            self._signals.wait_while_paused()
            self._enter(before)

    @contextlib.contextmanager
    def working(self, state: State) -> Iterator[None]:
        """Own the bench for a piece of work. Whatever goes wrong in it stops all stages."""
        with self._exclusively():
            if self.fault:
                raise self.fault
            if self._signals.stopped and not self._depth:
                raise Interrupted("The bench was told to stop. Recover it before it moves again.")
            before, failed = self._state, True
            if not self._depth:
                self.last_stop = self._dealt_with = None
            self._depth += 1
            try:
                with self.guarding():
                    self._enter(state)
                    self.checkpoint()
                    yield
                failed = False
            finally:
                self._depth -= 1
                self._enter(before if self._depth else self._finish(), amid_trouble=failed)

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        """Stop the stages for an exception in the block, and make it say how that went."""
        try:
            yield
        except BaseException as error:
            if error is self._dealt_with or not self._working.acquire(blocking=False):
                raise
            try:
                self._dealt_with = outcome = self._after_trouble(error)
            finally:
                self._working.release()
            if outcome is error:
                raise
            raise outcome from error

    @contextlib.contextmanager
    def _exclusively(self) -> Iterator[None]:
        if not self._working.acquire(blocking=False):
            raise BenchFault("busy", "Another thread is using the bench.", "Wait for it, or abort.")
        try:
            yield
        finally:
            self._working.release()
            self._check_owed_stop()  # one that came as the work ended

    def _connected(self) -> tuple[Frame, Mover]:
        if not (link := self._link):
            raise InputError("The bench is not connected. Connect it first.")
        return link

    @property
    def _mover(self) -> Mover:
        return self._connected()[1]

    def _driving(self, step: Callable[[], T]) -> T:
        """Do a step on the stages, from wherever they are, over pauses and transient faults."""

        def attempt() -> T:
            while True:
                try:
                    self._come_to_rest()
                    self.checkpoint()
                    return step()
                except Paused:
                    self._halt()
                except BaseException as error:
                    if self._mover.under_way or not isinstance(error, InputError):
                        self._halt()
                    raise

        return self._retrying(attempt, lambda: None)

    def _retrying(self, step: Callable[[], T], before_again: Callable[[], None]) -> T:
        for tries in itertools.count(1):
            try:
                if tries > 1:
                    self._signals.sleep(_PAUSES[tries - 2])
                    before_again()
                return step()
            except BenchFault as fault:
                # A stop cuts commands short; what a driver makes of that is no fault.
                self._signals.check()
                if not fault.transient:
                    raise
                if tries == TRIES:
                    cause = f"{fault.cause} That was the last of {TRIES} tries."
                    raise BenchFault(fault.kind, cause, fault.remedy) from None
                self.emit(Note("warning", f"{fault.cause} Trying again."))
        raise AssertionError("unreachable")

    def _halt(self) -> None:
        if not self._halted:
            self._rack.stop()
            self._halted = True

    def _come_to_rest(self) -> None:
        """After a halt of our own, drop what the controllers had left to do."""
        if self._halted and not self._signals.stopped:
            self._halted = False
            for error in self._rack.settle(overdue=self._report_stop).values():
                raise error
            if self.last_stop:  # it was overdue; and the work goes on, so it will not hold
                self._report_stop(())
                self.last_stop = None
            self._mover.note_rest()

    def _after_trouble(self, error: BaseException) -> BaseException:
        """Stop the stages if they may be moving, and give the exception to raise."""
        if not isinstance(error, InputError):  # else a pause outlasts the work, to hold the next
            self._signals.paused = False
        if not self._link or error is self.fault:
            return error
        moved = self._halted or self._mover.under_way
        if not (moved or self._stop_owed or isinstance(error, BenchFault)):
            return error
        if isinstance(error, BenchFault):
            self.fault = error
        stop = self._check_stop()
        if not stop.unconfirmed:
            return error
        if not isinstance(error, FcaError):
            error.add_note(stop.text)
            return error
        if isinstance(error, BenchFault):
            self.fault = BenchFault(error.kind, f"{error.cause} {stop.text}", error.remedy)
        assert self.fault
        self.fault.unconfirmed = stop.unconfirmed
        return self.fault

    @property
    def _stop_owed(self) -> bool:
        return self._stop_asked is not self._stop_checked and self._link is not None

    def _check_owed_stop(self) -> None:
        """Check the operator's stop, unless work is in hand: that does it as it ends."""
        while self._stop_owed and not self._depth and self._working.acquire(blocking=False):
            try:
                if self._stop_owed:
                    self._check_stop()
                    self._enter(self._finish(), amid_trouble=True)
            finally:
                self._working.release()

    def _check_stop(self) -> StopChecked:
        """Stop every controller and read back rest. One that does not show it latches a fault."""
        asked = self._stop_asked
        self._enter(None, amid_trouble=True)
        self._rack.stop()
        failures = self._rack.settle(overdue=self._report_stop)
        self._halted, self._stop_checked = bool(failures), asked
        if failures:
            self._mover.under_way = False  # what follows from it is latched now
        else:
            with contextlib.suppress(Exception):  # a listener again, or the link just now
                self._mover.note_rest()
        stop = self._report_stop(tuple(failures))
        if failures and not self.fault:
            why = " ".join(getattr(each, "cause", repr(each)) for each in failures.values())
            remedy = "Then check the cable and the controller, and home."
            self.fault = BenchFault("stop_unconfirmed", f"{why} {stop.text}", remedy)
        if self.fault:
            self.fault.unconfirmed, self._mover.positions = stop.unconfirmed, None
        return stop

    def _report_stop(self, unconfirmed: tuple[str, ...]) -> StopChecked:
        before, self.last_stop = self.last_stop, (stop := StopChecked(unconfirmed))
        if stop != before:
            self.announce(stop)
            if unconfirmed or (before and before.unconfirmed):  # a note goes into the run file
                self.announce(Note("error" if unconfirmed else "info", stop.text))
        return stop

    def _finish(self) -> State:
        if not self._signals.stopped:
            self.cancel.clear()
        if self.fault:
            return "fault"
        if not self._link:
            return "disconnected"
        return "stopped" if self._signals.stopped else "idle"

    def _enter(self, state: State | None, amid_trouble: bool = False) -> None:
        """Change the state, which is "stopping" while a stop is unchecked. None: only to that."""
        with self._changing:  # the thread of a stop must not overwrite a later state
            if self._stop_owed:
                state, amid_trouble = "stopping", True
            state = state or self._state
            changed, self._state = state != self._state, state
        if changed:
            (self.announce if amid_trouble else self.emit)(StateChanged(state))
