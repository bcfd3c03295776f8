"""Flash, RAM and the highest step rate of the Mega 2560 image, under simavr.

For each tick rate, all six axes cruise at one step per tick while the host keeps the line busy with
three requests at a time. Time is the simulated processor's, so this computer's load plays no part.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import fca_protocol as wire
from fca_protocol import Command
from tests.firmware.rig import PULL_OFF, Paused, build, write_settings

TICK_RATES = (20_000, 25_000, 32_000, 40_000, 50_000, 64_000)  # those that divide 16 MHz
SHIPPED = 32_000
FLASH, RAM = 262_144, 8192
LONGEST_WAIT = 50  # ms for three replies, whose bytes alone take 12


def poll(rig):
    """Milliseconds until three requests are answered; None if they are not."""
    rig.take()
    rig.send(b"".join(rig.request(Command.STATUS).encode() for _ in range(3)))
    for waited in range(1, LONGEST_WAIT + 1):
        rig.run(1)
        if len(wire.Deframer().feed(rig.received)) == 3:
            return waited
    return None


def cruise(folder, tick_hz):
    """A row of the table, and whether the rate holds."""
    distance = tick_hz  # a second's worth, with ramps of 0.2 s
    axis = (
        f"{{.step_pm = 2500000, .travel = {distance}, .max_speed = {tick_hz}, "
        f".homing_speed = 4000, .acceleration = {5 * tick_hz}, .pull_off = {PULL_OFF}}}"
    )
    command = build(folder, "simavr", write_settings(folder, [axis] * 6), f"TICK_HZ={tick_hz}")
    with Paused(command) as rig:
        rig.tell(f"far {2 * distance}")
        rig.hello()
        rig.home(0b111111)
        start = rig.look()
        rig.move(dict.fromkeys(range(6), distance), tick_hz)
        waits, looks = [], []
        while (now := rig.look())["ms"] < start["ms"] + 1300:
            looks += [now] * (300 <= now["ms"] - start["ms"] <= 900)
            waits.append(poll(rig))
        end = rig.run(3000)
        bad_frames = rig.status().bad_frames
    first, last = looks[0], looks[-1]
    rate = 1e3 * (last["pulses"][0] - first["pulses"][0]) / (last["ms"] - first["ms"])
    exact = all(end["pulses"][n] - start["pulses"][n] == distance for n in range(6))
    intact = not (end["lost_bytes"] or bad_frames)
    slowest = "late" if None in waits else f"{max(waits)} ms"
    row = (
        f"{tick_hz:>8}{rate:>10.0f}{'yes' if exact else 'NO':>14}{end['lost_bytes']:>12}"
        f"{bad_frames:>12}{slowest:>11}{end['high_us']:>9.1f}{end['low_us']:>8.1f}"
    )
    return row, exact and intact and None not in waits and rate >= 0.999 * tick_hz


def memory(folder, settings):
    """The stack is the deepest seen while all axes home, move and report."""
    command = build(folder, "simavr", f"SETTINGS=settings/{settings}.c")
    sizes = subprocess.check_output(["avr-size", folder / "mega2560.elf"], text=True)
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    with Paused(command) as rig:
        rig.hello()
        rig.home(0b111111)
        rig.move(dict.fromkeys(range(6), 900))
        for _ in range(30):
            poll(rig)
        stack = rig.look()["stack"]
    flash, ram = text + data, data + bss + stack
    return (
        f"{settings}.c: flash {flash} bytes ({flash / FLASH:.1%}); "
        f"RAM {data + bss} static + {stack} stack = {ram} bytes ({ram / RAM:.1%})"
    )


def comb_drives(folder):
    """Milliseconds for a whole stroke, of one comb drive and of six at once."""
    with Paused(build(folder, "simavr", write_settings(folder, ["COMB_DRIVE"] * 6))) as rig:
        rig.hello()
        times = []
        for count in (1, 6):
            rig.home(0b111111)
            start = rig.look()["ms"]
            rig.move(dict.fromkeys(range(count), 992))
            while rig.status().moving:
                pass
            times.append(rig.look()["ms"] - start)
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the shipped tick rate")
    rates = (SHIPPED,) if parser.parse_args().quick else TICK_RATES
    with tempfile.TemporaryDirectory() as name:
        for settings in ("steppers", "mems"):
            print(memory(Path(name), settings))
        print("A comb drive's stroke: {} ms alone, {} ms for six".format(*comb_drives(Path(name))))
        print(
            " tick Hz   steps/s  pulses exact  lost bytes  bad frames  3 replies  high us  low us"
        )
        held = [0]
        for tick_hz in rates:
            row, holds = cruise(Path(name), tick_hz)
            print(row, "" if holds else "  fails", sep="")
            held += [tick_hz] * holds
    print(f"Highest step rate that holds on six axes at once: {max(held)} steps/s")


if __name__ == "__main__":
    main()
