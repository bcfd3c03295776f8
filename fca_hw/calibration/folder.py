"""Raw Touchstone files of the standards, in place of a live analyser."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fca_hw.arrays import Complex, Real
from fca_hw.calibration.steps import PortMap, Ports, RawStep, RawSteps, Step
from fca_hw.errors import InputError
from fca_hw.rf.network import SAME_FREQUENCY, spell_band
from fca_hw.rf.sweep import Sweep
from fca_hw.rf.touchstone import read_touchstone


class RawFolder:
    """A file is named after its step, and with a switch lies in a folder such as path-1-2.

    It holds the step's own ports, or all ports of the path. Case and separators in names do not
    matter, and "short.s2p" stands for a short on every port.
    """

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Name the one that holds the raw files.")
        self._folder = folder
        self._first: tuple[Path, Real] | None = None
        self._sweeps: dict[Path, Sweep] = {}
        self._files: dict[tuple[str, str], list[Path]] = {}
        for file in sorted([*folder.glob("*"), *folder.glob("*/*")]):
            if re.fullmatch(r"\.(s\d+p|ts)", file.suffix, re.IGNORECASE):
                inside = "" if file.parent == folder else _plain(file.parent.name)
                self._files.setdefault((inside, _plain(file.stem)), []).append(file)

    @property
    def frequencies(self) -> Real:
        """(P,) in hertz, once a file has been read."""
        assert self._first
        return self._first[1]

    @property
    def unused(self) -> list[Path]:
        return [
            file for files in self._files.values() for file in files if file not in self._sweeps
        ]

    def read(self, port_map: PortMap, steps: Sequence[Step]) -> RawSteps:
        """Those of the steps that have files."""
        raw = {}
        for step in steps:
            paths = port_map.paths if step.standard == "thru" else step.paths
            found = {path: self._on_path(port_map, step, path) for path in paths}
            s = {path: each for path, each in found.items() if each is not None}
            if len(step.ports) == 1:  # an arm of a switch serves all its paths
                arms = {path.index(step.ports[0]): each for path, each in s.items()}
                places = {path: path.index(step.ports[0]) for path in step.paths}
                s = {path: arms[place] for path, place in places.items() if place in arms} | s
            if s.keys() >= set(port_map.through(*step.ports)):
                raw[step.name] = RawStep(s)
        return raw

    def missing(self, port_map: PortMap, step: Step) -> InputError:
        where = [""]
        if port_map.commands:
            paths = port_map.through(*step.ports)
            where = [f"{_folder(p)}/" for p in paths if self._on_path(port_map, step, p) is None]
        return InputError(
            f"{self._folder} lacks {where[0]}{step.name}.s{len(step.ports)}p. Save the "
            f"analyser's uncorrected sweep of that {step.standard} there."
        )

    def _on_path(self, port_map: PortMap, step: Step, path: Ports) -> Complex | None:
        places = np.array([path.index(port) for port in step.ports if port in path], dtype=int)
        names = [step.name]
        if not step.check and (len(step.ports) == 1 or set(step.ports) == set(path)):
            names.append(step.standard)
        inside = _folder(path) if port_map.commands else ""
        files = next(filter(None, (self._files.get((inside, name)) for name in names)), None)
        if not files or (step.ports and not len(places)):
            return None
        if len(files) > 1:
            raise InputError(f"{files[0]} and {files[1].name} are for one step. Remove one.")
        s, size = self._sweep(files[0]).s, len(path)
        if s.shape[-1] == size:
            return s
        if s.shape[-1] != len(places):
            counts = " or ".join(map(str, sorted({len(places) or size, size})))
            raise InputError(f"{files[0]} has {s.shape[-1]} ports. Give a file with {counts}.")
        whole = np.zeros((len(s), size, size), dtype=complex)
        whole[:, places[:, None], places] = s
        return whole

    def _sweep(self, file: Path) -> Sweep:
        if file not in self._sweeps:
            self._sweeps[file] = read_touchstone(file)
        own = self._sweeps[file].frequencies
        first, common = self._first = self._first or (file, own)
        if own[0] <= 0:
            raise InputError(f"{file} begins at 0 Hz, which no analyser measures. Remove that row.")
        if own.shape != common.shape or not np.allclose(own, common, SAME_FREQUENCY, 0):
            raise InputError(
                f"{file} is of another band or other points ({spell_band(own)} in {len(own)}) than "
                f"{first.name} ({spell_band(common)} in {len(common)}). Use one sweep for all."
            )
        return self._sweeps[file]


def _folder(path: Ports) -> str:
    return "-".join(["path", *map(str, path)])


def _plain(name: str) -> str:
    """From "Through_1 2" to "thru-1-2"."""
    words = re.findall(r"[a-z]+|\d+", name.lower())
    same = {"through": "thru", "match": "load"}
    return "-".join(same.get(word, word) for word in words if word not in ("port", "p"))
