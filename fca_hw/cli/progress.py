"""Progress of a long calculation."""

import contextlib
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

from rich.progress import BarColumn, Progress

from fca_hw.cli.common import console

_LOG_EVERY = 5.0  # s between two lines, where there is no terminal


@contextlib.contextmanager
def progress_bar(what: str, afterwards: str = "") -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a line now and then elsewhere; always on standard error."""
    errors = console(True)
    bar = Progress(
        BarColumn(),
        "{task.description}",
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
    )
    row = bar.add_task("Starting", total=None)
    began = logged = time.monotonic()
    kept: int | None = None

    def report(done: int, total: int) -> None:
        nonlocal kept, logged
        if kept is None:
            kept = done
            errors.print(f"{total} {what}" + (f"; {done} are already done." if done else "."))
        now, text = time.monotonic(), f"{done} of {total} {what}"
        if done == total:
            text += afterwards
        elif done > kept:
            left = (now - began) * (total - done) / (done - kept)
            text += f", about {timedelta(seconds=round(left))} left"
        bar.update(row, completed=done, total=total, description=text)
        if bar.disable and now - logged >= _LOG_EVERY:
            logged = now
            errors.print(text)

    with contextlib.nullcontext() if bar.disable else bar:
        yield report
