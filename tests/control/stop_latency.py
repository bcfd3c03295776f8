"""How soon an emergency stop reaches each of four kinds of controller."""

import contextlib
import random
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

import fca_hw
import fca_protocol
from fca_hw.placement.feasible import random_placement
from fca_sim.bench import SimulatedBench

# From each protocol's documents.
STOP_BYTES = {
    "native": (fca_protocol.STOP_FRAME,),
    "grbl": (b"!", b"\x85", b"\x18"),
    "zaber": (b"stop",),
    "pi": (b"\x18", b"STP", b"HLT"),
}
STATES = ("homing", "moving", "measuring", "computing")


def listen(emulator, heard):
    feed = emulator.feed

    def spy(data):
        if any(stop in data for stop in STOP_BYTES[emulator.driver]):
            heard.setdefault(emulator.driver, time.perf_counter())
        return feed(data)

    emulator.feed = spy


def stop_during(state, seed, kinds=tuple(STOP_BYTES)):
    """Seconds until each kind of controller has heard the stop."""
    tables = {
        "couplers": {"count": len(kinds)},
        "stages": {"settle": "0 s"},
        "search": {"effort": 1000},
        "simulation": {"seed": seed, "stage_dialect": list(kinds)},
    }
    if state == "measuring":
        tables["simulation"]["faults"] = [{"name": "vna.slow_sweep", "after": 0}]
    if state != "computing":
        tables["simulation"]["speed"] = 10
    config, heard = fca_hw.parse_config(tables), {}
    with SimulatedBench(config) as simulator, simulator.bench() as bench:
        for emulator in simulator.emulators.values():
            listen(emulator, heard)
        if state != "homing":
            bench.home()

        def work():
            with contextlib.suppress(fca_hw.Interrupted), tempfile.TemporaryDirectory() as folder:
                if state == "homing":
                    bench.home()
                elif state == "moving":
                    bench.move(random_placement(config.constraints(), np.random.default_rng(seed)))
                elif state == "measuring":
                    bench.measure()
                else:
                    fca_hw.run(bench, Path(folder, "run.fca"))

        worker = threading.Thread(target=work)
        worker.start()
        while bench.state != state or (state == "computing" and bench.measured < 6):
            assert worker.is_alive(), f"the work never got to {state}"
            time.sleep(0.001)
        time.sleep(random.Random(seed).uniform(0.005, 0.05))
        heard.clear()
        began = time.perf_counter()
        bench.emergency_stop()
        worker.join()
        while len(heard) < len(kinds) and time.perf_counter() < began + 2:
            time.sleep(0.001)
        return {kind: heard.get(kind, np.inf) - began for kind in kinds}
