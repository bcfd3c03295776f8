"""Reading text however it was saved, and writing files that appear whole or not at all."""

import codecs
import contextlib
import errno
import os
import secrets
import stat
from pathlib import Path

from fca_hw.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # .xlsx and .zip, .xls, .gz


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with "\\n" line ends. Bytes that are not Unicode are read as Windows-1252."""
    data = _read_bytes(Path(path), max_bytes)
    if data.startswith(_PACKED):
        raise InputError(f"{path} is a workbook or an archive. Save or unpack it as plain text.")
    text = _decode(data, path).replace("\r\n", "\n").replace("\r", "\n")
    # Joined files keep their inner marks, and DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"{path}, line {line}: this is not text. Check the file's name.")
    return text


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    too_large = InputError(
        f"{path} is larger than the limit of {max_bytes / 1e6:g} MB for such a file. "
        "Check that it is the right one."
    )
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        if status.st_size > max_bytes:
            raise too_large
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)  # a pipe or a device states no size
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {_reason(error)}. Check its name.") from None
    if len(data) > max_bytes:
        raise too_large
    return data


def _decode(data: bytes, path: Path) -> str:
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    # UTF-16 without a mark shows in the zero half of each Latin letter.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if not wide and max(even, odd) > 4 * min(even, odd) + min(len(data), 400) / 8:
        wide = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(wide or "utf-8")
    except UnicodeDecodeError as error:
        if not wide:
            return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        line = data[: error.start].decode(wide, errors="replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the text is cut off or damaged. Save the file again."
        ) from None


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def cannot_write(path: Path, error: Exception) -> InputError:
    """The sentence for a write that the system refused."""
    code = getattr(error, "errno", None)
    if code == errno.EEXIST and os.path.lexists(path):
        return InputError(f"{path} already exists, and is kept. Choose another name.")
    if code == errno.ENOENT:
        return InputError(f"Cannot write {path}: its folder does not exist. Make it first.")
    full = code in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))
    remedy = "Free some space on the disk" if full else "Choose another name or folder"
    return InputError(f"Cannot write {path}: {_reason(error)}. {remedy}.")


def write_atomically(path: Path, data: bytes | str, overwrite: bool = False) -> None:
    """Write text as UTF-8, or bytes. Any failure is an InputError and leaves `path` as it was."""
    path = Path(path)
    draft = None
    try:
        # Replacing a link would cut it from the file that the user means.
        target = Path(os.path.realpath(path)) if overwrite else path
        draft = target.parent / f".{secrets.token_hex(6)}.part"
        with draft.open("xb") as file:
            file.write(data.encode(errors="replace") if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        publish(draft, target, overwrite)
    except (OSError, ValueError) as error:
        raise cannot_write(path, error) from None
    finally:
        if draft:
            with contextlib.suppress(OSError, ValueError):
                draft.unlink()


def publish(draft: Path, path: Path, overwrite: bool) -> None:
    """Give a finished file its name on the same disk; the caller removes any `draft` left."""
    if overwrite:
        draft.replace(path)
        return
    try:
        os.link(draft, path)  # unlike a rename, this fails if the name is taken
    except FileExistsError:
        raise
    except OSError:  # FAT sticks and some network drives have no links
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        draft.rename(path)
