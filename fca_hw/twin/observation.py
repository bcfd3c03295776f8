"""What a measurement tells the twin."""

from dataclasses import dataclass

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.rf.sweep import Sweep


@dataclass(frozen=True)
class Wiring:
    """Which ports the analyser sees. Their order is: active, couplers if any, receiver if any."""

    multiport: bool = True  # False: the feed only, and the couplers carry their real loads
    receiver_distance: float | None = None  # m; None without a receiver

    @property
    def receiver(self) -> bool:
        return self.receiver_distance is not None

    def ports(self, couplers: int) -> int:
        return self.antenna_ports(couplers) + self.receiver

    def antenna_ports(self, couplers: int) -> int:
        return 1 + (couplers if self.multiport else 0)


@dataclass(frozen=True, eq=False)
class Observation:
    """One placement, measured at the carrier."""

    positions: Real  # (N, 2) m, as the stages report them
    s: Complex  # (n, n) against 50 Ω, in the port order of the wiring


def observe(positions: Real, sweep: Sweep, frequency: float) -> Observation:
    """The sweep taken with couplers at positions (N, 2) in metres, at the carrier in hertz."""
    from fca_hw.rf.network import at_frequency

    return Observation(np.array(positions, dtype=float), np.array(at_frequency(sweep, frequency)))
