"""NanoVNA with the text shell (NanoVNA-H, -H4 and -F), which measures S11 and S21."""

import contextlib
import re
import secrets
import threading
from collections.abc import Sequence

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.config import units
from fca_hw.config.vna import Vna
from fca_hw.drivers.vna.base import (
    AnalyserInfo,
    Correction,
    Grid,
    Reading,
    Setup,
    check_cancel,
    same_frequencies,
)
from fca_hw.drivers.vna.serial_port import SerialLink
from fca_hw.errors import InputError

_PROMPT = b"ch> "
_LOWEST, _HIGHEST = 10e3, 2.7e9  # Hz; the shell does not tell
_POINT_TIME = 0.002  # s per point beyond what the bandwidth takes
_MAX_DIVIDER = 511


def usb_link(settings: Vna) -> SerialLink:
    return SerialLink(settings.resource or "", 115200, settings.timeout, "analyser", "\r")


def highest_frequency(settings: Vna, usual: float) -> float:
    """In hertz. No NanoVNA tells it, so the user may overrule what is `usual` for the model."""
    stated = settings.options.get("max_frequency")
    try:
        return usual if stated is None else units.frequency(stated)
    except ValueError as error:
        raise InputError(f"vna.options.max_frequency: {error}.") from None


class NanoVna:
    """The shell has no checksum, so every reply that matters is read again."""

    def __init__(self, settings: Vna, link: SerialLink | None = None) -> None:
        self.settings = settings
        self.link = link or usb_link(settings)
        self._ports = 1
        self._grid = Grid(0, 0, 0)
        self._patience = 0.0
        self._undo: dict[str, str] = {}

    def connect(self) -> AnalyserInfo:
        self.link.cancel = None
        self.link.open()
        return self.describe()

    def describe(self) -> AnalyserInfo:
        """The rest of `connect`."""
        self._get_in_step()
        board = next((line for line in self._ask("info") if "nanovna" in line.lower()), "NanoVNA")
        identity = f"{board.removeprefix('Board:').strip()},{' '.join(self._ask('version'))}"
        return AnalyserInfo(
            identity,
            2,
            self._own_grid(),
            self._correction(),
            (_LOWEST, highest_frequency(self.settings, _HIGHEST)),
            401,
            one_path=True,
            tells_interpolation=False,
        )

    def prepare(self, ports: Sequence[int], grid: Grid | None) -> Setup:
        own, notes = self._own_grid(), []
        self._undo.setdefault("resume", "resume")  # a scan leaves it paused
        self._undo.setdefault("sweep", f"sweep {own.start:.0f} {own.stop:.0f} {own.points}")
        self._ports = len(ports)
        self._grid = Grid(round(grid.start), round(grid.stop), grid.points) if grid else own
        if self.settings.power:
            notes.append("A NanoVNA's power cannot be set in dBm. Remove vna.power.")
        time = self._grid.points * (2 / self._set_bandwidth(notes) + _POINT_TIME)
        self._patience = 2 * time
        time *= self.settings.averages or 1
        return Setup(self._grid.frequencies, time, self._correction(), notes=tuple(notes))

    def sweep(self, cancel: threading.Event) -> Reading:
        check_cancel(cancel)
        self.link.cancel = cancel
        try:
            self._get_in_step()  # so that an old scan's output cannot pass for this one's
            traces = np.mean([self._scan() for _ in range(self.settings.averages or 1)], axis=0)
            s = np.zeros((len(traces), self._ports, self._ports), dtype=complex)
            s[:, :, 0] = traces
            return Reading(s, self._correction())
        finally:
            self.link.cancel = None

    def close(self) -> None:
        link = self.link
        with link.parting():
            if self._undo and not link.in_step:
                link.open()
                self._get_in_step()
            for command in reversed(self._undo.values()):
                self._run(command)
            self._undo.clear()

    def _get_in_step(self) -> None:
        """End any half-typed line, then skip to the complaint about a word that is new."""
        word = f"fca{secrets.token_hex(3)}"
        self.link.write("", word)
        self.link.read_until(f"{word}?\r\n".encode() + _PROMPT, "a test word")

    def _run(self, command: str, extra_time: float = 0.0) -> list[str]:
        """The lines of the reply; none if the firmware does not know the command."""
        self.link.write(command)
        reply = self.link.read_until(_PROMPT, command, extra_time).decode("latin-1")
        echo, *lines = [line.strip() for line in reply.split("\n")]
        if echo != command:
            raise self.link.confused(command, f"the echo {echo[:40]!r}")
        return [line for line in lines if line and line != f"{command.split()[0]}?"]

    def _ask(self, command: str) -> list[str]:
        """Three times, since a round number is the same whichever of its zeros is lost."""
        lines = self._run(command)
        if any(self._run(command) != lines for _ in range(2)):
            raise self.link.confused(command, "different replies")
        return lines

    def _table(self, command: str, lines: list[str], shape: tuple[int, int]) -> Real:
        with contextlib.suppress(ValueError):
            if (table := np.array([line.split() for line in lines], dtype=float)).shape == shape:
                return table
        raise self.link.confused(command, repr(" ".join(lines)[:60]))

    def _own_grid(self) -> Grid:
        start, stop, points = self._table("sweep", self._ask("sweep"), (1, 3))[0]
        if not (0 < start <= stop < 1e12 and 1 <= points <= 100_000):
            raise self.link.confused("sweep", f"{start:g} to {stop:g} Hz in {points:g} points")
        return Grid(float(start), float(stop), int(points))

    def _correction(self) -> Correction:
        words = " ".join(self._ask("cal")).split()
        return "on" if "cal'ed" in words else "off"

    def _bandwidth(self) -> tuple[int, int] | None:
        """The divider and the hertz that it gives, if the firmware tells."""
        match = re.search(r"(\d+) \(([1-9]\d*)Hz\)", " ".join(self._ask("bandwidth")))
        return (int(match[1]), int(match[2])) if match else None

    def _set_bandwidth(self, notes: list[str]) -> float:
        wanted, found = self.settings.if_bandwidth, self._bandwidth()
        if wanted and found:
            self._undo.setdefault("bandwidth", f"bandwidth {found[0]}")
            divider = round((found[0] + 1) * found[1] / wanted) - 1
            self._run(f"bandwidth {min(max(divider, 0), _MAX_DIVIDER)}")
            found = self._bandwidth()
        if wanted and not found:
            notes.append("This NanoVNA's bandwidth cannot be set. Remove vna.if_bandwidth.")
        elif wanted and found and found[1] != wanted:
            notes.append(f"For vna.if_bandwidth of {wanted:g} Hz, the analyser uses {found[1]} Hz.")
        return found[1] if found else 1000

    def _scan(self) -> Complex:
        """S11, and S21 if there are two ports: (P, ports)."""
        grid = self._grid
        command = f"scan {grid.start:.0f} {grid.stop:.0f} {grid.points} {(3, 7)[self._ports - 1]}"
        lines = self._run(command, self._patience)
        if lines and re.match(r"usage|sweep points exceeds|frequency range is", lines[0]):
            raise InputError(
                f"The NanoVNA refused `{command}`: {lines[0][:80]}. Lower vna.points, or install "
                "firmware whose scan takes an output mask."
            )
        table = self._table(command, lines, (grid.points, 1 + 2 * self._ports))
        if not same_frequencies(table[:, 0], grid.frequencies):
            raise self.link.confused(command, "other frequencies")
        for n in range(self._ports):
            # Some firmware gives its whole buffer here, and other digits.
            query = f"data {n}"
            again = self._table(query, self._run(query)[: grid.points], (grid.points, 2))
            if not np.allclose(again, table[:, 1 + 2 * n : 3 + 2 * n], 0, 2e-6, equal_nan=True):
                raise self.link.confused(query, "other numbers than the scan's")
        return np.asarray(table[:, 1::2] + 1j * table[:, 2::2])
