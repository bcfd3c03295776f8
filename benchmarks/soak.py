"""Runs under random faults, judged by the simulator's truth: python -m benchmarks.soak [--quick]

After each fault an operator does what the message says and resumes, until the run is complete.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import fca_hw
from fca_hw.config.simulation import FAULTS
from fca_hw.placement.feasible import random_placement
from fca_hw.runs.events import Measured
from fca_sim.bench import SimulatedBench

HANG = 120.0  # s; a healthy run takes about one
SITTINGS = 10  # the first try and the resumes
DIALECTS = ["native"] * 5 + ["grbl", "zaber", "pi"]
# No retry or homing cures these; the operator has to mend the instrument.
LASTING = {"stage.settings_changed"}


@dataclass
class Outcome:
    seed: int
    fired: list[str] = field(default_factory=list)
    stops: list[str] = field(default_factory=list)  # the kind of each fault that ended a sitting
    complete: bool = False
    sweeps: int = 0
    problems: list[str] = field(default_factory=list)  # broken promises


def draw(seed):
    """A bench and one to three faults."""
    chance = random.Random(seed)
    count = chance.choice([1, 2, 3, 3, 3, 4])
    dialects = [chance.choice(DIALECTS) for _ in range(count)]
    # GRBL cannot notice a stall, so nothing can be promised after one.
    names = sorted(set(FAULTS) - {"stage.stall"} if "grbl" in dialects else FAULTS)
    faults = []
    for name in chance.sample(names, chance.randint(1, 3)):
        fault = {"name": name, "times": chance.choice([1, 1, 2])}
        if name in ("link.late", "link.blocked_write", "link.unplug"):
            fault["duration"] = f"{chance.uniform(0.05, 1):.2f} s"
        faults.append(fault)
    return fca_hw.parse_config(
        {
            "couplers": {"count": count},
            "stages": {"approach": chance.choice(["0 mm", "0.2 mm"])},
            "vna": {"timeout": "0.5 s"},
            "loop": {"seed": seed},
            "search": {"effort": 0.2},
            "simulation": {
                "seed": seed,
                "speed": 1000,
                "stage_dialect": dialects,
                "faults": faults,
            },
        }
    )


class Witness:
    """Compares each announced measurement with what the world really did."""

    def __init__(self, simulator, outcome):
        self.simulator, self.outcome = simulator, outcome
        self.announced = []

    def __call__(self, event):
        if not isinstance(event, Measured):
            return
        world, fired, taken = self.simulator.world, self.simulator.faults.fired, event.measurement
        self.announced.append(taken)
        exposure, true = world.last_exposure, world.true_positions()
        if not exposure.settled or np.abs(exposure.positions - true).max() > 1e-6:
            self.outcome.problems.append(f"sweep {taken.index} began before the stages settled")
        # Backlash, and the slips that no controller without encoders can report.
        mechanics = world.carriages[0][0].mechanics
        slips = fired["stage.lost_steps"] + fired["stage.drift"]
        allowed = mechanics.backlash + 2 * mechanics.step + slips * 0.003 * mechanics.travel * 1.5
        if np.abs(true - world.offsets - taken.read_back).max() > allowed:
            self.outcome.problems.append(f"sweep {taken.index} was not taken where it says")
        expected = world.antenna.s_parameters(true, taken.sweep.frequencies)
        wrong = np.abs(taken.sweep.s - expected).max() > 8 * self.simulator.config.simulation.noise
        if wrong and not (taken.flags or fired["vna.bad_sweep"]):
            self.outcome.problems.append(f"sweep {taken.index} is not that of its placement")


def sitting(simulator, witness, path, placements):
    """Connect and begin or resume, as an operator who reads the question about homing."""

    def ask(question):
        if "COLLIDES" in question:
            simulator.park()
            raise fca_hw.Interrupted("Parked by hand.")
        return True

    with simulator.bench(ask) as bench:
        bench.subscribe(witness)
        if path.exists():
            fca_hw.resume(bench, path)
        elif placements is None:
            fca_hw.run(bench, path)
        else:
            fca_hw.scan(bench, placements, path)


def carry_out(config, outcome, path):
    placements = None  # one run in four is the closed loop, the others are scans
    if outcome.seed % 4:
        rng = np.random.default_rng(outcome.seed)
        placements = [random_placement(config.constraints(), rng) for _ in range(6)]
    with SimulatedBench(config) as simulator:
        witness = Witness(simulator, outcome)
        while not outcome.complete and len(outcome.stops) < SITTINGS:
            try:
                sitting(simulator, witness, path, placements)
                outcome.complete = True
            except fca_hw.Interrupted:
                outcome.stops.append("parked_by_hand")
            except fca_hw.BenchFault as fault:
                outcome.stops.append(fault.kind)
                if not (fault.cause and fault.remedy):
                    outcome.problems.append(f"{fault.kind} does not say what to do")
                if LASTING & set(simulator.faults.fired):
                    break
                time.sleep(0.4)  # for a cable to go back in
        outcome.fired = sorted(simulator.faults.fired)
        outcome.problems += [f"collision: {each}" for each in simulator.world.collisions]
    stored = list(fca_hw.open_run(path).measurements) if path.exists() else []
    outcome.sweeps = len(stored)
    same = len(stored) == len(witness.announced) and all(
        np.array_equal(a.read_back, b.read_back) and np.array_equal(a.sweep.s, b.sweep.s)
        for a, b in zip(stored, witness.announced, strict=True)
    )
    if not same:
        outcome.problems.append("the run file differs from what was announced")


def one_run(seed):
    outcome = Outcome(seed)

    def guarded():
        try:
            with tempfile.TemporaryDirectory() as folder:
                carry_out(draw(seed), outcome, Path(folder, "run.fca"))
        except Exception as error:
            outcome.problems.append(f"unnamed fault: {error!r}")

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    thread.join(HANG)
    if thread.is_alive():
        outcome.problems.append("hang")
    return outcome


def report(outcomes):
    print(f"{len(outcomes)} runs, {sum(o.sweeps for o in outcomes)} sweeps checked")
    print(f"  complete at the first try  {sum(o.complete and not o.stops for o in outcomes)}")
    print(f"  complete after resuming    {sum(o.complete and bool(o.stops) for o in outcomes)}")
    left = [o for o in outcomes if not o.complete]
    print(
        f"  left with a named fault    {len(left)}",
        dict(Counter(o.stops[-1] for o in left if o.stops)),
    )
    print(f"  broken promises            {sum(len(o.problems) for o in outcomes)}")
    print("Faults that struck:", dict(Counter(n for o in outcomes for n in o.fired).most_common()))
    print("Faults named:", dict(Counter(k for o in outcomes for k in o.stops).most_common()))
    for outcome in outcomes:
        if outcome.problems or not (outcome.complete or LASTING & set(outcome.fired)):
            print(outcome)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="50 runs in place of 1000")
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--workers", type=int, default=6, help="runs mostly wait")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + (50 if options.quick else 1000))
    with ProcessPoolExecutor(options.workers) as pool:
        outcomes = list(pool.map(one_run, seeds))
    report(outcomes)
    sys.exit(any(outcome.problems for outcome in outcomes))


if __name__ == "__main__":
    main()
