"""Fitting the twin to saved measurements: Touchstone files with their table, or a stored run."""

import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from fca_hw.arrays import Real
from fca_hw.config import Config
from fca_hw.errors import InputError
from fca_hw.geometry import distances, with_origin
from fca_hw.rf.checks import check_sweep
from fca_hw.rf.numerals import at_line
from fca_hw.rf.placements import read_placements
from fca_hw.rf.touchstone import open_touchstone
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

    `warn` is given a sentence for each thing that is doubtful but does not stop the fit.
    """
    observations = read_observations(config, Path(table), warn)
    return fit_twin(config.ideal_twin(), observations, config.wiring, config.loads)


def fit_run(run: StoredRun, config: Config | None = None) -> Fit:
    """Fit the twin to all that a run measured; `config` replaces the run's own elements."""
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
    return fit_twin(config.ideal_twin(), run.observations(), config.wiring, config.loads)


def read_observations(
    config: Config, table: Path, warn: Callable[[str], object]
) -> list[Observation]:
    placements = read_placements(table, config.wavelength)
    first = placements.lines[0]
    if placements.files is None:
        raise at_line(table, first, 'no Touchstone file is named. Add a column "file".')
    if (couplers := placements.positions.shape[1]) != config.couplers.count:
        raise at_line(
            table,
            first,
            f"the table places {couplers} couplers, but couplers.count is "
            f"{config.couplers.count}. Make them agree.",
        )
    if (farthest := np.abs(placements.positions).max()) > config.couplers.region:
        warn(
            f"{table} reaches {farthest * 1e3:.4g} mm, far outside couplers.region. "
            "Check the units in its header."
        )
    wire, pairs = 2 * config.ideal_twin().element.radius, np.triu_indices(couplers + 1, 1)
    for line, positions in zip(placements.lines, placements.positions, strict=True):
        if distances(with_origin(positions))[pairs].min() < wire:
            warn(f"{table}, line {line}: two wires overlap. Check the positions and their units.")
            break

    observations: list[Observation] = []
    seen: dict[Path, int] = {}
    rows = zip(placements.lines, placements.files, placements.positions, strict=True)
    for line, name, positions in rows:
        if not name:
            raise at_line(table, line, "the row names no file. Fill it in, or begin it with #.")
        path = _locate(table.parent, name)
        if seen.setdefault(path, line) != line:
            problem = f"{path.name} is on line {seen[path]} too. Give each row its own sweep."
            raise at_line(table, line, problem)
        try:
            observations.append(_observe(config, path, positions, warn))
        except InputError as error:
            raise at_line(table, line, str(error)) from None
    return observations


def _locate(folder: Path, name: str) -> Path:
    """The file as Windows would find it: with either slash, in any case."""
    path = folder / name.replace("\\", "/")
    try:
        if not path.exists():
            alike = [p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()]
            return alike[0] if len(alike) == 1 else path
    except OSError:
        pass  # reading it gives the reason
    return path


def _observe(
    config: Config, path: Path, positions: Real, warn: Callable[[str], object]
) -> Observation:
    file = open_touchstone(path)
    ports, wanted = file.sweep.s.shape[-1], config.wiring.ports(config.couplers.count)
    if ports != wanted:
        raise InputError(
            f"{path} is a {ports}-port, but the configuration describes a {wanted}-port. "
            "Check couplers.count, vna.wiring and vna.receiver."
        )
    try:
        observation = observe(positions, file.sweep, config.frequency)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for text in (*file.notes, *(finding.message for finding in check_sweep(file.sweep))):
        warn(f"{path.name}: {text}")
    if np.abs(file.sweep.s - observation.s).max(axis=(1, 2)).min() > _COARSE:
        warn(f"{path.name}: its points are far from the carrier, so the value there is rough.")
    return observation
