"""One line of what `fca doctor` finds."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from fca_hw.errors import BenchFault, InputError


@dataclass(frozen=True)
class Diagnosis:
    """The outcome of one check."""

    level: Literal["ok", "warning", "error"]  # with an error, a run would be refused
    text: str  # what was found
    remedy: str = ""  # what to do about it


@contextlib.contextmanager
def noting(found: list[Diagnosis], remedy: str) -> Iterator[list[Diagnosis]]:
    """Add an error to `found`, so that it ends this block only. `remedy` is for bad input."""
    try:
        yield found
    except BenchFault as fault:
        found.append(Diagnosis("error", fault.cause, fault.remedy))
    except InputError as error:
        found.append(Diagnosis("error", str(error), remedy))
