"""Travel against gain on NEC-2 while a user walks once round the antenna, in steps of 5 degrees.

python -m benchmarks.fit_tracking [--quick]
"""

import argparse

import numpy as np

from tests.twin.nec_benches import Truth, track

COSTS = ("0 dB", "0.05 dB", "0.2 dB", "1 dB", "100 dB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    benches, results = 1 if parser.parse_args().quick else 5, []
    for seed in range(benches):
        truth = Truth.random(seed)
        decision, observations = truth.run_loop(np.random.default_rng(seed))
        start = observations[decision.best].positions
        results.append([track(truth, decision.fit, start, cost) for cost in COSTS])
    print(f"Mean of {benches} benches, N = 3\nloop.travel_cost  Travel, lambda  Gain, dB")
    for cost, (travel, gain) in zip(COSTS, np.mean(results, axis=0), strict=True):
        print(f"{cost:>16}  {travel:14.1f}  {gain:8.2f}")


if __name__ == "__main__":
    main()
