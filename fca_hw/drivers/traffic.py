"""A log of the bytes exchanged with instruments, for bug reports."""

import contextlib
import logging
from collections.abc import Iterator
from pathlib import Path

from fca_hw.errors import InputError

LOGGER = logging.getLogger("fca_hw.traffic")
_SHOWN_BYTES = 400
_HEADING = "fca-hw traffic log: > to the instrument, < from it"


def record(device: str, direction: str, data: bytes) -> None:
    """Log one transfer; `direction` is ">" towards the instrument and "<" from it."""
    if data and LOGGER.isEnabledFor(logging.DEBUG):
        rest = f" and {len(data) - _SHOWN_BYTES} more bytes" if len(data) > _SHOWN_BYTES else ""
        LOGGER.debug("%s %s %r%s", device, direction, data[:_SHOWN_BYTES], rest)


@contextlib.contextmanager
def logging_to(path: Path | None) -> Iterator[None]:
    """Append all traffic to a file, a line per transfer. With None, do nothing."""
    if path is None:
        yield
        return
    if path.is_file() and path.stat().st_size and not _is_log(path):
        raise InputError(f"{path} exists and is not a traffic log. Choose another name.")
    try:
        handler = logging.FileHandler(path, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    level = LOGGER.level
    LOGGER.setLevel(logging.DEBUG)
    LOGGER.addHandler(handler)
    try:
        LOGGER.debug(_HEADING)
        yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
        with contextlib.suppress(OSError):  # a full disk must not hide how the run ended
            handler.close()


def _is_log(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return _HEADING.encode() in file.readline(200)
    return False
