"""Emulator and driver against recordings of the real firmware."""

import contextlib
import re
from dataclasses import replace

import pytest

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.grbl import GrblController, messages
from fca_hw.errors import BenchFault
from fca_sim.carriage import Carriage, Mechanics
from fca_sim.faults import Faults
from fca_sim.server import Server
from fca_sim.stages.grbl import GrblEmulator, GrblHalEmulator
from tests.support import DATA

RECORDING = DATA / "grbl-excerpts.txt"
STOCK = Mechanics(
    travel=0.2,
    step=4e-6,
    max_speed=0.5 / 60,
    acceleration=0.01,
    homing_speed=0.5 / 60,
    pull_off=1e-3,
    overtravel=0.0,
)


def parts():
    text = RECORDING.read_text()
    return {
        int(number): body.strip().splitlines()
        for number, body in re.findall(r"^## (\d+)\..*\n((?:(?!## ).*\n)*)", text, re.M)
    }


def sent(line):
    return line[2:].encode().decode("unicode_escape").encode("latin-1")


class SteppedClock:
    time = 0.0

    def now(self):
        return self.time


class Replay:
    """Sends what was sent, lets the recorded time pass, and expects what was received."""

    def __init__(self, kind, timing=0.5):
        self.timing = timing  # mm
        self.clock, self.received, self.slack = SteppedClock(), [], 0.0
        starts = (0.005, 0.003, 0.003)
        carriages = [Carriage(STOCK, self.clock, start=start) for start in starts]
        self.emulator = kind(carriages, self.clock, Faults(), serial=0)
        self.emulator.stored |= {1: 25, 20: 0, 21: 0, 22: 0}
        self.poll = self.compared = 0

    def feed(self, data=b""):
        self.received += self.emulator.feed(data).decode().split("\r\n")[:-1]

    def wait(self, seconds):
        for _ in range(round(seconds / 0.01)):
            self.clock.time += 0.01
            self.feed()

    def play(self, lines):
        for line in lines:
            if line.startswith(">"):
                self.send(sent(line))
            elif line.startswith("<"):
                self.expect(line[2:])
            elif line.startswith("#"):
                self.remark(line)
        assert self.received == []

    def send(self, data):
        if data != b"?":
            self.poll = 0
        self.feed(data)
        if data == b"?" and self.poll:
            self.wait(self.poll)
        elif data in (b"!", b"\x85", b"\x18") or b"X-151" in data:
            self.slack = self.timing  # where a move is broken off depends on timing

    def remark(self, line):
        if line.startswith("# processor reset"):
            self.emulator.restart()
        elif match := re.match(r"# left out: moves to (.*)", line):
            self.feed(f"G53 G1 {match[1]} F500\n".encode())
            self.wait(5)
            assert self.received.pop() == "ok"
        elif match := re.search(r"polling about every ([\d.]+) s", line):
            self.poll = float(match[1]) + 0.01
        elif match := re.match(r"# (wait|no .* within) ([\d.]+) s", line):
            self.wait(float(match[2]))
            assert match[1] == "wait" or self.received == []
        elif match := re.search(r"counted: X (\S+) Y (\S+) mm", line):
            true = [-1e3 * carriage.position for carriage in self.emulator.axes[:2]]
            assert true == pytest.approx([float(match[1]), float(match[2])], abs=0.5)

    def expect(self, recorded):
        for _ in range(3000):
            if not self.received:
                self.wait(0.01)
        line, self.compared = self.received.pop(0), self.compared + 1
        if not recorded.startswith("<"):
            assert line == recorded
            return
        ours, theirs = messages.parse_report(line), messages.parse_report(recorded)
        assert (ours.decimals, ours.in_work_frame) == (theirs.decimals, theirs.in_work_frame)
        assert ("Bf:" in line, "Pn:Y" in line) == ("Bf:" in recorded, "Pn:Y" in recorded)
        for _ in range(30 if ours.moving and not theirs.moving else 0):  # ours is slower at corners
            if ours.moving:
                self.wait(0.1)
                self.feed(b"?")
                ours = messages.parse_report(line := self.received.pop())
        if ours.offset and theirs.offset:
            assert ours.offset == theirs.offset
        if not (theirs.moving and re.search(r"FS:(0|1?\d),", recorded)):  # about to start or end
            assert (ours.state, ours.detail) == (theirs.state, theirs.detail), (line, recorded)
        if not theirs.moving:  # but for Z, which runs free in a homing that fails
            assert ours.position[:2] == pytest.approx(theirs.position[:2], abs=self.slack)
            self.slack *= ours.position[:2] != theirs.position[:2]


def test_the_emulator_answers_as_grbl_did():
    replay = Replay(GrblEmulator)
    for number, lines in parts().items():
        if number < 22:
            replay.play(lines)
    assert replay.compared > 200


def test_the_emulator_answers_as_grblhal_did():
    replay, lines = Replay(GrblHalEmulator, timing=4), parts()[22]  # its pauses went unrecorded
    replay.emulator.stored[10] = 511
    replay.emulator.restart()
    replay.play(line for line in lines if line != "< error:7")  # from its empty storage
    assert replay.compared > 25


