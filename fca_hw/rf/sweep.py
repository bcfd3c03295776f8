"""One sweep of S-parameters."""

from dataclasses import dataclass

from fca_hw.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Sweep:
    """S against 50 Ω at every port. s[p, i, j] is the wave out of port i with port j driven."""

    frequencies: Real  # (P,) Hz, ascending
    s: Complex  # (P, n, n)
