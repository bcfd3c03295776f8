"""Random moves, checked on densely sampled true paths: python -m benchmarks.planner [--quick]"""

import argparse
import sys

import numpy as np

from tests.motion.moves import WAVELENGTH, ZONES, run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a twentieth of the moves")
    scale = 20 if parser.parse_args().quick else 1
    up_to_eight = range(1, 9)
    cases = [(f"N = {count}", [count], 1250, {}) for count in up_to_eight] + [
        ("N = 1 to 8, approach", up_to_eight, 500, {"approach": 0.01 * WAVELENGTH}),
        ("N = 1 to 8, two zones", up_to_eight, 500, {"keep_out": ZONES}),
        ("N = 16", [16], 60, {}),
        ("N = 32", [32], 20, {}),
    ]
    print("case                    moves  planned  violations  least/λ  median ms  worst ms  legs")
    violations = 0
    for seed, (name, counts, moves, options) in enumerate(cases):
        tally = run(counts, max(moves // scale, 2), seed, **options)
        violations += tally.violations
        print(
            f"{name:22} {tally.moves:6} {len(tally.legs):8} {tally.violations:11} "
            f"{tally.least / WAVELENGTH:8.4f} {np.median(tally.seconds) * 1e3:10.1f} "
            f"{max(tally.seconds) * 1e3:9.0f} {np.median(tally.legs):5.0f}",
            flush=True,
        )
    sys.exit(1 if violations else 0)


if __name__ == "__main__":
    main()