def test_the_driver_understands_every_recorded_line():
    received = [line[2:] for lines in parts().values() for line in lines if line.startswith("< ")]
    for line in received:
        assert (messages.parse_report(line) is not None) == line.startswith("<")
        assert messages.is_banner(line) == line.startswith("Grbl")
        assert (messages.parse_alarm(line) is not None) == line.startswith("ALARM")
        assert (messages.parse_answer(line) is not None) == line.startswith(("ok", "error"))
    hold = messages.parse_report("<Hold:1|MPos:-12.772,-2.000,0.000|FS:300,0>")
    assert hold.moving and hold.position == (-12.772, -2.0, 0.0)
    assert not replace(hold, detail=0).moving


def answers(part):
    """Each command of a part with what followed it, the first time that it was sent."""
    found, current = {}, []
    for line in parts()[part]:
        if line.startswith(">"):
            current = [] if sent(line) in found else found.setdefault(sent(line), [])
        elif line.startswith("<"):
            current.append(line[2:])
    return found


class Recorded:
    """A device with no logic of ours: it answers each command in the firmware's own words."""

    def __init__(self, script):
        self.script, self.heard = script, []

    def connected(self):
        pass

    def feed(self, data):
        commands = re.findall(rb"[?!~\x18]|[^?!~\x18\n]*\n", data)
        self.heard += commands
        return "".join(f"{line}\r\n" for c in commands for line in self.script.get(c, ())).encode()


@contextlib.contextmanager
def driving(script, **table):
    device = Recorded(script)
    with Server(device) as server:
        table = {"name": "g", "driver": "grbl", "port": server.url, **table}
        settings = Controller.model_validate(table, context={"wavelength": 1.0})
        with contextlib.closing(GrblController(settings)) as driver:
            yield driver, device


def with_settings(script, **changes):
    listed = dict(line.split("=") for line in script[b"$$\n"][:-1])
    listed |= {f"${key[1:]}": value for key, value in changes.items()}
    return script | {b"$$\n": [*(f"{key}={value}" for key, value in listed.items()), "ok"]}


def test_the_driver_reads_the_default_settings_and_only_asks():
    with driving(answers(1), step="4 um") as (driver, device):
        info = driver.connect()
        assert not driver.status().homed
        with pytest.raises(BenchFault, match=r"\$22=1.*by-hand"):
            driver.start_home(["X", "Y"])
    x = info.axes["X"]
    assert info.identity == "GRBL 1.1h.20190830" and list(info.axes) == ["X", "Y", "Z"]
    assert (x.minimum, x.maximum, x.resolution) == pytest.approx((-0.2, 0, 4e-6))
    assert (x.max_speed, x.acceleration) == pytest.approx((0.5 / 60, 0.01))
    assert set(device.heard) == {b"?", b"$G\n", b"$I\n", b"$$\n", b"$N\n"}


@pytest.mark.parametrize(
    ("report", "settings", "expected"),
    [
        ("<Idle|MPos:-24.000,-2.000,0.000|FS:0,0|WCO:-3.000,-1.000,0.000>", {}, (-24, -2)),
        ("<Idle|WPos:-21.000,-1.000,0.000|FS:0,0|WCO:-3.000,-1.000,0.000>", {"s10": 0}, (-24, -2)),
        ("<Idle|MPos:-0.5906,-0.0787,0.0000|FS:0.0,0>", {"s13": 1}, (-15, -2)),
    ],
)
def test_the_driver_gives_machine_positions_in_metres(report, settings, expected):
    with driving(with_settings(answers(1), **settings) | {b"?": [report]}) as (driver, _):
        driver.connect()
        positions = driver.status().positions
    assert (positions["X"] * 1e3, positions["Y"] * 1e3) == pytest.approx(expected, abs=1e-9)


def test_the_ok_of_a_failed_homing_is_not_success():
    script = with_settings(answers(1), s22=1) | {b"?": answers(15)[b"?"]}
    lines = parts()[20]
    failure = lines[lines.index("< ALARM:9") :][:5]
    with driving(script | {b"$H\n": [line[2:] for line in failure]}) as (driver, _):
        driver.connect()
        with pytest.raises(BenchFault, match="switch on Z"):
            driver.start_home(["X", "Y"])
            while driver.status().moving:
                pass
        driver.recover()
        assert not driver.status().homed


def test_an_unlock_without_homing_is_not_trusted():
    script = with_settings(answers(1), s22=1) | {b"?": [parts()[21][-2][2:]]}
    with driving(script) as (driver, _):
        driver.connect()
        assert not driver.status().homed


def test_the_driver_knows_grblhal():
    recorded = answers(22)
    script = answers(1) | {command: recorded[command] for command in (b"?", b"$I\n")}
    with driving(script) as (driver, _):
        assert driver.connect().identity == "grblHAL 1.1f.20260817"
        assert driver.status().positions == {"X": 0, "Y": 0, "Z": 0}
