"""One process at a time owns an instrument, on this computer."""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from fca_hw.errors import BenchFault


def _shared_folder() -> Path:
    """One that all users can write. On Windows and macOS each has a temporary folder apart."""
    shared = os.environ.get("PUBLIC", "") if sys.platform == "win32" else "/tmp"
    return Path(shared if shared and os.access(shared, os.W_OK) else tempfile.gettempdir())


@contextlib.contextmanager
def owning(address: str) -> Iterator[None]:
    """Hold a port or VISA resource. Sockets have no lock of their own, so a file stands in."""
    folder = _shared_folder() / "fca-hw-locks"
    with contextlib.suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)  # the users of one lab computer share the bench
    # One device can have several names.
    name = os.path.realpath(address) if address.startswith("/") else address
    name = name.removeprefix("\\\\.\\")  # as in \\.\COM10
    name = name.lower().replace("localhost", "127.0.0.1").replace("tcpip::", "tcpip0::")
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:24]
    lock = FileLock(folder / digest, timeout=0, mode=0o666, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise BenchFault(
            "busy", f"Another fca program is using {address}.", "Wait for it, or stop it."
        ) from None
    except OSError as error:
        raise BenchFault(
            "busy",
            f"Cannot make sure that {address} is free: {error}.",
            f"Make {folder} writable, or delete it.",
        ) from None
    try:
        yield
    finally:
        lock.release()
