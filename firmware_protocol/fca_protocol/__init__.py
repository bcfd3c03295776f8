"""The codec of the native stage protocol, which PROTOCOL.md defines. It does no I/O.

Every `decode`, given any bytes, returns a value or raises `DecodeError`. Every `encode` raises
`EncodeError` for a value that does not fit.
"""

from fca_protocol.bodies import (
    MAX_AXES,
    WATCHDOG_MS,
    Assume,
    Axis,
    Fault,
    Hello,
    Identity,
    Kind,
    Move,
    Notice,
    Status,
    axes_of,
    mask_of,
)
from fca_protocol.errors import DecodeError, EncodeError
from fca_protocol.framing import Deframer
from fca_protocol.packets import (
    ROTARY_VERSION,
    SEQUENCES,
    STOP_FRAME,
    VERSION,
    Command,
    Reply,
    Request,
    Result,
)

__all__ = [
    "MAX_AXES",
    "ROTARY_VERSION",
    "SEQUENCES",
    "STOP_FRAME",
    "VERSION",
    "WATCHDOG_MS",
    "Assume",
    "Axis",
    "Command",
    "DecodeError",
    "Deframer",
    "EncodeError",
    "Fault",
    "Hello",
    "Identity",
    "Kind",
    "Move",
    "Notice",
    "Reply",
    "Request",
    "Result",
    "Status",
    "axes_of",
    "mask_of",
]
