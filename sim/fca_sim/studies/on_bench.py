"""One trial on a simulated bench with imperfections of its own, scored by the simulator's truth."""

import tempfile
from pathlib import Path
from typing import Any

from fca_hw.config import Config, with_values
from fca_hw.control.experiments import run
from fca_hw.errors import BenchFault
from fca_sim.bench import SimulatedBench
from fca_sim.studies.baselines import Design
from fca_sim.studies.hindsight import Truth, best_objective_db
from fca_sim.studies.schemes import design, trial_channel, trial_seed
from fca_sim.world import World

ATTEMPTS = 3


def bench_trial(scheme: str, config: Config, seed: int, trial: int) -> dict[str, Any]:
    config = _for_trial(config, seed, trial)
    ideal = design("global", config, seed=config.search.seed)
    if scheme == "open_loop":
        with SimulatedBench(config) as simulator:
            return _score(config, ideal, _commanded(simulator.world, ideal))
    # A fault that nobody injected may be a timeout on a busy computer: it is no result.
    for _ in range(0 if config.simulation.faults else ATTEMPTS - 1):
        try:
            return _closed_loop(config, ideal)
        except BenchFault:
            continue
    return _closed_loop(config, ideal)


def _for_trial(config: Config, seed: int, trial: int) -> Config:
    values: dict[str, Any] = {
        f"{table}.seed": trial_seed(seed, trial, getattr(config, table).seed)
        for table in ("simulation", "loop", "search")
    }
    values["loop.track"] = None  # a trial ends on the loop's best placement
    if config.channel.random_paths:
        channel = trial_channel(config, seed, trial)
        values["channel.random_paths"] = None
        values["channel.paths"] = [
            {"azimuth": f"{azimuth!r} rad", "gain": f"{gain.real!r}{gain.imag:+}j"}
            for azimuth, gain in zip(channel.azimuths.tolist(), channel.gains.tolist(), strict=True)
        ]
    return with_values(config, values)


def _score(config: Config, ideal: Design, reached: Truth) -> dict[str, Any]:
    problem, start = config.problem(), _commanded(reached.world, ideal)
    coarse = problem.coarse()  # a climb on the truth is slow
    return {
        "gain_db": reached.gain_db(problem.channel),
        "realised_gain_db": reached.realised_gain_db(problem.channel),
        "objective_db": reached.objective_db(problem),
        "loss_db": best_objective_db(coarse, start, reached) - reached.objective_db(coarse),
    }


def _commanded(world: World, chosen: Design) -> Truth:
    assert chosen.loads is not None
    return Truth(world, chosen.points[1:], chosen.loads)


def _closed_loop(config: Config, ideal: Design) -> dict[str, Any]:
    with (
        tempfile.TemporaryDirectory(prefix="fca-study-", ignore_cleanup_errors=True) as folder,
        SimulatedBench(config) as simulator,
    ):
        result = run(simulator.bench(), Path(folder) / "trial.fca")
        world = simulator.world
        loads = config.loads if result.loads is None else result.loads
        row = _score(config, ideal, Truth(world, world.nominal_positions(), loads))
        return row | {
            "reported_error_db": abs(result.gain_db - row["gain_db"]),
            "measurements": result.measurements,
            "agreed": int(result.agreed),
            "collisions": len(world.collisions),
        }
