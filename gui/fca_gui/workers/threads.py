"""How slow work leaves the event loop, and how its results come back."""

import collections
import functools
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from fca_hw.errors import FcaError

T = TypeVar("T")
_SLICE = 0.01  # s of deliveries before the event loop gets its turn


def describe(error: Exception) -> str:
    """A sentence for the user. The traceback of an unexpected error goes to standard error."""
    if isinstance(error, FcaError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'The system reports'}: {error.strerror}."
    logging.getLogger("fca_gui").error("Unexpected error", exc_info=error)
    return f"Unexpected error ({type(error).__name__}: {error}). Please report it."


class Mailbox:
    """Calls posted from any thread, made by the window's. No other thread touches Qt."""

    def __init__(self) -> None:
        self._calls: collections.deque[Callable[[], object]] = collections.deque()

    def __len__(self) -> int:
        return len(self._calls)

    def post(self, function: Callable[..., object], *arguments: Any) -> None:
        self._calls.append(functools.partial(function, *arguments))

    def deliver(self) -> bool:
        """Make the waiting calls, in order; say whether there were any."""
        waiting, end = bool(self._calls), time.monotonic() + _SLICE
        while self._calls and time.monotonic() < end:
            self._calls.popleft()()
        return waiting


class Background:
    """A thread for jobs of which only the newest of each name matters, as during a drag.

    Its methods are for the window's thread, where `done` and `failed` are called too.
    """

    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        self._thread = ThreadPoolExecutor(1, "fca-background")
        self._running: dict[str, threading.Event] = {}  # set once the result is unwanted
        self._waiting: dict[str, Callable[[], None]] = {}

    def busy(self, name: str | None = None) -> bool:
        return name in self._running if name else bool(self._running)

    def submit(
        self,
        name: str,
        work: Callable[[threading.Event], T],
        done: Callable[[T], object],
        failed: Callable[[str], object],
    ) -> None:
        """Do `work` after the running job of this name, in place of any that waits."""
        if name in self._running:
            self._waiting[name] = functools.partial(self.submit, name, work, done, failed)
            return
        cancel = self._running[name] = threading.Event()

        def job() -> None:
            try:
                report = functools.partial(done, work(cancel))
            except Exception as error:
                report = functools.partial(failed, describe(error))
            self._mailbox.post(self._finish, name, report)

        self._thread.submit(job)

    def cancel(self, name: str) -> None:
        """Drop the jobs of this name and their results."""
        self._waiting.pop(name, None)
        if name in self._running:
            self._running[name].set()

    def close(self) -> None:
        """Cancel everything and wait for the thread."""
        for name in self._running:
            self.cancel(name)
        self._thread.shutdown()

    def _finish(self, name: str, report: Callable[[], object]) -> None:
        wanted = not self._running.pop(name).is_set()
        if following := self._waiting.pop(name, None):
            following()
        if wanted:
            report()
