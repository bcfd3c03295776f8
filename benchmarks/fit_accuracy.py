"""What the closed loop loses against the best realised gain found on NEC-2 itself, in dB.

python -m benchmarks.fit_accuracy [--quick] [--couplers 3 5] [--cases open metal rings ...]
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.model_free import cma_es, nelder_mead, search_blindly
from fca_hw.twin.fit import terminal_impedance
from fca_hw.twin.solver import Data, validate
from fca_hw.twin.starts import in_free_space
from tests.twin.nec_benches import Truth

PATHS = 6


def _table_or_open(seed, couplers):
    return Truth.random(seed, couplers, metal=("table",) * (seed % 2))


def _with(**hidden):
    def make(seed, couplers):
        rng = np.random.default_rng([seed, 2])
        values = {name: rng.uniform(0, most, couplers + 1) for name, most in hidden.items()}
        return replace(Truth.random(seed, couplers), **values)

    return make


# How to make a bench, and whether it has a receiver.
CASES = {
    "open": (_table_or_open, False),  # every other one stands over a table
    "metal": (
        lambda seed, n: Truth.random(seed, n, PATHS, metal=("table", "posts", "stems")),
        True,
    ),
    "rings": (lambda seed, n: Truth.random(seed, 3).on_rings(), False),
    "receiver": (lambda seed, n: Truth.random(seed, n, PATHS), True),
    "monopoles": (lambda seed, n: Truth.random(seed, n, kind="monopole"), False),
    "loss": (_with(loss=5), False),
    "delays": (_with(phases=20 * np.pi), False),
}


def held_out_in_free_space(truth, observations):
    """`held_out_ohm` of a fit that may not use surroundings."""
    config = truth.config
    ports = config.wiring.antenna_ports(config.couplers.count)
    positions = np.array([each.positions for each in observations])
    s = np.array([each.s[:ports, :ports] for each in observations])
    loads = None if config.wiring.multiport else config.loads
    solution = in_free_space(
        Data(config.ideal_twin(), positions, (s + s.swapaxes(1, 2)) / 2, loads)
    )[0]
    errors = terminal_impedance(solution.twin, validate(solution).held_out)
    return np.sqrt(np.mean(np.abs(errors - terminal_impedance(solution.twin, s)) ** 2))


def one_bench(case, seed, couplers, wirings, rivals):
    """For each wiring, a dictionary of figures."""
    make, receiver = CASES[case]
    bench, rows, ends = make(seed, couplers).realised(), {}, {}
    for wiring in wirings:
        truth, rng = bench.wired(wiring, receiver), np.random.default_rng([seed, 1])
        decision, seen = truth.run_loop(rng)
        fit = decision.fit
        rows[wiring] = {
            "sweeps": len(seen),
            "agreed": decision.agreed,
            "alarms": fit.verdict != "good" or bool(fit.outliers),
            "held-out ohm": fit.held_out_ohm,
        }
        if case == "metal":
            rows[wiring]["in free space"] = held_out_in_free_space(truth, seen)
        ends[wiring, "loss"] = seen[decision.best].positions
        if rivals:
            ends[wiring, "ideal twin"] = bench.ideal_placement()
        for name, method in {"CMA-ES": cma_es, "Nelder-Mead": nelder_mead}.items():
            if rivals and receiver:
                ends[wiring, name] = search_blindly(method, truth, len(seen), rng)
    best = bench.best_db(hints=list(ends.values()))
    for (wiring, name), positions in ends.items():
        rows[wiring][name] = best - bench.objective_db(positions)
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--couplers", type=int, nargs="+", default=[3, 5])
    parser.add_argument("--cases", nargs="+", default=["open", "metal", "rings"], choices=CASES)
    parser.add_argument("--wirings", nargs="+", default=["multiport", "feed"])
    parser.add_argument("--benches", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=2000)
    parser.add_argument("--rivals", action="store_true", help="the ideal twin and blind searches")
    parser.add_argument("--each", action="store_true", help="print every bench")
    options = parser.parse_args()
    seeds = range(
        options.first_seed, options.first_seed + (1 if options.quick else options.benches)
    )
    print(f"Mean / greatest over {len(seeds)} benches")
    for case in options.cases:
        for couplers in [3] if case == "rings" else options.couplers:
            figures = defaultdict(lambda: defaultdict(list))
            for seed in seeds:
                rows = one_bench(case, seed, couplers, options.wirings, options.rivals)
                for wiring, row in rows.items():
                    for name, value in row.items():
                        figures[wiring][name].append(value)
                    if options.each:
                        cells = (f"{name} {value:.3g}" for name, value in row.items())
                        print(f"  {case} {couplers} {seed} {wiring}:", *cells, flush=True)
            for wiring, columns in figures.items():
                cells = (f"{name} {np.mean(x):.3g} / {max(x):.3g}" for name, x in columns.items())
                print(f"{case}, N = {couplers}, {wiring}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
