"""Memory and time of `fca export` by size of run: python -m benchmarks.export [--quick]"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import fca_hw
from fca_hw.placement.feasible import random_placement
from fca_hw.rf.network import z_to_s
from fca_hw.rf.sweep import Sweep
from fca_hw.runs import writing
from fca_hw.runs.events import Measured, Measurement, Started

POINTS = 21


def make_scan(path, count):
    """Sweeps of the ideal twin, stored without a bench."""
    config, rng = fca_hw.load_config(), np.random.default_rng(0)
    twin, constraints = config.ideal_twin(), config.constraints()
    frequencies = np.linspace(0.99, 1.01, POINTS) * config.frequency
    events = []
    for index in range(count):
        positions = random_placement(constraints, rng)
        noise = rng.normal(0, 1e-3, (POINTS, 4, 4, 2)) @ [1, 1j]
        sweep = Sweep(frequencies, z_to_s(twin.impedance(positions)) + noise)
        events.append(Measured(Measurement(index, "scan", 0, positions, positions, sweep)))
    writing.create(path, Started("scan", {}, ".", {}, fca_hw.__version__, str(path)), *events)


def export(path):
    """Peak memory in MB and CPU seconds of the command, sampled every 10 ms."""
    process = psutil.Popen(
        [sys.executable, "-m", "fca_hw", "export", str(path)], stdout=subprocess.DEVNULL
    )
    peak = seconds = 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak, seconds = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
        time.sleep(0.01)
    if process.returncode:
        sys.exit("The export failed.")
    return peak / 1e6, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="50 and 500 placements")
    counts = (50, 500) if parser.parse_args().quick else (500, 5000)
    print(f"{'placements':>10} {'written MB':>10} {'peak MB':>8} {'CPU s':>6}")
    peaks = []
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            make_scan(Path(folder, "scan.fca"), count)
            peak, seconds = export(Path(folder, "scan.fca"))
            files = Path(folder, "scan-export").rglob("*.*")
            written = sum(file.stat().st_size for file in files) / 1e6
        print(f"{count:10} {written:10.0f} {peak:8.0f} {seconds:6.1f}")
        peaks.append(peak)
    print(f"Ten times the placements take {peaks[1] / peaks[0]:.2f} times the memory")


if __name__ == "__main__":
    main()
