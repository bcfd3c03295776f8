"""The unit of work: a block of trials of one scheme at one point of a study.

What a task returns follows from the task alone, so it does not matter who runs it, or when.
"""

import functools
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from fca_hw.arrays import Complex, Real
from fca_hw.config import Config, parse_config
from fca_hw.errors import BenchFault, InputError
from fca_hw.placement.objective import ObjectiveLike
from fca_hw.placement.paper import climb_all
from fca_hw.placement.problem import Problem
from fca_hw.version import __version__
from fca_sim.studies.schemes import ON_THE_BENCH, design, trial_channel, trial_config, trial_seed

Row = dict[str, Any]  # one trial: "gain_db" and more, or else "error"
# Trials to a task, so that one takes a few seconds at most.
_BLOCKS = {"closed_loop": 1, "open_loop": 5, "global": 10, "6dma_coupled": 10}
_USUAL_BLOCK = 50


@dataclass(frozen=True)
class Task:
    source: str  # the configuration's tables, as JSON
    folder: str
    scheme: str
    seed: int
    first: int
    count: int
    detailed: bool
    objective: ObjectiveLike | None = None  # the user's own; the study's identity covers it
    release: str = __version__

    @property
    def key(self) -> str:
        """Names the result, wherever the study's folder is moved."""
        fields = [each for name, each in vars(self).items() if name not in ("folder", "objective")]
        return hashlib.sha256(json.dumps(fields).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Cell:
    """All trials of one scheme at one point. `detailed` keeps positions and traces too."""

    config: Config
    scheme: str
    trials: int
    seed: int
    detailed: bool = False
    objective: ObjectiveLike | None = None

    def tasks(self) -> Iterator[Task]:
        source = json.dumps(self.config.source, sort_keys=True, default=str)
        folder, block = str(self.config.folder), _BLOCKS.get(self.scheme, _USUAL_BLOCK)
        for first in range(0, self.trials, block):
            count = min(block, self.trials - first)
            yield Task(
                source, folder, self.scheme, self.seed, first, count, self.detailed, self.objective
            )


@functools.cache
def _blas() -> Any:
    return ThreadpoolController()


def perform(task: Task) -> list[Row]:
    if task.release != __version__:
        raise InputError(
            f"A worker has fca-hw {__version__}, but this is {task.release}. "
            "Install the same release everywhere."
        )
    config = parse_config(json.loads(task.source), Path(task.folder))
    trials = range(task.first, task.first + task.count)
    # One thread: the cores are taken, and threads would add up in an order of their own.
    with _blas().limit(limits=1):
        try:
            if task.scheme == "paper":
                return _climbs(task, config, trials)
            return [_trial(task, config, trial) for trial in trials]
        except (InputError, BenchFault) as error:
            return [{"error": str(error)}] * task.count


def _trial(task: Task, config: Config, trial: int) -> Row:
    config = trial_config(config, task.seed, trial)
    if task.scheme in ON_THE_BENCH:
        from fca_sim.studies.on_bench import bench_trial

        return bench_trial(task.scheme, config, task.seed, trial)
    channel = trial_channel(config, task.seed, trial)
    seed = trial_seed(task.seed, trial, config.search.seed)
    found = design(task.scheme, config, channel, seed, task.objective)
    details: Row = {"positions": found.points[1:].tolist()} if task.detailed else {}
    if found.loads is not None:
        problem = config.problem(None, channel, task.objective)
        details |= _passive(problem, found.points[1:], found.loads)
    return {"gain_db": found.gain_db, **details}


def _passive(problem: Problem, positions: Real, loads: Complex) -> Row:
    """What only an antenna with one feed has."""
    realised = problem.antenna(positions, loads).realised_gain_db(problem.channel)
    return {"realised_gain_db": realised, "objective_db": problem.objective_db(positions, loads)}


def _climbs(task: Task, config: Config, trials: range) -> list[Row]:
    problems = [
        trial_config(config, task.seed, k).problem(
            None, trial_channel(config, task.seed, k), task.objective
        )
        for k in trials
    ]
    seeds = [trial_seed(task.seed, k, config.search.seed) for k in trials]
    start = None if config.couplers.positions is None else np.array(config.couplers.positions)
    rows: list[Row] = []
    for problem, found in zip(problems, climb_all(problems, start, seeds), strict=True):
        rows.append({"gain_db": found.gain_db, **_passive(problem, found.positions, found.loads)})
        if task.detailed:
            rows[-1] |= {"positions": found.positions.tolist(), "trace": found.trace.tolist()}
    return rows
