"""What the bench asks of a network analyser."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol, Self

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.errors import BenchFault, Interrupted

Correction = Literal["on", "interpolated", "off", "unknown"]


@dataclass(frozen=True)
class Grid:
    """A linear sweep, in hertz."""

    start: float  # Hz
    stop: float  # Hz
    points: int  # with both ends

    @property
    def frequencies(self) -> Real:
        return np.linspace(self.start, self.stop, self.points)

    def __str__(self) -> str:
        return f"{self.start / 1e9:.9g} to {self.stop / 1e9:.9g} GHz in {self.points} points"


@dataclass(frozen=True)
class TermCalibration:
    """The calibration that applies to one S-parameter."""

    term: tuple[int, int]  # (i, j) of Sij, from 1
    ports: frozenset[int]  # that it fully corrects together; none for a mere normalisation
    name: str = ""  # in the instrument's own words


@dataclass(frozen=True)
class Coverage:
    """What an instrument tells of its calibration. It cannot tell what is left out."""

    terms: tuple[TermCalibration, ...] = ()  # the calibration of each S-parameter
    band: tuple[float, float] | None = None  # Hz
    tentative: bool = False  # it speaks of its present sweep and traces only, and may cover more

    @classmethod
    def of(
        cls,
        calibrated: Iterable[Iterable[int]],
        ports: Iterable[int],
        name: str = "",
        band: tuple[float, float] | None = None,
    ) -> Self:
        """The coverage of an instrument that calibrates its ports in groups.

        Args:
            calibrated: Groups of ports, each fully calibrated together.
            ports: All of its ports, from 1.
            name: The calibration's, in the instrument's own words.
            band: The lowest and highest calibrated frequency, in hertz.
        """
        group_of = {port: group for group in map(frozenset, calibrated) for port in group}
        terms = (TermCalibration((p, p), group_of.get(p, frozenset()), name) for p in ports)
        return cls(tuple(terms), band)

    def among(self, ports: Iterable[int]) -> list[TermCalibration]:
        """The terms that lie between `ports`."""
        return [each for each in self.terms if set(each.term) <= set(ports)]

    def covers(self, ports: Sequence[int]) -> bool | None:
        """Whether one full calibration takes in all of `ports`; None if that was not told."""
        seen = self.among(ports)
        return all(each.ports >= set(ports) for each in seen) if seen else None


@dataclass(frozen=True)
class AnalyserInfo:
    """The instrument as it was found."""

    identity: str  # the same on every connection
    ports: int  # how many it has
    grid: Grid | None = None  # its present sweep, if that is linear in frequency
    correction: Correction = "unknown"  # "on", "interpolated", "off" or "unknown"
    frequency_range: tuple[float, float] = (0.0, np.inf)  # Hz
    max_points: int | None = None  # of one sweep
    one_path: bool = False  # it drives port 1 only, and gives zeros for S12 and S22
    tells_interpolation: bool = True  # else an interpolated correction reads as "on"
    coverage: Coverage | None = None  # None: "on" is believed if it `tells_interpolation`
    min_points: int = 1  # of one sweep
    raw_only: bool = False  # its own calibration never applies to what it sends


@dataclass(frozen=True, eq=False)
class Setup:
    """What the instrument will measure, as read back from it."""

    frequencies: Real  # (P,) Hz
    sweep_time: float  # s, for all ports and averages
    correction: Correction = "unknown"  # as in `AnalyserInfo`
    references: tuple[float, ...] = (50.0,)  # ohm; one value, or one per port
    notes: tuple[str, ...] = ()  # sentences for the operator
    coverage: Coverage | None = None  # as in `AnalyserInfo`


@dataclass(frozen=True, eq=False)
class Reading:
    """One sweep, as the instrument gave it."""

    s: Complex  # (P, n, n); s[p, i, j] leaves the i-th prepared port with the j-th driven
    correction: Correction = "unknown"  # as in `AnalyserInfo`
    flags: tuple[str, ...] = ()  # the instrument's own warnings, such as "overload"


class Analyser(Protocol):
    """A driver. Its constructor takes the table [vna] and opens nothing.

    Every wait is bounded. Trouble is a `BenchFault`, which is `transient` if closing and connecting
    again may cure it; the same object is then used again.
    """

    def connect(self) -> AnalyserInfo:
        """Open the link and identify the instrument, without changing what it measures."""

    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup:
        """Get ready to measure, and read the settings back.

        Args:
            ports: Ascending, from 1.
            grid: The frequencies; None keeps the instrument's own.
        """

    def sweep(self, cancel: threading.Event) -> Reading:
        """Start a sweep now and wait for it. Raise `Interrupted` soon after `cancel` is set."""

    def close(self) -> None:
        """Put the settings back if possible, and release the link. Never raises."""


def check_cancel(cancel: threading.Event | None, wait: float = 0.0) -> None:
    """Raise `Interrupted` if `cancel` is set now or within `wait` seconds."""
    if cancel and (cancel.wait(wait) if wait > 0 else cancel.is_set()):
        raise Interrupted("The sweep was abandoned.")


def bad_reply(command: str, what: str, device: str = "analyser") -> BenchFault:
    return BenchFault(
        "bad_reply",
        f"The {device} answered {command} with {what}.",
        "Check the link, and that no other program talks to it.",
        transient=True,
    )


def settings_changed(what: str) -> BenchFault:
    return BenchFault(
        "analyser_settings",
        f"The analyser's {what} changed during the run.",
        "Leave its controls alone while the bench measures.",
        transient=True,
    )


def same_frequencies(first: Real, second: Real) -> bool:
    """True within what an instrument's synthesiser or number format rounds away."""
    return first.shape == second.shape and bool(np.all(np.abs(first - second) <= 2e-7 * second + 1))
