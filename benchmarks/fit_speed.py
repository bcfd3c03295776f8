"""CPU time of one fit against the number of placements, on NEC-2 benches.

python -m benchmarks.fit_speed [--quick]
"""

import argparse
import time

import numpy as np

from tests.twin.nec_benches import Truth

METAL = ("table", "posts", "stems")
# Couplers, wiring, receiver, surroundings, and the numbers of placements.
CASES = (
    (3, "multiport", True, METAL, (16,)),
    (5, "multiport", True, METAL, (16,)),
    (3, "multiport", False, (), (8, 80, 800)),
    (3, "feed", False, (), (80, 800)),
)


def seconds(truth, observations):
    start = time.process_time()
    truth.fit(observations)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    print("Mean and greatest time of a fit")
    for couplers, wiring, receiver, metal, sizes in CASES:
        times = []
        for seed in range(1000, 1000 + (1 if quick else 10 if metal else 2)):
            truth = Truth.random(seed, couplers, 6 * receiver, metal=metal).wired(wiring, receiver)
            observations = truth.sample(max(sizes), np.random.default_rng(seed))
            times.append([seconds(truth, observations[:size]) for size in sizes])
        for size, each in zip(sizes, 1e3 * np.transpose(times), strict=True):
            name = ", ".join([f"N = {couplers}", wiring, *["receiver"] * receiver, *metal])
            print(f"{name}, {size} placements: {each.mean():.0f}, {each.max():.0f} ms", flush=True)


if __name__ == "__main__":
    main()
