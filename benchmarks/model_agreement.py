"""The ideal twin's largest departures from the reference data in tests/data.

python -m benchmarks.model_agreement
"""

import argparse

import numpy as np

from tests.twin.references import gain_errors, impedance_errors, pattern_errors


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="changes nothing")
    parser.parse_args()
    for name, errors in (
        ("Mutual impedance, ohm", impedance_errors()),
        ("Patterns, dB", pattern_errors()),
        ("Patterns with the paper's sign, dB", pattern_errors(np.pi)),
        ("Best known gains, dB", gain_errors()),
    ):
        print(f"{name:<36} {len(errors):3} cases, worst {max(errors):.3g}")


if __name__ == "__main__":
    main()
