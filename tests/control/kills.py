"""Kill `fca run` at a random moment and resume it, on a simulated bench that outlives it."""

import random
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fca_hw
from fca_sim.bench import SimulatedBench
from tests.served import write_config

FCA = [sys.executable, "-u", "-m", "fca_hw"]
LINES = 16  # that a run prints from "Recording to" until its result


@dataclass
class Outcome:
    seed: int
    killed: bool = False  # else the run had ended already
    stored: int = 0  # measurements in the file after the kill
    problems: list[str] = field(default_factory=list)


def kill_somewhere(command, chance):
    """Give what the command had printed, and whether it was still running."""
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, encoding="utf-8"
    ) as process:
        # Counting lines spreads the kills over the run however slow the machine is.
        heard = [process.stdout.readline() for _ in range(3 + chance.randrange(LINES))]
        time.sleep(chance.uniform(0, 0.1))
        running = process.poll() is None
        process.kill()
        return "".join(heard) + process.stdout.read(), running


def one_kill(seed):
    outcome = Outcome(seed)
    tables = {"simulation": {"seed": seed, "speed": 30}, "loop": {"seed": seed}}
    with (
        tempfile.TemporaryDirectory() as folder,
        SimulatedBench(fca_hw.parse_config(tables)) as simulator,
    ):
        config, path = write_config(simulator, Path(folder)), Path(folder, "run.fca")
        command = [*FCA, "run", config, "--out", path, "--yes"]
        printed, outcome.killed = kill_somewhere(command, random.Random(seed))
        before = list(fca_hw.open_run(path).measurements) if path.exists() else []
        outcome.stored = len(before)
        if len(re.findall(r"^Measured +\d", printed, re.MULTILINE)) > len(before):
            outcome.problems.append("an announced measurement is missing")
        if path.exists():
            command = [*FCA, "run", "--resume", path, "--yes"]
        resumed = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=200)
        if resumed.returncode:
            outcome.problems.append(f"did not resume: {resumed.stderr}")
            return outcome
        run = fca_hw.open_run(path)
        after = list(run.measurements)
        if run.status != "complete" or simulator.world.gain_db() < 5:
            outcome.problems.append("did not end on a good placement")
        if not all(
            np.array_equal(a.sweep.s, b.sweep.s) for a, b in zip(before, after, strict=False)
        ):
            outcome.problems.append("a stored measurement changed")
        survey = [m.commanded.tobytes() for m in after if m.purpose == "survey"]
        if sorted(survey) != sorted(each.tobytes() for each in run.schedule):
            outcome.problems.append("a placement was measured twice or not at all")
        outcome.problems += [f"collision: {each}" for each in simulator.world.collisions]
    return outcome
