"""A key to pause on Windows, which has no signal for that."""

import contextlib
import importlib
import threading
from collections.abc import Iterator

from fca_hw.control.bench import Bench

HINT = "Press P to pause, and P again to go on. Ctrl-C stops."
_LOOK_EVERY = 0.05  # s


@contextlib.contextmanager
def pause_key(bench: Bench, keyboard: threading.Lock) -> Iterator[None]:
    """Watch the console while the block runs. Whoever holds `keyboard` gets the keys instead."""
    console, done = importlib.import_module("msvcrt"), threading.Event()

    def watch() -> None:
        while not done.wait(_LOOK_EVERY):
            if not keyboard.acquire(blocking=False):
                continue
            try:
                while console.kbhit():
                    key = console.getwch()
                    if key in "\0\xe0":  # an arrow or a function key, whose code may be a letter's
                        console.getwch()
                    elif key in "pP":
                        (bench.resume if bench.paused else bench.pause)()
            finally:
                keyboard.release()

    thread = threading.Thread(target=watch, name="fca-keys", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
