"""How well `fca calibrate` does on the simulated bench: python -m benchmarks.calibration [--quick]

Each seed gives other error boxes, switch terms, arms and idle loads.
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

import fca_hw
from fca_sim import SimulatedBench
from tests.calibration.conftest import Lab
from tests.calibration.test_calibrator import KIT, WIRINGS, error_of
from tests.calibration.test_on_the_bench import calibrate

LOOPS = {
    "four ports": {},
    "switch": {"simulation.vna_dialect": "librevna", "frequency": "5.8 GHz"},
    "one path": {
        "simulation.vna_dialect": "litevna",
        "frequency": "2.4 GHz",
        "vna.wiring": "feed",
        "couplers.count": 2,
    },
}


def recovery(wiring, seed, noise):
    """The largest error in S; None if a check objected although nothing was wrong."""
    couplers, vna, dialect, _ = WIRINGS[wiring]
    tables = {
        "frequency": "2.4 GHz",
        "couplers": {"count": couplers},
        "vna": {"calibration": "cal.json", "timeout": "30 s", **vna},
        "kit": KIT,
        "simulation": {"vna_dialect": dialect, "noise": noise, "seed": seed},
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as held:
        lab = Lab(held, Path(folder), tables)
        try:
            lab.calibrate()
        except fca_hw.BenchFault as fault:
            print(f"  {wiring}, seed {seed}: {fault.cause}")
            return None
        return error_of(lab)


def loop(values, calibrated):
    """The reported and the true gain in dB at the end of a closed loop."""
    with tempfile.TemporaryDirectory() as folder:
        if calibrated:  # also for an analyser that only ever sends raw data
            swap = {"litevna": "pna"}.get(values.get("simulation.vna_dialect"))
            values = values | ({"simulation.vna_dialect": swap} if swap else {})
        else:
            values = values | {"vna.calibration": str(Path(folder, "cal.json"))}
        with SimulatedBench(fca_hw.with_values(fca_hw.load_config(), values)) as simulator:
            if not calibrated:
                calibrate(simulator)
            result = fca_hw.run(simulator.bench(), Path(folder, "run.fca"))
            return result.gain_db, simulator.world.gain_db()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed in place of five")
    seeds = range(10, 11 if parser.parse_args().quick else 15)
    print("wiring             no noise  noise 0.001  false alarms")
    for wiring in WIRINGS:
        errors = [[recovery(wiring, seed, noise) for seed in seeds] for noise in (0, 0.001)]
        clean, noisy = (max(filter(None, each), default=float("nan")) for each in errors)
        alarms = sum(each.count(None) for each in errors)
        print(f"{wiring:<18} {clean:8.1e} {noisy:12.1e} {alarms:13}", flush=True)
    print("\nloop        largest difference from a calibrated analyser in dB: reported, true")
    for name, values in LOOPS.items():
        gaps = []
        for seed in seeds:
            seeded = values | {"simulation.seed": seed, "simulation.speed": 1000}
            gaps.append(
                [abs(a - b) for a, b in zip(*(loop(seeded, c) for c in (True, False)), strict=True)]
            )
        reported, true = map(max, zip(*gaps, strict=True))
        print(f"{name:<11} {reported:6.3f} {true:6.3f}", flush=True)


if __name__ == "__main__":
    main()
