"""Time, speed-up and memory of studies: python -m benchmarks.studies [--quick] [--full DIR]"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

STUDY = [sys.executable, "-m", "fca_hw", "study"]
SWEEP = ["sweep", "--vary", "channel.random_paths=3,6"]


def measure(name, out, *arguments):
    """Print and return the wall time, and the peak memory of all processes together."""
    began, peak, cpu = time.monotonic(), 0, {}
    command = [*STUDY, *map(str, arguments), "--out", out]
    study = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while study.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [study, *study.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
            cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
        time.sleep(0.2)
    if study.returncode:
        sys.exit(f"{name} ended with status {study.returncode}.")
    wall = time.monotonic() - began
    print(f"{name:34} {wall:7.1f} {sum(cpu.values()):7.1f} {peak / 1e6:8.0f}", flush=True)
    return wall, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the trials")
    parser.add_argument("--full", metavar="DIR", help="only the full paper study, into DIR")
    options = parser.parse_args()
    print(f"{'case':34}  wall s   CPU s  peak MB")
    if options.full:
        measure("paper, full", options.full, "paper", "--workers", 2)
        return
    scale = 10 if options.quick else 1
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        measure("paper --quick", folder / "quick", "paper", "--quick", "--workers", 2)
        work = [*SWEEP, "--trials", 600 // scale]
        one, two = (
            measure(f"sweep, {n} worker(s)", folder / f"w{n}", *work, "--workers", n)[0]
            for n in (1, 2)
        )
        cheap = [*SWEEP, "--scheme", "single", "--workers", 2]
        few, many = (
            measure(f"sweep, {n} trials a point", folder / f"t{n}", *cheap, "--trials", n)[1]
            for n in (500 // scale, 50_000 // scale)
        )
        same = len({(folder / f"w{n}" / "trials.csv").read_bytes() for n in (1, 2)}) == 1
    print(f"Two workers are {one / two:.2f} times as fast as one; same numbers: {same}.")
    print(f"A hundred times the trials take {many / few:.2f} times the memory.")
    sys.exit(0 if same else 1)


if __name__ == "__main__":
    main()
