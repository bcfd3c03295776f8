"""SIGKILL `fca run` at random moments, then resume: python -m benchmarks.kills [--quick]

The simulated bench lives in this process, so it outlasts each kill as real hardware would.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.control.kills import one_kill


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 kills in place of 100")
    wanted = 10 if parser.parse_args().quick else 100
    outcomes = []
    with ThreadPoolExecutor(3) as pool, tempfile.TemporaryDirectory() as state:
        os.environ["XDG_STATE_HOME"] = state
        while missing := wanted - sum(outcome.killed for outcome in outcomes):
            outcomes += pool.map(one_kill, range(len(outcomes), len(outcomes) + missing))
    stored = Counter(outcome.stored for outcome in outcomes if outcome.killed)
    print(f"{wanted} kills; measurements stored by then: {dict(sorted(stored.items()))}")
    failures = [outcome for outcome in outcomes if outcome.problems]
    print(f"{len(failures)} with a broken promise", *failures, sep="\n")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
