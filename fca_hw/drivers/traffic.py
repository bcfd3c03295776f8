"""A log of the bytes exchanged with instruments, for bug reports."""

import logging

LOGGER = logging.getLogger("fca_hw.traffic")
_SHOWN_BYTES = 400


def record(device: str, direction: str, data: bytes) -> None:
    """Log one transfer; `direction` is ">" towards the instrument and "<" from it."""
    if data and LOGGER.isEnabledFor(logging.DEBUG):
        rest = f" and {len(data) - _SHOWN_BYTES} more bytes" if len(data) > _SHOWN_BYTES else ""
        LOGGER.debug("%s %s %r%s", device, direction, data[:_SHOWN_BYTES], rest)
