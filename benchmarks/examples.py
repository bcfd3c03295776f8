"""What the examples gain, predicted and on NEC-2 benches: python -m benchmarks.examples [RUNS]"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import fca_hw
from tests.support import ROOT, invoke_json
from tests.test_examples import EXAMPLES, built, true_realised_gain_db


def main():
    runs = int(sys.argv[1]) if sys.argv[1:] else 3
    for name in EXAMPLES:
        config = fca_hw.load_config(ROOT / "examples" / f"{name}.toml")
        users = ({"channel.paths": [{"azimuth": f"{15 * k} deg"}]} for k in range(24))
        ideal = [fca_hw.optimize(fca_hw.with_values(config, user)).objective_db for user in users]
        print(f"{name}: predicted mean {np.mean(ideal):.2f} dB, worst {min(ideal):.2f} dB")
        gains = []
        for seed in range(runs):
            azimuth = 30 + 360 * seed // runs
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "bench.toml")
                with built(name, path, azimuth, seed=seed, physics="nec") as simulator:
                    result = invoke_json("run", path, "--out", Path(folder, "run.fca"))
                    gains.append(true_realised_gain_db(simulator))
                    collisions = len(simulator.world.collisions)
            print(
                f"  {azimuth:3} deg: {gains[-1]:.2f} dB, {result['measurements']} sweeps, "
                f"{collisions} collisions, doubts: {result['doubts']}",
                flush=True,
            )
        print(f"  on NEC-2: mean {np.mean(gains):.2f} dB, worst {min(gains):.2f} dB")


if __name__ == "__main__":
    main()
