"""A fault that explains the data better than a sound bench does."""

from dataclasses import dataclass
from typing import Literal

Cause = Literal[
    "scale", "port_order", "reversed_axis", "slip", "cables", "calibration", "surroundings"
]

MIN_EVIDENCE = 15.0  # deviance that a fault must save
MAX_LEFT = 0.55  # share of the squared misfit that it may leave


@dataclass(frozen=True)
class SuspectedFault:
    cause: Cause
    text: str  # what seems wrong, as a clause, and then what to do, as a sentence
    evidence: float  # the deviance that it saves
    needs_surroundings: bool  # to describe the data once the fault is allowed for
