"""What `fca design` finds for rings, rails and MEMS: python -m benchmarks.design [--quick]"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from tests.support import invoke, invoke_json

HAND_PICKED_DB = 4.39  # rings of 0.25, 0.40 and 0.55 lambda, by an exhaustive grid
COVERAGES = {"all round": (), "90 deg sector": ("--sector", "-45deg", "45deg", "--directions", "7")}
LOADS = {"j50 ohm": (), "chosen loads": ("--choose-loads",)}
STROKES = {
    "at rest": ("--stroke", "0.001 lambda"),
    "140 GHz": ("--stroke", "0.245 mm", "--frequency", "140 GHz"),
    "300 GHz": ("--stroke", "0.245 mm", "--frequency", "300 GHz"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the effort")
    effort = "0.1" if parser.parse_args().quick else "1"
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "design.toml")
        command = ("design", "--footprint", "0.55 lambda", "--effort", effort, "--out", out)

        def design(name, *options):
            start = time.process_time()
            found = invoke_json(*command, "--force", *options)
            seconds = time.process_time() - start
            gains = (found[f"{key}_db"] for key in ("mean", "worst", "free_mean", "free_worst"))
            print(f"{name:42}", *(f"{gain:z10.2f}" for gain in gains), f"{seconds:6.1f}", end="")
            return found["mean_db"], seconds

        def run():
            """The closed loop on the file as it was written."""
            path = Path(folder, f"{time.time_ns()}.fca")
            result = invoke_json("run", out, "--out", path)
            print(f"  {result['status']}, {' '.join(result['doubts']) or 'confirmed'}", flush=True)

        # This also compiles the search, which happens once for each installation.
        shown = "steps" in invoke(*command, "--directions", "1").stderr
        print(f"{'':42}    mean dB   worst dB  free mean free worst  CPU s  fca run")
        mean, seconds = design("rings")
        run()
        design("rings, chosen loads", "--choose-loads")
        run()
        design("rails", "--mount", "rail")
        run()
        for coverage, served in COVERAGES.items():
            for load, chosen in LOADS.items():
                for stroke, stated in STROKES.items():
                    name = f"MEMS, {coverage}, {load}, {stroke}"
                    design(name, "--mount", "mems", "--worst", *served, *chosen, *stated)
                    print(flush=True) if stroke == "at rest" else run()
    print(f"Rings: {mean - HAND_PICKED_DB:+.2f} dB on the hand-picked; progress shown: {shown}")
    sys.exit(0 if mean >= HAND_PICKED_DB and seconds < 60 and shown else 1)


if __name__ == "__main__":
    main()
