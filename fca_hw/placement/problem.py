"""The question that a search answers, and its answer."""

from dataclasses import dataclass
from typing import Literal

from fca_hw.arrays import Complex, Real
from fca_hw.placement.constraints import Constraints
from fca_hw.twin.channel import Channel
from fca_hw.twin.model import Twin

Objective = Literal["gain", "realised_gain"]


@dataclass(frozen=True, eq=False)
class Problem:
    twin: Twin
    channel: Channel
    loads: Complex  # (N,) ohm
    constraints: Constraints
    objective: Objective = "gain"  # "realised_gain" counts the mismatch against 50 Ω
    bandwidth: float = 0.0  # Hz; above zero, the objective is its worst value over this band


@dataclass(frozen=True, eq=False)
class Placement:
    positions: Real  # (N, 2) m, commanded; always feasible
    gain_db: float  # at the carrier, mismatch not counted
    objective_db: float
    trace: Real  # the best objective in dB after each round of the search
