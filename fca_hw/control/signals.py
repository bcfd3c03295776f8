"""Pause, abort and emergency stop: set from any thread, obeyed by the one that works."""

import threading
import time

from fca_hw.errors import Interrupted

_LOOK_EVERY = 0.02  # s


class Signals:
    def __init__(self) -> None:
        self.paused = False
        self.stopped = False  # latched until the bench is recovered
        self.cancel = threading.Event()  # for work that cannot call `check`, such as a search

    def check(self) -> None:
        """Raise if the work must end."""
        if self.stopped:
            raise Interrupted("Stopped by the operator.")
        if self.cancel.is_set():
            raise Interrupted("Aborted.")

    def sleep(self, seconds: float) -> None:
        """Wait, but no longer than until the work must end."""
        end = time.monotonic() + seconds
        self.check()
        while (left := end - time.monotonic()) > 0:
            self.cancel.wait(min(left, _LOOK_EVERY))
            self.check()

    def wait_while_paused(self) -> None:
        while self.paused:
            self.sleep(_LOOK_EVERY)
