"""Travel against gain on NEC-2 while a user walks once round the antenna, in steps of 5 degrees.

python -m benchmarks.fit_tracking [--quick]
"""

import argparse

import numpy as np

from fca_hw.control.strategy import Strategy
from fca_hw.twin.channel import Channel
from tests.twin.nec_benches import Truth

COSTS = ("0 dB", "0.05 dB", "0.2 dB", "1 dB", "100 dB")


def track(truth, fit, start, cost, step=5):
    """All couplers' travel in wavelengths, and the mean of NEC's gain in dB."""
    truth = truth.with_values({"loop.travel_cost": cost})
    strategy, first = Strategy(truth.config), truth.config.channel.build().azimuths[0]
    path, gains = [start], []
    for azimuth in first + np.radians(np.arange(step, 361, step)):
        path.append(strategy.follow(fit, azimuth, path[-1]).positions)
        truth.antenna.set_channel(Channel.line_of_sight(azimuth))
        gains.append(truth.gain_db(path[-1]))
    travel = np.linalg.norm(np.diff(path, axis=0), axis=-1).sum() / truth.config.wavelength
    return travel, np.mean(gains)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    benches, results = 1 if parser.parse_args().quick else 5, []
    for seed in range(benches):
        truth = Truth.random(seed)
        decision, observations = truth.run_loop(np.random.default_rng(seed))
        start = observations[decision.best].positions
        results.append([track(truth, decision.fit, start, cost) for cost in COSTS])
    print(f"Mean of {benches} benches, N = 3\nloop.travel_cost  Travel, lambda  Gain, dB")
    for cost, (travel, gain) in zip(COSTS, np.mean(results, axis=0), strict=True):
        print(f"{cost:>16}  {travel:14.1f}  {gain:8.2f}")


if __name__ == "__main__":
    main()
