"""Numbers as people, spreadsheets and old programs write them."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from fca_hw.errors import InputError

NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_DASHES = str.maketrans("−–‑‐", "----")


def tidy(text: str) -> str:
    """Plain spaces, minus signs and digits in place of typographic ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)


def number(word: str) -> float | None:
    """Read a tidy word with a decimal point or comma; None if it is no number."""
    if len(word) > 100 or not re.fullmatch(NUMBER, word):
        return None
    return float(word.lower().replace(",", ".").replace("d", "e"))


def is_cut_short(last: str, peers: Sequence[str]) -> bool:
    """Whether a file's last number has lost digits, as shown by peers of one fixed width."""
    widths = {len(re.sub(r"^[^.,]*", "", word)) for word in peers}
    if len(peers) < 3 or len(widths) > 1:
        return False
    # A lost exponent changes the value; one lost decimal may be a zero that was dropped.
    spared = 0 if all("e" in word.lower() for word in peers) else 1
    return len(re.sub(r"^[^.,]*", "", last)) < widths.pop() - spared and len(peers[0]) > 4


def at_line(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def quoted(text: str) -> str:
    """Part of a file for a message: short, and with no control characters."""
    return repr(text[:40] + "..." * (len(text) > 40))
