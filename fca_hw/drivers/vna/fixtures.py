"""The files and delays of the table [vna], at any frequencies."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fca_hw.arrays import Complex, Real
from fca_hw.config.vna import Vna
from fca_hw.drivers.diagnosis import Diagnosis
from fca_hw.drivers.vna.planning import in_units
from fca_hw.errors import InputError
from fca_hw.rf.deembedding import largest_phase_step, resample
from fca_hw.rf.sweep import Sweep

Mask = NDArray[np.bool_]

_THROUGH = np.array([[0, 1], [1, 0]], dtype=complex)
_WEAKEST = 1e-3  # transmission that can still be divided out
_COARSEST = np.pi / 2  # phase between two rows of a file


class Fixtures:
    """Reads every file as it is made, and raises an `InputError` that names the key at fault."""

    def __init__(self, settings: Vna, ports: int) -> None:
        switch = settings.switch
        self.delays: Real = np.resize(np.array(settings.delays or [0.0]), ports)  # s, one way
        self.routes = {route.ports: route for route in switch.routes(ports)} if switch else {}
        self.files: dict[Path, Sweep] = {}
        self._keys: dict[Path, str] = {}
        self._feeds = settings.feeds * (ports if len(settings.feeds) == 1 else 1)
        loads = switch.idle_loads if switch else ()
        self._loads = loads * (ports if len(loads) == 1 else 1)
        self._frequencies: Real = np.empty(0)
        self._resampled: dict[Path, Complex] = {}
        self._read("vna.feeds", self._feeds, 2)
        self._read("vna.switch.idle_loads", [v for v in loads if isinstance(v, Path)], 1)
        for route in self.routes.values():
            self._read("vna.switch.corrections", route.corrections, 2)

    def feeds(self, frequencies: Real) -> Complex | None:
        """(P, n, 2, 2), or None if no port has one."""
        return self._two_ports(self._feeds, frequencies)

    def arms(self, pair: tuple[int, int], frequencies: Real) -> Complex | None:
        """(P, 2, 2, 2) of one path through the switch, or None if it has no correction."""
        return self._two_ports(self.routes[pair].corrections, frequencies)

    def idle_loads(self, frequencies: Real) -> Complex:
        """Reflection coefficients (P, n)."""
        columns = [
            self._at(load, frequencies)[:, 0, 0]
            if isinstance(load, Path)
            else np.full(len(frequencies), (load - 50) / (load + 50))
            for load in self._loads
        ]
        return np.stack(columns, axis=1)

    def covered(self, frequencies: Real) -> Mask:
        """(P,): where every file has data that can be used."""
        usable = np.ones(len(frequencies), dtype=bool)
        for path, file in self.files.items():
            usable &= _within(file, frequencies) & _transmits(self._at(path, frequencies))
        return usable

    def check(self, carrier: float) -> list[Diagnosis]:
        """What is wrong with the files for this carrier in hertz."""
        found, at = [], np.array([carrier])
        for path, file in self.files.items():
            name, (low, high) = f"{self._keys[path]}: {path}", file.frequencies[[0, -1]]
            s = resample(file, at)
            if not _within(file, at)[0]:
                text = f"{name} covers {in_units(low)} to {in_units(high)}, not the carrier."
                found.append(Diagnosis("error", text, f"Measure it around {in_units(carrier)}."))
            elif not _transmits(s)[0]:
                text = f"{name} passes less than -60 dB at the carrier, which cannot be undone."
                found.append(Diagnosis("error", text, "Measure it with both ports driven."))
            elif np.linalg.norm(s[0], 2) > 1.05:
                text = f"{name} gives out more power than it takes in."
                found.append(Diagnosis("warning", text, "Give the fixture, and not its inverse."))
            elif largest_phase_step(file, carrier) > _COARSEST:
                text = f"{name} turns by more than 90 degrees between its points at the carrier."
                found.append(Diagnosis("warning", text, "Measure it in finer steps."))
        return found

    def _read(self, key: str, paths: Sequence[Path | None], ports: int) -> None:
        for path in filter(None, paths):
            if path not in self.files:
                from fca_hw.rf.touchstone import read_touchstone

                try:
                    self.files[path], self._keys[path] = read_touchstone(path), key
                except InputError as error:
                    raise InputError(f"{key}: {error}") from None
            if (found := self.files[path].s.shape[-1]) != ports:
                raise InputError(f"{key}: {path} has {found} ports. Give a file with {ports}.")

    def _at(self, path: Path, frequencies: Real) -> Complex:
        if not np.array_equal(frequencies, self._frequencies):
            self._frequencies, self._resampled = frequencies, {}
        if path not in self._resampled:
            self._resampled[path] = resample(self.files[path], frequencies)
        return self._resampled[path]

    def _two_ports(self, paths: Sequence[Path | None], frequencies: Real) -> Complex | None:
        if not any(paths):
            return None
        through = np.broadcast_to(_THROUGH, (len(frequencies), 2, 2))
        return np.stack([self._at(path, frequencies) if path else through for path in paths], 1)


def _within(file: Sweep, frequencies: Real) -> Mask:
    low, high = file.frequencies[[0, -1]]
    return np.asarray((frequencies >= low * (1 - 1e-9)) & (frequencies <= high * (1 + 1e-9)))


def _transmits(s: Complex) -> Mask:
    if s.shape[-1] == 1:
        return np.ones(len(s), dtype=bool)
    return np.asarray(np.minimum(np.abs(s[:, 0, 1]), np.abs(s[:, 1, 0])) >= _WEAKEST)
