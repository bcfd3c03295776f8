"""Time and memory of the search: warm updates, growing N, and whole `fca optimize` processes.

python -m benchmarks.search_cost [--quick]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from fca_hw.placement.search import gain_map, refine, search, warm_up
from fca_hw.twin.channel import Channel
from tests.placement.cases import ideal
from tests.support import FCA

SIZES = [(3, 0.8), (7, 1.3), (16, 2.0), (32, 2.0), (32, 0.8), (64, 3.0)]  # couplers, side in λ


def timed(function, *args, **options):
    """The result, and milliseconds on the clock and of CPU."""
    clock, cpu = time.perf_counter(), time.process_time()
    result = function(*args, **options)
    return result, (1e3 * (time.perf_counter() - clock), 1e3 * (time.process_time() - cpu))


def process(*arguments, **variables):
    """Seconds on the clock and of CPU, and peak MB, of one `fca optimize`."""
    start, cpu, peak = time.perf_counter(), 0.0, 0
    command, environment = [*FCA, "optimize", *map(str, arguments)], os.environ | variables
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child = psutil.Popen(command, env=environment, **quiet)
    while child.poll() is None:
        try:
            cpu, peak = sum(child.cpu_times()[:2]), max(peak, child.memory_info().rss)
        except psutil.NoSuchProcess:
            break
        time.sleep(0.005)
    if child.wait():
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - start, cpu, peak / 1e6


def drag(degrees):
    """Follow a user around the antenna, one degree at a time."""
    positions, times = search(ideal()).positions, {}
    grid = np.linspace(*ideal().constraints.reach[0].bounds[0], 96)
    for azimuth in np.radians(30 + np.arange(degrees)):
        problem = ideal(channel=Channel.line_of_sight(azimuth))
        took = {
            "search from the last placement": timed(search, problem, start=positions),
            "96 x 96 map of one coupler": timed(gain_map, problem, positions, 0, grid, grid),
            "climb from the last placement": timed(refine, problem, positions),
        }
        positions = took["climb from the last placement"][0].positions
        for name, (_, milliseconds) in took.items():
            times.setdefault(name, []).append(milliseconds)
    print(f"{'N = 3, in ms':34}median     99%   median CPU")
    for name, each in times.items():
        clock, cpu = np.transpose(each)
        print(
            f"{name:32}{np.median(clock):8.2f}{np.quantile(clock, 0.99):8.2f}{np.median(cpu):13.2f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    warm_up()
    drag(30 if quick else 360)
    with tempfile.TemporaryDirectory() as folder:
        print("\nSix paths      search: ms   CPU ms   whole process: s   CPU s   peak MB")
        for count, side in SIZES[: 4 if quick else None]:
            channels = (Channel.random(6, np.random.default_rng(k)) for k in range(3))
            took = np.median([timed(search, ideal(count, side, each))[1] for each in channels], 0)
            config = Path(folder, "config.toml")
            tables = f'[couplers]\ncount = {count}\nregion = "{side} lambda"\n'
            config.write_text(tables + "[channel]\nrandom_paths = 6\n", encoding="utf-8")
            clock, cpu, peak = process(config)
            print(
                f"N = {count:<3}A = {side}{took[0]:11.1f}{took[1]:9.1f}"
                f"{clock:19.2f}{cpu:8.2f}{peak:10.0f}"
            )
        print()
        for name in ("first, compiling", "once compiled"):
            clock, cpu, peak = process(NUMBA_CACHE_DIR=folder)
            print(f"fca optimize, {name:17}{clock:6.2f} s, {cpu:.2f} s of CPU, {peak:.0f} MB")


if __name__ == "__main__":
    main()
