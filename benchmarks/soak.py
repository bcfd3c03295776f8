"""Runs under random faults, judged by the simulator's truth: python -m benchmarks.soak [--quick]

The bench is driven as hardware is, from a configuration that names its ports. Besides the faults,
most runs are stopped in mid-move, killed at rest or upset by a listener. After each ending an
operator does what the message says and resumes, until the run is complete.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.control.soak import one_run


def report(outcomes):
    def tally(lists):
        return dict(Counter(name for names in lists for name in names).most_common())

    left = [o for o in outcomes if not o.complete]
    rows = {
        "runs": len(outcomes),
        "  complete": len(outcomes) - len(left),
        "  left with a named fault": f"{len(left)} {tally(o.endings[-1:] for o in left)}",
        **sum((o.counts for o in outcomes), Counter()),
        "broken promises": sum(len(o.problems) for o in outcomes),
    }
    for name, value in rows.items():
        print(f"{name:<30} {value}")
    print("Faults that struck:", tally(o.fired for o in outcomes))
    print("Sittings ended by:", tally(o.endings for o in outcomes))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--quick", action="store_const", const=50, dest="runs", help="50 runs")
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    parser.add_argument("--workers", type=int, default=8, help="runs mostly wait")
    options = parser.parse_args()
    outcomes = []
    with ProcessPoolExecutor(options.workers) as pool:
        for outcome in pool.map(one_run, range(options.seed, options.seed + options.runs)):
            outcomes.append(outcome)
            if len(outcomes) % 50 == 0:
                print(f"{len(outcomes)} of {options.runs}", file=sys.stderr, flush=True)
    report(outcomes)
    sys.exit(any(outcome.problems for outcome in outcomes))


if __name__ == "__main__":
    main()
