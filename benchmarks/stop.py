"""How soon an emergency stop reaches each controller: python -m benchmarks.stop [--quick]

Four controllers of four kinds share the bench. The clock stops when the last emulator has the
bytes of its stop command.
"""

import argparse

import numpy as np

from tests.control.stop_latency import STATES, stop_during


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 stops a state in place of 25")
    stops = 3 if parser.parse_args().quick else 25
    print(f"{'while':<10} {'median/ms':>10} {'worst/ms':>10}")
    for state in STATES:
        times = [max(stop_during(state, seed).values()) * 1e3 for seed in range(stops)]
        print(f"{state:<10} {np.median(times):10.1f} {max(times):10.1f}", flush=True)


if __name__ == "__main__":
    main()
