"""One trial on a simulated bench with imperfections of its own, scored by the simulator's truth."""

import tempfile
from pathlib import Path
from typing import Any

from fca_hw.config import Config
from fca_hw.config.reading import with_values
from fca_hw.control.experiments import run
from fca_hw.errors import BenchFault
from fca_sim.bench import SimulatedBench
from fca_sim.studies.schemes import design, trial_channel, trial_seed

ATTEMPTS = 3


def bench_trial(scheme: str, config: Config, seed: int, trial: int) -> dict[str, Any]:
    config = _for_trial(config, seed, trial)
    if scheme == "open_loop":
        positions = design("global", config, seed=config.search.seed).points[1:]
        with SimulatedBench(config) as simulator:
            world = simulator.world
            return {"gain_db": world.antenna.gain_db(positions + world.offsets)}
    # A fault that nobody injected may be a timeout on a busy computer: it is no result.
    for _ in range(0 if config.simulation.faults else ATTEMPTS - 1):
        try:
            return _closed_loop(config)
        except BenchFault:
            continue
    return _closed_loop(config)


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


def _closed_loop(config: Config) -> dict[str, Any]:
    with (
        tempfile.TemporaryDirectory(prefix="fca-study-", ignore_cleanup_errors=True) as folder,
        SimulatedBench(config) as simulator,
    ):
        result = run(simulator.bench(), Path(folder) / "trial.fca")
        truth = simulator.world.gain_db()
        return {
            "gain_db": truth,
            "reported_error_db": abs(result.gain_db - truth),
            "measurements": result.measurements,
            "agreed": int(result.agreed),
            "collisions": len(simulator.world.collisions),
        }
