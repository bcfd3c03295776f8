"""Fitting the twin to saved measurements: Touchstone files with their table, or a stored run."""

import json
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import Protocol

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.errors import InputError
from fca_hw.geometry import distances, with_origin
from fca_hw.rf.checks import check_sweep
from fca_hw.rf.numerals import at_line
from fca_hw.rf.placements import read_placements
from fca_hw.rf.sweep import Sweep
from fca_hw.rf.touchstone import Touchstone, open_touchstone
from fca_hw.twin.fit import Fit, fit_twin
from fca_hw.twin.observation import Observation, observe

_COARSE = 0.1  # change in S from the carrier to the most similar point of a sweep


class StoredRun(Protocol):
    """What `open_run` gives."""

    config: Config

    def observations(self) -> list[Observation]: ...


def fit_table(
    config: Config, table: str | os.PathLike[str], warn: Callable[[str], object] = warnings.warn
) -> Fit:
    """Fit the twin to the Touchstone files that a placements table names.

    Args:
        config: Gives the carrier, the nominal wires and the wiring.
        table: The table's file.
        warn: Is given a sentence for each thing that looks wrong but does not stop the fit.

    Returns:
        The fit. Poor or too few data give a `verdict`, not an error.
    """
    observations = read_observations(config, Path(table), warn)
    return _fit(config, observations)


def fit_run(run: StoredRun, config: Config | None = None) -> Fit:
    """Fit the twin to all that a run measured.

    Args:
        run: From `open_run`.
        config: Replaces the run's own. It must have the same carrier, couplers and wiring.

    Returns:
        The fit. Poor or too few data give a `verdict`, not an error.
    """
    config = config or run.config
    if not np.isclose(config.frequency, run.config.frequency, rtol=1e-9):
        raise InputError(
            f"The run was measured for {run.config.frequency / 1e9:g} GHz, not "
            f"{config.frequency / 1e9:g} GHz. To fit at another frequency within its sweeps, "
            "export it and fit the placements table."
        )
    # Two wirings can have as many ports as each other, and would then be fitted as nonsense.
    for key, then, now in (
        ("couplers.count", run.config.couplers.count, config.couplers.count),
        ("vna.wiring", run.config.vna.wiring, config.vna.wiring),
        ("vna.receiver", run.config.vna.receiver, config.vna.receiver),
    ):
        if then != now:
            raise InputError(
                f"The run was measured with {key} = {json.dumps(then)}, not {json.dumps(now)}. "
                "Correct the configuration, or leave it out to use the run's own."
            )
    return _fit(config, run.observations())


def _fit(config: Config, observations: list[Observation]) -> Fit:
    mounts = config.mechanism().mounts
    return fit_twin(config.ideal_twin(), observations, config.wiring, config.loads, mounts)


def read_observations(
    config: Config, table: Path, warn: Callable[[str], object]
) -> list[Observation]:
    placements = read_placements(table, config.wavelength, config.couplers.count)
    for note in placements.notes:
        warn(note)
    first = placements.lines[0]
    if placements.files is None:
        raise at_line(table, first, 'no Touchstone file is named. Add a column "file".')
    if (farthest := np.abs(placements.positions).max()) > config.couplers.region:
        warn(
            f"{table} reaches {farthest * 1e3:.4g} mm, far outside couplers.region. "
            "Check the units in its header."
        )
    wire, pairs = (
        2 * config.ideal_twin().element.radius,
        np.triu_indices(config.couplers.count + 1, 1),
    )
    for line, positions in zip(placements.lines, placements.positions, strict=True):
        if distances(with_origin(positions))[pairs].min() < wire:
            warn(f"{table}, line {line}: two wires overlap. Check the positions and their units.")
            break

    observations: list[Observation] = []
    seen: dict[Path, int] = {}
    found_elsewhere = False
    rows = zip(placements.lines, placements.files, placements.positions, strict=True)
    for line, name, positions in rows:
        if not name:
            raise at_line(table, line, "the row names no file. Fill it in, or begin it with #.")
        path = _locate(table.parent, name)
        if not found_elsewhere and path != table.parent / name.replace("\\", "/"):
            found_elsewhere = True
            warn(f"{table}, line {line}: {name} is not there as written, so {path} is used.")
        if seen.setdefault(path, line) != line:
            problem = f"{path.name} is on line {seen[path]} too. Give each row its own sweep."
            raise at_line(table, line, problem)
        try:
            observations.append(_observe(config, path, positions, warn))
        except InputError as error:
            raise at_line(table, line, str(error)) from None
    return observations


def _locate(folder: Path, name: str) -> Path:
    """The file as Windows would find it: with either slash, in any case.

    A path from another computer is looked for beside the table, by ever less of its end.
    """
    written = folder / name.replace("\\", "/")
    foreign = PureWindowsPath(name)
    parts = foreign.parts[bool(foreign.anchor) :]
    try:
        if not written.exists():
            for first in range(len(parts) if foreign.anchor else 1):
                if found := _in_any_case(folder, parts[first:]):
                    return found
    except (OSError, ValueError):
        pass  # reading it gives the reason
    return written


def _in_any_case(folder: Path, parts: Sequence[str]) -> Path | None:
    for part in parts:
        if not (folder / part).exists():
            entries = folder.iterdir() if folder.is_dir() else ()
            alike = [entry.name for entry in entries if entry.name.lower() == part.lower()]
            if len(alike) != 1:
                return None
            part = alike[0]
        folder /= part
    return folder


def _observe(
    config: Config, path: Path, positions: Real, warn: Callable[[str], object]
) -> Observation:
    file = open_touchstone(path)
    sweep = _in_antenna_order(config, path, file)
    try:
        observation = observe(positions, sweep, config.frequency)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for text in (*file.notes, *(finding.message for finding in check_sweep(sweep))):
        warn(f"{path.name}: {text}")
    if np.abs(sweep.s - observation.s).max(axis=(1, 2)).min() > _COARSE:
        warn(f"{path.name}: its points are far from the carrier, so the value there is rough.")
    return observation


def _in_antenna_order(config: Config, path: Path, file: Touchstone) -> Sweep:
    """An analyser saves all its ports, or those in use in rising order; `vna.ports` names ours."""
    sweep, exported = file.sweep, "Ports: 1 = active antenna" in file.preamble  # by `fca export`
    ports, wanted = sweep.s.shape[-1], config.wiring.ports(config.couplers.count)
    cabled = () if config.vna.switch or exported else config.vna.ports
    if ports == wanted:
        order = np.argsort(np.argsort(cabled or range(ports)))
    elif cabled and ports >= max(cabled):
        order = np.array(cabled) - 1
    else:
        raise InputError(
            f"{path} is a {ports}-port, but the configuration describes a {wanted}-port. "
            "Check couplers.count, vna.wiring, vna.receiver and vna.ports."
        )
    return Sweep(sweep.frequencies, sweep.s[:, order][:, :, order])
