"""How often the fit flags a fault on NEC-2 benches, and how often it cries wolf.

python -m benchmarks.fit_verdicts [--quick]
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from itertools import product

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


def survey(truth, rng):
    return [truth.measure(positions, rng) for positions in Strategy(truth.config).survey()]


def faults(truth, rng):
    """Named sets of observations, at the placements of the loop's own survey."""
    honest = survey(truth, rng)
    count = len(honest)
    index = rng.integers(1, count)
    stale = replace(honest[index], s=honest[index - 1].s)
    yield "one stale sweep", [*honest[:index], stale, *honest[index + 1 :]]
    for distance in (0.01, 0.02, 0.03, 0.05, 0.1):
        after = np.arange(count) >= rng.integers(1, count)  # during any move but the first
        yield f"lost steps, {distance} lambda", slipped(truth, honest, rng, distance, after)
    for distance in (0.02, 0.03, 0.05, 0.1):
        ramp = np.linspace(0, 1, count)
        yield f"drift, {distance} lambda", slipped(truth, honest, rng, distance, ramp)


def flagged(fit):
    return fit.verdict != "good" or bool(fit.outliers)


def faulty_benches(seeds):
    print(f"{'Wiring':<10} {'Fault':<24} Flagged  Mismatch  Slip named  Median held-out, ohm")
    for wiring in ("multiport", "feed"):
        fits = defaultdict(list)
        for seed in seeds:
            truth = Truth.random(seed).wired(wiring)
            for name, observations in faults(truth, np.random.default_rng(seed)):
                fits[name].append(truth.fit(observations))
        for name, group in fits.items():
            print(
                f"{wiring:<10} {name:<24} {sum(map(flagged, group)):7}"
                f" {sum(fit.verdict == 'mismatch' for fit in group):9}"
                f" {sum('slipped' in fit.message for fit in group):11}"
                f"  {np.median([fit.held_out_ohm for fit in group]):.2f}",
                flush=True,
            )


def healthy_benches(seeds):
    print(
        "No fault:              Flagged  Median held-out, ohm  Offsets: rms error, within 2 sigma"
    )
    for couplers, wiring, receiver in product((3, 5), ("multiport", "feed"), (False, True)):
        fits, errors, doubts = [], [], []
        for seed in seeds:
            truth = Truth.random(seed, couplers, 6 * receiver).wired(wiring, receiver)
            fits.append(truth.fit(survey(truth, np.random.default_rng(seed))))
            offsets = [each for each in fits[-1].parameters if each.name.startswith("offset")]
            errors += list([each.value for each in offsets] - truth.offsets.T.ravel())
            doubts += [each.uncertainty for each in offsets]
        print(
            f"N = {couplers} {wiring + ' + receiver' * receiver:<20} {sum(map(flagged, fits)):3}"
            f"  {np.median([fit.held_out_ohm for fit in fits]):<20.2f}"
            f"  {np.sqrt(np.mean(np.square(errors))) / truth.config.wavelength:.4f} lambda,"
            f" {np.mean(np.abs(errors) < 2 * np.array(doubts)):.0%}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + (2 if options.quick else 40))
    print(f"Of {len(seeds)} benches. A flag is a verdict other than good, or a sweep left out.")
    healthy_benches(seeds)
    faulty_benches(seeds)


if __name__ == "__main__":
    main()
