"""How often the fit flags and names a fault on NEC-2 benches, and how often it cries wolf.

python -m benchmarks.fit_verdicts [--quick]
"""

import argparse
from collections import defaultdict
from itertools import product

import numpy as np

from fca_hw.control.strategy import Strategy
from tests.twin import faults
from tests.twin.nec_benches import Truth

PLACES = {"open": (), "posts": ("posts",), "all": ("table", "posts", "stems")}


def surveyed(truth, rng):
    """What the loop measures before it first trusts a twin."""
    strategy = Strategy(truth.config)
    seen = [truth.measure(positions, rng) for positions in strategy.survey()]
    while further := strategy.further_survey(seen):
        seen += [truth.measure(positions, rng) for positions in further]
    return seen


def flagged(fit):
    return fit.verdict != "good" or bool(fit.outliers)


def column(seeds, couplers, wiring, place):
    """For each fault: how many fits were flagged, and how many named its cause."""
    counts = defaultdict(lambda: np.zeros(2, int))
    for seed in seeds:
        truth = Truth.random(seed, couplers, metal=PLACES[place]).wired(wiring)
        rng = np.random.default_rng(seed)
        honest = surveyed(truth, rng)
        fit = truth.fit(honest)
        counts["no fault"] += flagged(fit), fit.cause is not None
        for fault, cause in (*faults.CAUSES.items(), (faults.stale_sweep, None)):
            if faults.possible(fault, truth.config.wiring):
                fit = truth.fit(fault(truth, honest, rng))
                counts[fault.__name__.replace("_", " ")] += flagged(fit), fit.cause == cause
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--benches", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--couplers", type=int, nargs="+", default=[3, 5])
    parser.add_argument("--wirings", nargs="+", default=["multiport", "feed"])
    parser.add_argument("--places", nargs="+", default=["open", "posts"], choices=PLACES)
    options = parser.parse_args()
    seeds = range(
        options.first_seed, options.first_seed + (1 if options.quick else options.benches)
    )
    print(f"Flagged / cause named, of {len(seeds)} benches.")
    print("A flag is a verdict other than good, or a sweep left out.")
    for couplers, wiring, place in product(options.couplers, options.wirings, options.places):
        counts = column(seeds, couplers, wiring, place)
        cells = ", ".join(f"{name} {each[0]}/{each[1]}" for name, each in counts.items())
        print(f"N = {couplers}, {wiring}, {place}: {cells}", flush=True)


if __name__ == "__main__":
    main()
