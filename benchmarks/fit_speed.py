"""CPU time of one fit against the number of placements, on NEC-2 benches with N = 3.

python -m benchmarks.fit_speed [--quick]
"""

import argparse
import time

import numpy as np

from tests.twin.nec_benches import Truth

SIZES = (8, 80, 800)
REPEATS = 3


def seconds(truth, observations):
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        truth.fit(observations)
        times.append(time.process_time() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    benches = 1 if parser.parse_args().quick else 3
    print(f"Mean of {benches} benches: time, and its ratio to that of a tenth of the data")
    for wiring, receiver in (("multiport", False), ("feed", False), ("multiport", True)):
        times = []
        for seed in range(benches):
            truth = Truth.random(seed, paths=6 * receiver).wired(wiring, receiver)
            observations = truth.sample(max(SIZES), np.random.default_rng(seed))
            times.append([seconds(truth, observations[:size]) for size in SIZES])
        means = np.mean(times, axis=0)
        print(wiring + " and receiver" * receiver)
        for index, size in enumerate(SIZES):
            ratio = f"{means[index] / means[index - 1]:5.1f} x" if index else ""
            print(f"    {size:4} placements {1e3 * means[index]:7.1f} ms  {ratio}")


if __name__ == "__main__":
    main()
