"""Moves on mixed mounts, judged by brute force: python -m benchmarks.mounts [--quick]"""

import argparse
import sys

import numpy as np

from tests.motion.mixed_mounts import run

COLUMNS = ("benches", "planned", "detours", "refused", "violations", "past_limits")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a twentieth of the moves")
    scale = 20 if parser.parse_args().quick else 1
    cases = [
        ("mixed mounts", 10_000, {}),
        ("with an approach", 500, {"approach": 0.01}),
        ("arms hidden", 500, {"arms": False}),
    ]
    print(f"{'':17}", *(f"{name:>11}" for name in (*COLUMNS, "least/λ", "median ms", "worst ms")))
    wrong = False
    for seed, (name, moves, options) in enumerate(cases):
        tally = run(moves // scale, seed, **options)
        counts, times = tally.counts, 1e3 * np.array(tally.seconds)
        figures = f"{tally.least:11.5f} {np.median(times):11.1f} {times.max():11.0f}"
        print(f"{name:17}", *(f"{counts[key]:11}" for key in COLUMNS), figures, flush=True)
        wrong |= counts["past_limits"] or bool(counts["violations"]) != ("arms" in options)
    sys.exit(1 if wrong else 0)


if __name__ == "__main__":
    main()
