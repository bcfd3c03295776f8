"""What a measurement tells the twin."""

from dataclasses import dataclass

from fca_hw.arrays import Complex, Real


@dataclass(frozen=True)
class Wiring:
    """Which ports the analyser sees. Their order is: active, couplers if any, receiver if any."""

    multiport: bool = True  # False: the feed only, and the couplers carry their real loads
    receiver_distance: float | None = None  # m; None without a receiver

    @property
    def receiver(self) -> bool:
        return self.receiver_distance is not None

    def ports(self, couplers: int) -> int:
        return 1 + (couplers if self.multiport else 0) + self.receiver


@dataclass(frozen=True, eq=False)
class Observation:
    """One placement, measured at the carrier."""

    positions: Real  # (N, 2) m, as the stages report them
    s: Complex  # (n, n) against 50 Ω, in the port order of the wiring
