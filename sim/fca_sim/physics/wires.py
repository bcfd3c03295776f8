"""The wires as they were really cut, and what a solver says about them."""

from collections.abc import Callable
from dataclasses import dataclass

from fca_hw.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Wires:
    """Vertical wires in metres; the first is the active antenna."""

    lengths: Real  # (N+1,); of a monopole, its height over the ground
    radius: float
    monopole: bool = False


# (wires, points (n, 2) in metres, wavelengths (P,) in metres, azimuths (L,) in radians) gives
# Z (P, n, n) in ohms and the far field (P, L, n) of 1 A into each port with the others open.
# The field of a half-wave dipole at the origin is 1.
Solver = Callable[[Wires, Real, Real, Real], tuple[Complex, Complex]]
