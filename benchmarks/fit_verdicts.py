"""How often the fit's verdict flags a fault on NEC-2 benches, and how often it cries wolf.

python -m benchmarks.fit_verdicts [--quick]
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.nec_benches import Truth
from fca_hw.control.strategy import Strategy


def slipped(truth, honest, rng, distance, shares):
    """One coupler is off by shares (M,) of `distance` wavelengths along one axis, unreported."""
    slip = np.zeros_like(truth.offsets)
    slip[rng.integers(len(slip)), rng.integers(2)] = rng.choice([-1, 1]) * distance
    return [
        truth.measure(each.positions, rng, slip=share * slip * truth.config.wavelength)
        if share
        else each
        for each, share in zip(honest, shares, strict=True)
    ]


def cases(truth, rng):
    """Named sets of observations, at the placements of the loop's own survey."""
    honest = [truth.measure(positions, rng) for positions in Strategy(truth.config).survey()]
    count = len(honest)
    yield "no fault", honest
    stale = rng.integers(1, count)
    yield (
        "one stale sweep",
        [*honest[:stale], replace(honest[stale], s=honest[stale - 1].s), *honest[stale + 1 :]],
    )
    for distance in (0.01, 0.025, 0.05, 0.1):
        halfway = np.arange(count) >= count // 2
        yield f"{distance} λ lost halfway", slipped(truth, honest, rng, distance, halfway)
    for distance in (0.05, 0.1):
        ramp = np.linspace(0, 1, count)
        yield f"drift of {distance} λ", slipped(truth, honest, rng, distance, ramp)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    benches = 2 if options.quick else 40
    print(f"Of {benches} benches, N = 3. A flag is a verdict other than good, or a sweep left out.")
    print(f"{'Wiring':<10} {'Fault':<22} Flagged  Mismatch  Median held-out error, ohm")
    for wiring in ("multiport", "feed"):
        flagged, mismatched, errors = Counter(), Counter(), {}
        for seed in range(options.first_seed, options.first_seed + benches):
            truth = Truth.random(seed).wired(wiring)
            for name, observations in cases(truth, np.random.default_rng(seed)):
                fit = truth.fit(observations)
                flagged[name] += fit.verdict != "good" or bool(fit.outliers)
                mismatched[name] += fit.verdict == "mismatch"
                errors.setdefault(name, []).append(fit.held_out_ohm)
        for name, values in errors.items():
            counts = f"{flagged[name]:7} {mismatched[name]:9}"
            print(f"{wiring:<10} {name:<22} {counts}  {np.median(values):.2f}", flush=True)


if __name__ == "__main__":
    main()
