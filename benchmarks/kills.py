"""SIGKILL `fca run` at random moments, then resume: python -m benchmarks.kills [--quick]

The simulated bench lives in this process, so it outlasts each kill as real hardware would.
"""

import argparse
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fca_hw
from benchmarks.served import write_config
from fca_sim.bench import SimulatedBench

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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 kills in place of 100")
    wanted = 10 if parser.parse_args().quick else 100
    outcomes = []
    with ThreadPoolExecutor(3) as pool, tempfile.TemporaryDirectory() as state:
        os.environ["XDG_STATE_HOME"] = state
        while missing := wanted - sum(outcome.killed for outcome in outcomes):
            outcomes += pool.map(one_kill, range(len(outcomes), len(outcomes) + missing))
    stored = Counter(outcome.stored for outcome in outcomes if outcome.killed)
    print(f"{wanted} kills; measurements stored by then: {dict(sorted(stored.items()))}")
    failures = [outcome for outcome in outcomes if outcome.problems]
    print(f"{len(failures)} with a broken promise", *failures, sep="\n")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
