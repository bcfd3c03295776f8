"""The measuring part of an analyser, whatever language it speaks."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Complex, Real
from fca_hw.drivers.vna.base import Correction, Grid, same_frequencies
from fca_sim.clock import Clock
from fca_sim.faults import Faults

Network = Callable[[Real], Complex]  # from (P,) Hz to S (P, n, n) as it is now
NOT_A_NUMBER = 9.91e37  # as SCPI writes it

_INSTANT = 0.002  # real seconds; a shorter sweep would end before the server looks again
_MAX_SAMPLES = 64  # more averages than this take their time, but lower the noise no further


def uncorrected(s: Complex) -> Complex:
    """Roughly what raw receivers show: loss, a turn of phase and poor directivity."""
    ports = np.arange(s.shape[-1])
    tracking = 0.9 * np.exp(-0.4j - 0.3j * ports)
    return np.asarray(s * np.outer(tracking, tracking) + np.diag(0.04 * np.exp(2j * ports)))


@dataclass(frozen=True)
class Hardware:
    """What an emulator is built around."""

    network: Network  # at the analyser's own ports
    ports: int  # how many the analyser has
    grid: Grid  # where its user calibrated it and left it
    clock: Clock = field(default_factory=Clock)  # simulated time
    faults: Faults = field(default_factory=Faults)  # those that are armed for it
    # Commands, in upper case, that load a stored calibration.
    recalls: dict[str, Callable[[], None]] = field(default_factory=dict)
    calibrated: bool = True  # whether its correction is on at first
    # From frequencies and the true S to what the receivers show without correction.
    raw: Callable[[Real, Complex], Complex] = field(default=lambda _, s: uncorrected(s))


class Sweeper:
    """Looks at the network as a sweep starts, and shows the result only when it has ended.

    Args:
        hardware: What it measures, and its faults.
    """

    def __init__(self, hardware: Hardware) -> None:
        self.hardware = hardware
        self.corrected = hardware.calibrated
        self.calibrated_band = (0.0, np.inf)  # Hz
        self.calibrated_ports = [tuple(range(1, hardware.ports + 1))]  # each group in full
        self.extrapolates = True  # beyond that band; else its correction goes off there
        self.calibrated_at = hardware.grid.frequencies
        self.sweeps = 0  # that have been triggered
        self.claims_finished = False  # while it is still sweeping
        self._shown: tuple[Real, Complex] | None = None
        self._coming: tuple[Real, Complex] | None = None
        self._average: deque[Complex] = deque(maxlen=_MAX_SAMPLES)
        self._ends = 0.0

    @property
    def sweeping(self) -> bool:
        if self._coming and self.hardware.clock.now() >= self._ends:
            self._shown, self._coming = self._coming, None
        return self._coming is not None

    def connected(self) -> None:
        faults = self.hardware.faults
        if faults.fire("vna.correction_off"):
            self.corrected = False
        if faults.fire("vna.interpolated"):
            grid = self.hardware.grid
            self.calibrated_at = np.linspace(0.8 * grid.start, 1.2 * grid.stop, 200)

    def correction(self, frequencies: Real) -> Correction:
        if not (self.corrected and (self.extrapolates or self._in_band(frequencies).all())):
            return "off"
        return "on" if same_frequencies(frequencies, self.calibrated_at) else "interpolated"

    def calibration_of(self, i: int, j: int) -> tuple[int, ...]:
        """The ports of the full calibration that applies to Sij; none if there is none."""
        groups = self.calibrated_ports if self.corrected else []
        return next((group for group in groups if i in group and j in group), ())

    def start(self, frequencies: Real, duration: float, sweeps: int = 1, averages: int = 1) -> None:
        """Begin to sweep, into a running average.

        Args:
            frequencies: (P,) Hz.
            duration: Of one sweep, in simulated seconds.
            sweeps: How many to take.
            averages: How many the average holds.
        """
        clock, faults = self.hardware.clock, self.hardware.faults
        self.abort()
        self.sweeps += 1
        s = self._spoiled(self._averaged(frequencies, sweeps, averages))
        wait = sweeps * duration / clock.speed
        if strike := faults.strike("vna.slow_sweep"):
            wait += strike.duration or 1.0
        if strike := faults.strike("vna.stale_sweep"):
            wait += strike.duration or 0.05
        self.claims_finished = strike is not None
        self._coming = frequencies, s
        self._ends = clock.now() + (wait * clock.speed if wait > _INSTANT else 0.0)

    def abort(self) -> None:
        if self.sweeping:
            self._coming = None

    def run_freely(self, frequencies: Real) -> None:
        """Show what an analyser that sweeps by itself would show now."""
        self.abort()
        self._shown = frequencies, self._averaged(frequencies, 1, 1)

    def clear_average(self) -> None:
        self._average.clear()

    def data(self, frequencies: Real) -> Complex:
        """S (P, n, n) of the last complete sweep; zeros if there is none at `frequencies` (P,)."""
        _ = self.sweeping
        if self._shown and np.array_equal(self._shown[0], frequencies):
            return self._shown[1]
        return np.zeros((len(frequencies), self.hardware.ports, self.hardware.ports), complex)

    def _averaged(self, frequencies: Real, sweeps: int, averages: int) -> Complex:
        average = self._average
        if sweeps >= averages or (average and len(average[0]) != len(frequencies)):
            average.clear()
        for _ in range(min(sweeps, averages, _MAX_SAMPLES)):
            average.append(self.hardware.network(frequencies))
        while len(average) > averages:
            average.popleft()
        s = sum(average, np.zeros_like(average[0])) / len(average)
        if self.correction(frequencies) == "off":
            return self.hardware.raw(frequencies, s)
        port_range = range(1, self.hardware.ports + 1)
        terms = np.array(
            [[bool(self.calibration_of(i, j)) for j in port_range] for i in port_range]
        )
        right = self._in_band(frequencies)[:, None, None] & terms
        # Error terms of another band are taken to be no better than none.
        return s if right.all() else np.where(right, s, self.hardware.raw(frequencies, s))

    def _in_band(self, frequencies: Real) -> NDArray[np.bool_]:
        low, high = self.calibrated_band
        return (low <= frequencies) & (frequencies <= high)

    def _spoiled(self, s: Complex) -> Complex:
        faults = self.hardware.faults
        if strike := faults.strike("vna.bad_sweep"):
            s = s * 0.9 * np.exp(1j * (0.5 + strike.share))  # still passive and reciprocal
        if faults.fire("vna.absurd"):
            s = s * 1e6
        if faults.fire("vna.zeros"):
            s = s * (1 - np.tri(len(s[0])))
        if strike := faults.strike("vna.nan"):
            s = s.copy()
            s[int(strike.share * len(s))] = complex(NOT_A_NUMBER, NOT_A_NUMBER)
        return s
