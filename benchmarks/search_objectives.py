"""The general search against a long SciPy multistart on separate code. Exits 1 on a missed target.

python -m benchmarks.search_objectives [--quick] [--seed N] [--keep FILE] [KIND ...]
    [--couplers N] [--starts N]

Another seed draws other cases. The rival takes most of the time, so FILE can keep its results.
"""

import argparse
import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.search_compiled_rival import DB, multistart
from fca_hw.placement.objective import Interferer
from fca_hw.placement.search import search
from fca_hw.twin.channel import Channel
from tests.placement.cases import ideal

CLOSE_DB, WORST_DB, CLOSE_SHARE = 0.1, 0.5, 0.9
CASES, STARTS = 20, {3: 300, 5: 400}


def any_channel(rng):
    """Line of sight, or two to six paths."""
    if rng.random() < 0.5:
        return Channel.line_of_sight(rng.uniform(-np.pi, np.pi))
    return Channel.random(int(rng.integers(2, 7)), rng)


# Each kind gives the problem, and for the rival its channels and its own statement of the terms.


def sinr(problem, rng):
    others = [Interferer(any_channel(rng), rng.uniform(10, 30)) for _ in range(rng.integers(1, 3))]
    inr = np.array([each.inr_db for each in others])

    def terms(values, slopes):
        heard = np.exp((inr + values[1:-1] + values[-1]) / DB)
        total = 1 + heard.sum()
        slope = slopes[:1] + slopes[-1] - heard @ (slopes[1:-1] + slopes[-1]) / total
        return values[:1] + values[-1] - DB * np.log(total), slope

    channels = [problem.channel, *(each.channel for each in others)]
    return replace(problem, objective="sinr", interferers=tuple(others)), channels, terms


def realised(values, slopes):
    return values[:-1] + values[-1], slopes[:-1] + slopes[-1]


def worst_user(problem, rng):
    users = tuple(any_channel(rng) for _ in range(rng.integers(1, 4)))
    posed = replace(problem, objective="worst_user", users=users)
    return posed, [problem.channel, *users], realised


def loads(problem, rng):
    posed = replace(problem, objective="realised_gain", reactance=(-150.0, 150.0))
    return posed, [problem.channel], realised


def function(problem, rng):
    """Front-to-back ratio as one number, so the search is not told of its kinks."""
    angles = rng.uniform(-np.pi, np.pi) + np.radians([0, *np.linspace(120, 240, 9)])

    def front_to_back(antenna):
        pattern = antenna.pattern_db(angles)
        return pattern[0] - pattern[1:].max()

    def terms(values, slopes):
        return values[0] - values[1:-1], slopes[0] - slopes[1:-1]

    return replace(problem, objective=front_to_back), [*map(Channel.line_of_sight, angles)], terms


KINDS = {kind.__name__: kind for kind in (sinr, worst_user, loads, function)}


def case(kind, couplers, seed, index):
    rng = np.random.default_rng([seed, list(KINDS).index(kind), couplers, index])
    return KINDS[kind](ideal(couplers, (0.8, 1.3)[index % 2], any_channel(rng)), rng)


def known(kind, couplers, seed, index, starts, keep):
    """The rival's best, and its CPU seconds."""
    kept = json.loads(keep.read_text(encoding="utf-8")) if keep and keep.exists() else {}
    if (key := f"{kind} {couplers} {seed} {index} {starts}") not in kept:
        began = time.thread_time()
        best = multistart(*case(kind, couplers, seed, index), starts, 0)
        kept[key] = best, time.thread_time() - began
        if keep:
            keep.write_text(json.dumps(kept), encoding="utf-8")
    return kept[key]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--couplers", type=int, choices=STARTS)
    parser.add_argument("--starts", type=int, help="of the rival")
    options, met = parser.parse_args(), True
    print(f"objective   N  within {CLOSE_DB}  worst short  ahead  CPU s: median    most    rival")
    for kind in options.kinds:
        for couplers in [options.couplers] if options.couplers else STARTS:
            rows, starts = [], options.starts or STARTS[couplers]
            for index in range(2 if options.quick else CASES):
                which = kind, couplers, options.seed, index
                best, seconds = known(*which, starts // (1 + 9 * options.quick), options.keep)
                problem, began = case(*which)[0], time.thread_time()
                found = search(problem, seed=index).objective_db
                rows.append((best - found, time.thread_time() - began, seconds))
            short, ours, theirs = np.transpose(rows)
            close = np.mean(short <= CLOSE_DB)
            print(
                f"{kind:11}{couplers:2}{close:12.0%}{max(short.max(), 0):13.3f}"
                f"{np.mean(short < -CLOSE_DB):7.0%}{np.median(ours):15.2f}{ours.max():8.2f}"
                f"{np.median(theirs):9.1f}",
                flush=True,
            )
            met &= close >= CLOSE_SHARE and short.max() <= WORST_DB
            met &= couplers > 3 or ours.max() < (3 if kind == "function" else 0.3)
    print("All targets are met." if met else "A target is MISSED.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
