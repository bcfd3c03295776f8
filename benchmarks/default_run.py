"""The default `fca run` as a whole process: python -m benchmarks.default_run [--quick]

The first run has an empty compiler cache, as after installation. POSIX only, for the peak memory.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one warm run in place of five")
    warm = 1 if parser.parse_args().quick else 5
    print("run        s    MB  gain/dB  true/dB  sweeps  collisions")
    with tempfile.TemporaryDirectory() as folder:
        for name in ["first"] + ["warm"] * warm:
            began = time.perf_counter()
            with subprocess.Popen(
                [sys.executable, "-m", "fca_hw", "run", "--json"],
                cwd=folder,
                env=os.environ | {"NUMBA_CACHE_DIR": folder},
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            ) as process:
                result = json.load(process.stdout)
                peak = os.wait4(process.pid, 0)[2].ru_maxrss / (
                    1e6 if sys.platform == "darwin" else 1e3
                )
            print(
                f"{name:<6} {time.perf_counter() - began:5.1f} {peak:5.0f} "
                f"{result['gain_db']:8.2f} {result['true_gain_db']:8.2f} "
                f"{result['measurements']:7} {result['collisions']:11}"
            )


if __name__ == "__main__":
    main()
