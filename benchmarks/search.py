"""Gain and speed of the global search against other optimisers. Exits 1 if a target is missed.

python -m benchmarks.search [--quick] [--slsqp-only] [--seed N]

Another seed draws other fresh channels.
"""

import argparse
import sys
import time

import numpy as np

from benchmarks import search_compiled_rival as compiled
from benchmarks import search_rivals as rivals
from fca_hw.placement.paper import conditional_gradient
from fca_hw.placement.search import search, warm_up
from fca_hw.twin.channel import Channel
from tests.placement.cases import best_known, ideal

CLOSE_DB, WORST_DB, CLOSE_SHARE, SPEED_UP = 0.02, 0.2, 0.9, 50
FRESH = [(3, 0.8), (3, 1.3), (3, 2.0), (5, 1.3), (5, 2.0), (7, 1.3)]  # couplers, side in λ
THOROUGH = 30  # the effort that helps to find the best known of a fresh channel


def ours(problem, seed, effort=1.0):
    return search(problem, seed=seed, effort=effort).gain_db


METHODS = {
    "global search": ours,
    "32 SLSQP starts": rivals.slsqp,
    "the same, compiled slopes": compiled.slsqp,
    "Algorithm 1": lambda problem, seed: conditional_gradient(problem, seed=seed).gain_db,
    "differential evolution": rivals.evolution,
    "CMA-ES": rivals.cma_es,
}


def timed(method, problem, seed):
    """Gain, CPU seconds of all threads, and seconds on the clock."""
    repeats = 5 if method is ours else 1  # milliseconds are too short to time once
    cpu, clock = time.process_time(), time.perf_counter()
    gains = [method(problem, seed) for _ in range(repeats)]
    return gains[0], (time.process_time() - cpu) / repeats, (time.perf_counter() - clock) / repeats


def good_enough(short):
    return np.mean(short <= CLOSE_DB) >= CLOSE_SHARE and short.max() <= WORST_DB


def compare(title, cases, seed, methods):
    """Print one table for pairs of a problem and a known gain; say if the targets are met."""
    rows = [[timed(method, problem, seed) for method in methods.values()] for problem, _ in cases]
    gains, cpu, clock = np.transpose(rows)  # each (method, case)
    short = np.maximum(gains.max(axis=0), [known for _, known in cases]) - gains
    by_cpu, by_clock = (np.median(each[1] / each, axis=1) for each in (cpu, clock))
    print(f"\n{title}: {len(cases)} cases. Times and speeds against SLSQP are medians.")
    print(f"{'':26}mean dB  within {CLOSE_DB}  worst short    CPU ms  speed by CPU  by clock")
    for k, name in enumerate(methods):
        print(
            f"{name:26}{gains[k].mean():7.3f}{np.mean(short[k] <= CLOSE_DB):13.0%}"
            f"{short[k].max():13.3f}{1e3 * np.median(cpu[k]):10.1f}"
            f"{by_cpu[k]:14.1f}{by_clock[k]:10.1f}"
        )
    print(f"The global search is {np.median(cpu[2] / cpu[0]):.1f} times as fast as compiled SLSQP.")
    counts = np.array([problem.twin.couplers for problem, _ in cases])
    for count in np.unique(counts):
        mine, theirs = np.median(cpu[:2, counts == count], axis=1)
        print(f"  N = {count:<3}{1e3 * mine:7.1f} ms against SLSQP's {theirs:.2f} s")
    return (
        good_enough(short[0])
        and by_cpu[0] >= SPEED_UP
        and gains[0].mean() >= gains[1].mean() - 1e-6
    )


def fresh(each, rng):
    problems = [ideal(n, side, Channel.random(6, rng)) for n, side in FRESH for _ in range(each)]
    return [(problem, ours(problem, 2**32, THOROUGH)) for problem in problems]


def repeat(title, cases, seeds):
    short = np.array([known - ours(problem, seed) for problem, known in cases for seed in seeds])
    close = np.mean(short <= CLOSE_DB)
    print(f"{title}: {len(short)} searches, {close:.1%} close, worst short {short.max():z.3f} dB")
    return good_enough(short)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--slsqp-only", action="store_true")
    options = parser.parse_args()
    methods = dict(list(METHODS.items())[: 3 if options.slsqp_only else None])
    quick, seed, rng = options.quick, options.seed, np.random.default_rng([options.seed, 1])
    warm_up()
    compiled.slsqp(ideal(), 0)
    known = best_known()
    met = [
        compare("Reference cases", known[2::10] if quick else known, seed, methods),
        compare("Fresh channels", fresh(1, rng)[::2] if quick else fresh(2, rng), seed, methods),
    ]
    print("\nThe global search alone")
    met.append(repeat("Reference cases", known, range(seed, seed + (2 if quick else 20))))
    many = fresh(2 if quick else 25, rng)
    met.append(repeat(f"Fresh channels against effort {THOROUGH}", many, range(seed, seed + 4)))
    print("All targets are met." if all(met) else "A target is MISSED.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
