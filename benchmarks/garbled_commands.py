"""How far one lost or changed character in a command takes a stage off its path.

    python -m benchmarks.garbled_commands [--lost-only] [DIALECT ...]

Every character of the commands for a move, a poll and homing is lost once, has each of its bits
flipped, and is changed into each of the characters that mean most to the dialects.
"""

import argparse

from fca_sim.stages.contract import EmulatedStageContract
from fca_sim.stages.contract.faults import on_carriages
from fca_sim.stages.contract.garbling import SPEED, garbler, lost
from fca_sim.stages.grbl import FluidNcEmulator, GrblEmulator, GrblHalEmulator
from fca_sim.stages.native import NativeEmulator
from fca_sim.stages.pi import PiEmulator, PiPiezoEmulator
from fca_sim.stages.zaber import ZaberEmulator

DIALECTS = {
    "native": (NativeEmulator, {}),
    "grbl": (GrblEmulator, {}),
    "grbl-no-soft-limits": (GrblEmulator, {20: 0}),
    "grbl-inches": (GrblEmulator, {13: 1}),
    "grblhal": (GrblHalEmulator, {}),
    "grblhal-stored-offsets": (GrblHalEmulator, {384: 0}),
    "fluidnc": (FluidNcEmulator, {}),
    "zaber": (ZaberEmulator, {}),
    "pi": (PiEmulator, {}),
    "pi-piezo": (PiPiezoEmulator, {}),
}
FLIPS = [lambda byte, bit=bit: bytes([byte ^ 1 << bit]) for bit in range(8)]
SWAPS = [lambda _, other=other: bytes([other]) for other in b"\n 29.-YH"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dialects", nargs="*", default=list(DIALECTS))
    parser.add_argument("--lost-only", action="store_true")
    arguments = parser.parse_args()
    sets = {"lost": [lost]} | ({} if arguments.lost_only else {"changed": FLIPS + SWAPS})
    for name in arguments.dialects:
        kind, settings = DIALECTS[name]
        emulator = on_carriages(kind, 0.0)
        getattr(emulator, "stored", {}).update(settings)
        with garbler(emulator, EmulatedStageContract().default_driver(emulator)) as trial:
            bound = max(trial.host.info.overshoot(axis, SPEED) for axis in trial.host.axes)
            print(f"{name}: its driver states a bound of {bound * 1e3:.2f} mm")
            for what, changes in sets.items():
                for commands in ("move", "poll", "rest", "home"):
                    outcomes = list(trial.each(commands, changes))
                    worst = max(outcomes, key=lambda outcome: outcome.overshoot)
                    how = f", when {worst.sent} came as {worst.arrived}" * (worst.overshoot > 0)
                    figure = f"{len(outcomes):5} tries, worst {worst.overshoot * 1e3:.2f} mm"
                    print(f"  {what:8}{commands:5}{figure}{how}", flush=True)


if __name__ == "__main__":
    main()
