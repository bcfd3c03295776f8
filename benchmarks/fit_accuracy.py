"""What the closed loop loses against the best gain found on NEC-2 itself, in dB.

python -m benchmarks.fit_accuracy [--quick] [--couplers 5] [--hardware]
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.model_free import cma_es, nelder_mead, search_blindly
from fca_hw.placement.search import search
from tests.twin.nec_benches import Truth

PATHS = 6


@dataclass(frozen=True)
class Case:
    name: str
    wiring: str
    receiver: bool
    budget: int


CASES = (
    Case("Multiport", "multiport", False, 8),
    Case("Feed only", "feed", False, 40),
    Case("Multiport and receiver", "multiport", True, 16),
    Case("Feed and receiver", "feed", True, 80),
)


class Table:
    """Losses by row and column, over benches."""

    def __init__(self):
        self._losses = defaultdict(lambda: defaultdict(list))
        self._loops = defaultdict(list)

    def add(self, truth, ends):
        """`ends` maps (row, column) to a placement on one and the same antenna and channel."""
        best = truth.best_db(hints=list(ends.values()))
        for (row, column), positions in ends.items():
            self._losses[row][column].append(best - truth.gain_db(positions))

    def loop(self, row, truth, rng, budget, spoil=None):
        """Where the closed loop ends."""
        decision, observations = truth.run_loop(rng, budget, spoil)
        self._loops[row].append((len(observations), decision.fit.verdict == "good"))
        return observations[decision.best].positions

    def print(self):
        for row, columns in self._losses.items():
            used, good = np.array(self._loops[row]).T
            print(f"{row}: used {used.mean():.1f} placements; {good.sum()} of {len(good)} good")
            for column, losses in columns.items():
                print(f"    {column:<22} mean {np.mean(losses):6.3f}  worst {max(losses):6.3f}")


def wirings(table, seed, couplers):
    for receiver in (False, True):
        bench, ends = Truth.random(seed, couplers, PATHS * receiver), {}
        unfitted = bench.ideal_placement()
        for case in (case for case in CASES if case.receiver == receiver):
            truth, rng = bench.wired(case.wiring, receiver), np.random.default_rng([seed, 1])
            row = f"{case.name}, budget {case.budget}"
            ends[row, "Closed loop"] = table.loop(row, truth, rng, case.budget)
            ends[row, "Unfitted, true channel"] = unfitted
            if receiver:
                ends[row, "CMA-ES"] = search_blindly(cma_es, truth, case.budget, rng)
                ends[row, "Nelder-Mead"] = search_blindly(nelder_mead, truth, case.budget, rng)
        table.add(bench, ends)


def hardware(table, seed, couplers):
    """What a real bench adds, one thing at a time, with a known direction."""
    rng = np.random.default_rng([seed, 2])
    plain, ports = Truth.random(seed, couplers), couplers + 1

    def garble(index, observation):
        """The third sweep is taken with the cables loose."""
        return replace(observation, s=0.6j * observation.s) if index == 2 else observation

    cables = replace(plain, phases=rng.uniform(0, 20 * np.pi, ports))
    groups = [
        [("Loss of 0 to 5 ohm", replace(plain, loss=rng.uniform(0, 5, ports)), None)],
        [("Monopoles", Truth.random(seed, couplers, kind="monopole"), None)],
        [("Feeds of 0 to 10 wavelengths", cables, None), ("One bad sweep", plain, garble)],
    ]
    for group in groups:
        ends, unfitted = {}, group[0][1].ideal_placement()
        for name, bench, spoil in group:
            for case in CASES[:2]:
                row, truth = f"{name}, {case.name.lower()}", bench.wired(case.wiring)
                ends[row, "Closed loop"] = table.loop(row, truth, rng, case.budget, spoil)
                ends[row, "Unfitted"] = unfitted
        table.add(group[0][1], ends)


def reference_benches():
    print("Recorded benches, one fit of their 8 sweeps:")
    for name in "abc":
        truth, observations, recorded_best = Truth.reference(name)
        fit = truth.fit(observations)
        gain = truth.gain_db(search(truth.config.problem(fit.twin)).positions)
        found_best = truth.best_db()
        best = max(recorded_best, found_best)
        print(
            f"    {name}: loss {best - gain:.3f}, unfitted "
            f"{best - truth.gain_db(truth.ideal_placement()):.3f}, rms {fit.residual_ohm:.2f} ohm; "
            f"best gain {found_best:.3f} found here, {recorded_best:.3f} on record"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--couplers", type=int, default=3)
    parser.add_argument("--benches", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--hardware", action="store_true", help="loss, monopoles, cables...")
    options = parser.parse_args()
    benches, table = 1 if options.quick else options.benches, Table()
    print(f"{benches} random benches, N = {options.couplers}", flush=True)
    for seed in range(options.first_seed, options.first_seed + benches):
        (hardware if options.hardware else wirings)(table, seed, options.couplers)
    table.print()
    if options.couplers == 3 and not options.hardware:
        reference_benches()


if __name__ == "__main__":
    main()
