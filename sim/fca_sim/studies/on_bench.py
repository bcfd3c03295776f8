"""One trial on a simulated bench with imperfections of its own, scored by the simulator's truth."""

import tempfile
from pathlib import Path
from typing import Any

from fca_hw.arrays import Real
from fca_hw.config import Config, with_values
from fca_hw.control.experiments import run
from fca_hw.errors import BenchFault
from fca_sim.bench import SimulatedBench
from fca_sim.studies.hindsight import best_gain_db
from fca_sim.studies.schemes import design, trial_channel, trial_seed
from fca_sim.world import World

ATTEMPTS = 3


def bench_trial(scheme: str, config: Config, seed: int, trial: int) -> dict[str, Any]:
    config = _for_trial(config, seed, trial)
    ideal = design("global", config, seed=config.search.seed).points[1:]
    if scheme == "open_loop":
        with SimulatedBench(config) as simulator:
            return _score(config, simulator.world, ideal, ideal)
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


def _score(config: Config, world: World, ideal: Real, reached: Real) -> dict[str, Any]:
    """Positions (N, 2) in metres are as commanded, before the stages' offsets."""

    def gain_db(positions: Real) -> float:
        return world.antenna.gain_db(positions + world.offsets)

    best = best_gain_db(gain_db, config.constraints(), config.wavelength, ideal, reached)
    return {"gain_db": gain_db(reached), "loss_db": best - gain_db(reached)}


def _closed_loop(config: Config, ideal: Real) -> dict[str, Any]:
    with (
        tempfile.TemporaryDirectory(prefix="fca-study-", ignore_cleanup_errors=True) as folder,
        SimulatedBench(config) as simulator,
    ):
        result = run(simulator.bench(), Path(folder) / "trial.fca")
        world = simulator.world
        row = _score(config, world, ideal, world.true_positions() - world.offsets)
        return row | {
            "reported_error_db": abs(result.gain_db - row["gain_db"]),
            "measurements": result.measurements,
            "agreed": int(result.agreed),
            "collisions": len(world.collisions),
        }
