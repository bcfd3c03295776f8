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
from fca_hw.errors import BenchFault, InputError, Interrupted
from fca_hw.runs.events import Event, Listener, Note, State, StateChanged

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
        self._depth = 0
        self._halted = False  # a stop has gone out, and the controllers are not yet recovered
        self._state: State = "disconnected"
        self.fault: BenchFault | None = None  # latched until `recover`

    def subscribe(self, listener: Listener, first: bool = False) -> Callable[[], None]:
        """Call `listener` with every event, until the function that is returned is called."""
        others = self._listeners
        self._listeners = (listener, *others) if first else (*others, listener)

        def unsubscribe() -> None:
            self._listeners = tuple(other for other in self._listeners if other is not listener)

        return unsubscribe

    def emit(self, event: Event) -> None:
        for listener in self._listeners:
            listener(event)

    @property
    def state(self) -> State:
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
        self._signals.paused = False

    def abort(self) -> None:
        """End the work in hand, which raises `Interrupted`. The bench stays ready."""
        if self._depth:
            self.cancel.set()

    def latch_stop(self) -> None:
        """Make the working thread stop the stages. Takes no lock, so it suits a signal handler."""
        self._signals.stopped = True

    def emergency_stop(self) -> None:
        """Send the stop to every controller now, from this thread. Latched until `recover`."""
        self.latch_stop()
        self.cancel.set()
        self._rack.stop()
        if not self._depth and self._link:
            self._enter("fault" if self.fault else "stopped")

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
                raise Interrupted("The bench is stopped. Recover it before it moves again.")
            before = self._state
            self._depth += 1
            try:
                self._enter(state)
                self.checkpoint()
                yield
            except BaseException as error:
                self._after_trouble(error)
                raise
            finally:
                self._depth -= 1
                self._enter(before if self._depth else self._finish())

    @contextlib.contextmanager
    def _exclusively(self) -> Iterator[None]:
        if not self._working.acquire(blocking=False):
            raise BenchFault("busy", "Another thread is using the bench.", "Wait for it, or abort.")
        try:
            yield
        finally:
            self._working.release()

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
                except InputError:
                    raise
                except BaseException:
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
            self._rack.recover()
            self._mover.read()

    def _after_trouble(self, error: BaseException) -> None:
        if not isinstance(error, InputError):  # else a pause outlasts the work, to hold the next
            self._signals.paused = False
        if not self._link:
            return
        if isinstance(error, BenchFault):
            self._halt()
            self.fault, self._mover.positions = error, None
        elif isinstance(error, Interrupted) and self._halted and not self._signals.stopped:
            try:
                self._come_to_rest()
            except BenchFault as fault:
                self._after_trouble(fault)

    def _finish(self) -> State:
        if not self._signals.stopped:
            self.cancel.clear()
        if self.fault:
            return "fault"
        return "stopped" if self._signals.stopped else "idle" if self._link else "disconnected"

    def _enter(self, state: State) -> None:
        if state != self._state:
            self._state = state
            self.emit(StateChanged(state))
