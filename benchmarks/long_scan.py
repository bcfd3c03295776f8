"""Time and memory along a scan of 5,000 placements: python -m benchmarks.long_scan [--quick]"""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import fca_hw
from fca_hw.placement.feasible import random_placement
from fca_hw.runs.events import Measured
from fca_sim.bench import SimulatedBench

PARTS = 10


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="500 placements")
    count = 500 if parser.parse_args().quick else 5000
    config = fca_hw.parse_config({"simulation": {"speed": 10_000}})
    rng = np.random.default_rng(0)
    placements = [random_placement(config.constraints(), rng) for _ in range(count)]
    marks = []

    def mark(event):
        if isinstance(event, Measured) and event.measurement.index % (count // PARTS) == 0:
            marks.append((time.perf_counter(), psutil.Process().memory_info().rss / 1e6))

    with (
        tempfile.TemporaryDirectory() as folder,
        SimulatedBench(config) as simulator,
        simulator.bench() as bench,
    ):
        bench.subscribe(mark)
        # In the order drawn, so that every part of the scan has the same travel.
        result = fca_hw.scan(bench, placements, Path(folder, "scan.fca"), reorder=False)
        marks.append((time.perf_counter(), psutil.Process().memory_info().rss / 1e6))
        size, collisions = result.run_file.stat().st_size, len(simulator.world.collisions)
    pace = [(b[0] - a[0]) / (count // PARTS) * 1e3 for a, b in itertools.pairwise(marks)]
    print(f"{'placements':>10} {'ms each':>8} {'MB':>6}")
    for part, (each, (_, memory)) in enumerate(zip(pace, marks[1:], strict=True), 1):
        print(f"{part * count // PARTS:10} {each:8.1f} {memory:6.1f}")
    print(
        f"Last tenth over first: time {pace[-1] / pace[0]:.2f}, "
        f"memory {marks[-1][1] / marks[1][1]:.3f}"
    )
    print(f"Run file {size / 1e6:.1f} MB; {collisions} collisions")


if __name__ == "__main__":
    main()
