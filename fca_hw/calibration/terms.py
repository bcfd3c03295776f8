"""A calibration: the error terms of every path, and how they are taken out of a sweep."""

from dataclasses import dataclass, replace

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.calibration.steps import PortMap
from fca_hw.errors import InputError
from fca_hw.rf.deembedding import solve
from fca_hw.rf.network import spell_band

_SAME_FREQUENCY = 2e-7  # relative; what a synthesiser or a number format rounds away


@dataclass(frozen=True, eq=False)
class Calibration:
    """The twelve-term model, extended to m ports, for K paths at P frequencies.

    In `tracking` and `match`, column j holds with port j driven: on the diagonal are reflection
    tracking and source match, and off it transmission tracking and load match.
    """

    port_map: PortMap  # how the VNA reaches the ports
    frequencies: Real  # (P,) Hz
    directivity: Complex  # (K, P, m)
    tracking: Complex  # (K, P, m, m)
    match: Complex  # (K, P, m, m)
    idle_loads: Complex | None = None  # (P, n): what ends each port that the switch leaves idle
    receiver_match: Complex | None = None  # (P,): S22, which a one-path analyser cannot see
    instrument: str | None = None  # its identity; unknown for files
    time: float = 0.0  # s since 1970, UTC
    checks: tuple[str, ...] = ()  # what was checked, with the figures
    problems: tuple[str, ...] = ()  # what failed, and was accepted by the operator
    doubts: tuple[str, ...] = ()  # what looked wrong without failing, or could not be checked

    def correct(self, raw: Complex) -> Complex:
        """S (K, P, m, m) from `raw` sweeps of that shape, one for each path.

        The terms give the waves B that leave the ports and A that enter them, with one column
        for each driven port, and S = B A⁻¹. If only port 1 is driven, the network is taken to be
        reciprocal, with `receiver_match` as its S22.
        """
        unit = np.eye(raw.shape[-1])
        b = (raw - self.directivity[..., None] * unit) / self.tracking
        a = unit + self.match * b
        if not self.port_map.one_path:
            return solve(a.swapaxes(-1, -2), b.swapaxes(-1, -2)).swapaxes(-1, -2)
        s = np.zeros_like(b)
        s[..., 1, 1] = 0 if self.receiver_match is None else self.receiver_match
        s[..., 1, 0] = s[..., 0, 1] = (b[..., 1, 0] - s[..., 1, 1] * a[..., 1, 0]) / a[..., 0, 0]
        s[..., 0, 0] = (b[..., 0, 0] - s[..., 0, 1] * a[..., 1, 0]) / a[..., 0, 0]
        return s

    def at(self, frequencies: Real) -> "Calibration":
        """The terms at some of its own frequencies.

        They are never interpolated, since behind a metre of cable they turn once in 100 MHz.
        """
        own = self.frequencies
        index = np.searchsorted((own[1:] + own[:-1]) / 2, frequencies)
        if np.any(np.abs(own[index] - frequencies) > _SAME_FREQUENCY * frequencies + 1):
            raise InputError(
                f"It was made for another band or other points: {spell_band(own)} in {len(own)} "
                f"points, but the sweep is {spell_band(frequencies)} in {len(frequencies)}."
            )
        idle, receiver = self.idle_loads, self.receiver_match
        return replace(
            self,
            frequencies=own[index],
            directivity=self.directivity[:, index],
            tracking=self.tracking[:, index],
            match=self.match[:, index],
            idle_loads=None if idle is None else idle[index],
            receiver_match=None if receiver is None else receiver[index],
        )

    def check_bench(self, port_map: PortMap, instrument: str) -> None:
        """Raise an `InputError` unless it was made for this port map and instrument."""
        own = self.port_map
        if self.instrument not in (None, instrument):
            raise InputError(
                f"It was made for another instrument: {self.instrument!r}, not {instrument!r}."
            )
        if own.ports < port_map.ports:
            raise InputError(f"It covers only {own.ports} of the {port_map.ports} ports in use.")
        if own != port_map:
            alike = str(own) == str(port_map)
            how = "the switch had other paths or commands" if alike else f"{own}, not {port_map}"
            raise InputError(f"It was made for another port map: {how}.")
