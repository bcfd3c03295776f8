"""One line of what `fca doctor` finds."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Diagnosis:
    level: Literal["ok", "warning", "error"]  # with an error, a run would be refused
    text: str
    remedy: str = ""
