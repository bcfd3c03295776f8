"""NanoVNA with the text shell (-H, -H4, -F V2 and relatives), which measures S11 and S21."""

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
    Coverage,
    Grid,
    Reading,
    Setup,
    check_cancel,
    same_frequencies,
)
from fca_hw.drivers.vna.serial_port import SerialLink
from fca_hw.errors import InputError

_PROMPT = b"ch> "
_LOWEST = 10e3  # Hz
# The shell tells no limits. By a word of `info`: highest hertz, and least and most points.
_MODELS = {
    "nanovna-f_v2": (3e9, 11, 301),
    "nanovna-f_v3": (6.3e9, 11, 801),
    "jncradio": (3e9, 11, 1001),
    "sv4401a": (4.4e9, 101, 1001),
    "sv6301a": (6.3e9, 101, 1001),
    "nanovna": (2.7e9, 1, 401),
}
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
        self._get_in_step()
        return self.describe()

    def describe(self) -> AnalyserInfo:
        """The rest of `connect`."""
        # Some firmware drops what is typed ahead, and the caller has ended any half-typed line.
        self._get_in_step(end_line=False)
        lines = [*self._ask("info"), "NanoVNA"]
        model, board = next((m, line) for m in _MODELS for line in lines if m in line.lower())
        board, (highest, least, most) = board.removeprefix("Board:").strip(), _MODELS[model]
        if self._lacks("scan"):
            raise InputError(
                f"The firmware of this {board[:60]} has no `scan`, so no sweep can be started at a "
                "known time. Install newer firmware."
            )
        return AnalyserInfo(
            f"{board},{' '.join(self._ask('version'))}",
            2,
            self._own_grid(),
            self._correction(),
            (_LOWEST, highest_frequency(self.settings, highest)),
            most,
            one_path=True,
            tells_interpolation=False,
            coverage=self._coverage(),
            min_points=least,
        )

    def ping(self) -> None:
        self._get_in_step()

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
        return Setup(
            self._grid.frequencies,
            time,
            self._correction(),
            notes=tuple(notes),
            coverage=self._coverage(),
        )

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

    def _get_in_step(self, end_line: bool = True) -> None:
        """End any half-typed line, then skip to the complaint about a word that is new."""
        word = f"fca{secrets.token_hex(3)}"
        self.link.write(*[""] * end_line, word)
        self.link.read_match(rf"{word}\s+[^\r\n]*\s+".encode() + _PROMPT, "a test word")

    def _reply(self, command: str, extra_time: float = 0.0) -> list[str]:
        self.link.write(command)
        reply = self.link.read_until(_PROMPT, command, extra_time).decode("latin-1")
        echo, *lines = [line.strip() for line in reply.split("\n")]
        if echo != command:
            raise self.link.confused(command, f"the echo {echo[:40]!r}")
        return [line for line in lines if line]

    def _run(self, command: str, extra_time: float = 0.0) -> list[str]:
        """The lines of the reply; none if the firmware does not know the command."""
        lines = self._reply(command, extra_time)
        return [line for line in lines if not _is_complaint(line, command)]

    def _lacks(self, command: str) -> bool:
        """For a command that, without arguments, only prints its usage."""
        return any(_is_complaint(line, command) for line in self._reply(command))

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
        start, stop = _unsigned(np.array([start, stop]))
        if not (0 < start <= stop < 1e12 and 1 <= points <= 100_000):
            raise self.link.confused("sweep", f"{start:g} to {stop:g} Hz in {points:g} points")
        return Grid(float(start), float(stop), int(points))

    def _correction(self) -> Correction:
        words = " ".join(self._ask("cal")).split()
        return "on" if "cal'ed" in words else "off"

    def _coverage(self) -> Coverage:
        """Beyond its band the firmware uses the nearest error terms, and still says cal'ed."""
        words = " ".join(self._ask("cal")).split()
        ports = [1] if {"load", "Es", "Er"} <= set(words) else []
        if ports and "Et" in words:
            ports.append(2)
        return Coverage.of([ports], (1, 2), " ".join(words))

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
                f"The NanoVNA refused `{command}`: {lines[0][:80]}. Change vna.points, or install "
                "firmware whose scan takes an output mask."
            )
        table = self._table(command, lines, (grid.points, 1 + 2 * self._ports))
        if not same_frequencies(_unsigned(table[:, 0]), grid.frequencies):
            raise self.link.confused(command, "other frequencies")
        for n in range(self._ports):
            # Some firmware gives its whole buffer here, and other digits.
            query = f"data {n}"
            again = self._table(query, self._run(query)[: grid.points], (grid.points, 2))
            if not np.allclose(again, table[:, 1 + 2 * n : 3 + 2 * n], 0, 2e-6, equal_nan=True):
                raise self.link.confused(query, "other numbers than the scan's")
        return np.asarray(table[:, 1::2] + 1j * table[:, 2::2])


def _is_complaint(line: str, command: str) -> bool:
    return line == f"{command.split()[0]}?" or line.startswith("Command not recogni")


def _unsigned(frequencies: Real) -> Real:
    """Some firmware prints those above 2.147 GHz as negative 32-bit numbers."""
    return np.where(frequencies < 0, frequencies + 2**32, frequencies)
