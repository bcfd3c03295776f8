"""What the firmware does on its pins, on the host and as the AVR image under simavr."""

import json
import math
import os
import subprocess

import numpy as np
import pytest

import fca_protocol as wire
from fca_protocol import Command, Fault, Result
from tests.firmware.rig import PULL_OFF, START, Paused, build, make, write_settings

SPEED, ACCELERATION = 10_000, 80_000  # of the example's screw stage


@pytest.fixture
def fresh(built, machine):
    with Paused(built(machine)) as rig:
        rig.hello()
        yield rig


@pytest.fixture
def rig(fresh):
    assert fresh.home(0b111111).homed == 0b111111
    return fresh


def true_positions(rig):
    return tuple(steps - PULL_OFF for steps in rig.look()["position"][:6])


def record(rig, key, milliseconds):
    """(milliseconds + 1, axes)"""
    return np.array([rig.look()[key], *(rig.run(1)[key] for _ in range(milliseconds))])


def test_nothing_is_powered_or_stepped_before_homing(fresh):
    fresh.move({0: 100}, result=Result.NOT_HOMED)
    seen = fresh.run(50)
    assert not (seen["enabled"] or any(seen["pulses"]) or any(seen["level"]))


def test_an_assumed_position_allows_moves_until_the_session_ends(fresh):
    told = fresh.ask(Command.ASSUME, bytes.fromhex("05 c8000000 e8030000"))
    assert (told.homed, told.positions[:3]) == (5, (200, 0, 1000))
    assert not any(fresh.run(20)["pulses"])
    fresh.move({0: 50, 2: 1300})
    fresh.until_rest()
    seen = fresh.look()
    assert seen["enabled"] and seen["position"][:3] == [START - 150, START, START + 300]
    assert fresh.home(1).homed == 5
    fresh.exchange(wire.Request(Command.HELLO, 2, 0, wire.Hello(1000).encode()))
    assert wire.Status.decode(fresh.exchange(wire.Request(Command.STATUS, 2, 1)).body).homed == 1


def test_pulses_on_the_pins_equal_the_commanded_distance(rig):
    at = (0,) * 6
    for targets in ((1, 255, 256, 257, 1999, 3000), (0, 1000, 256, 2, 2000, 1234)):
        before = rig.look()["pulses"]
        rig.move(dict(enumerate(targets)))
        assert rig.until_rest().positions == targets == true_positions(rig)
        made = np.subtract(rig.look()["pulses"], before)[:6]
        assert made.tolist() == np.abs(np.subtract(targets, at)).tolist()
        at = targets


def test_a_repeated_frame_moves_once(rig):
    before = rig.look()["pulses"][0]
    out = rig.request(Command.MOVE, wire.Move({0: (500, SPEED)}).encode())
    for pause in (0, 10, 300):
        rig.run(pause)
        assert rig.exchange(out).result == Result.OK
    assert rig.look()["pulses"][0] - before == 500
    rig.move({0: 0})
    rig.until_rest()
    assert rig.exchange(out).result == Result.STALE
    assert rig.run(100)["pulses"][0] - before == 1000


def test_silence_stops_motion_and_keeps_the_position(built, machine):
    with Paused(built(machine)) as rig:
        rig.hello(watchdog_ms=100)
        rig.home(1)
        rig.move({0: 20_000}, speed=2000)
        running = np.diff(record(rig, "pulses", 300)[:, 0]).nonzero()[0]
        # The reply took up to 7 ms of the watchdog's time, and braking takes up to 25 ms.
        assert 100 - 7 <= running[-1] <= 100 + 25
        status = rig.status()
        assert (status.faults, status.moving, status.homed) == (Fault.WATCHDOG, 0, 1)
        assert status.positions[0] == true_positions(rig)[0]


@pytest.mark.parametrize("distance", [400, 3000])
def test_a_move_follows_a_trapezoid(rig, distance):
    rig.send(rig.request(Command.MOVE, wire.Move({0: (distance, 10**9)}).encode()).encode())
    way = record(rig, "position", 480)[:, 0] - PULL_OFF
    peak = min(SPEED, math.sqrt(distance * ACCELERATION))
    running = np.diff(way).nonzero()[0]
    assert way[-1] == way.max() == distance
    assert running[-1] - running[0] == pytest.approx(
        1e3 * (distance / peak + peak / ACCELERATION), abs=15
    )
    speeds = np.diff(way[::20]) / 0.02  # good to a step in 20 ms, which is 50 steps/s
    assert 0.85 * peak < speeds.max() <= peak + 50
    assert np.abs(np.diff(speeds)).max() / 0.02 <= 1.2 * ACCELERATION


def test_a_stop_brakes_all_axes_and_loses_no_step(rig):
    rig.move(dict.fromkeys(range(6), 20_000))
    rig.run(200)
    stopped = wire.Status.decode(rig.exchange(wire.Request(Command.STOP, 0, 0)).body)
    status = rig.until_rest()
    assert status.positions == true_positions(rig) and status.homed == 0b111111
    braking = np.subtract(status.positions, stopped.positions)
    assert braking == pytest.approx([SPEED**2 / (2 * ACCELERATION)] * 6, rel=0.05)


def test_homing_finds_the_same_step_from_anywhere(fresh):
    for n, place in enumerate((-300, -1, 0, 3, START, 1501)):
        fresh.tell(f"place {n} {place}")
    fresh.run(3)
    status = fresh.home(0b111111)
    assert (status.faults, status.homed, status.positions) == (0, 0b111111, (0,) * 6)
    assert np.ptp(true_positions(fresh)) <= 1 and max(map(abs, true_positions(fresh))) <= 1


@pytest.mark.parametrize(
    ("defect", "longest"),
    [("dead 1", 1.25 * 20_000 + 2 * PULL_OFF), ("cut 1", 2 * PULL_OFF), ("flip 1", 20_500)],
)
def test_homing_gives_up_on_a_bad_switch_or_motor(built, defect, longest):
    with Paused(built("host")) as rig:
        rig.hello()
        rig.tell(defect)
        rig.run(3)
        status = rig.home(1)
        assert (status.faults, status.fault_axes, status.homed) == (Fault.HOMING, 1, 0)
        assert 0 < rig.look()["pulses"][0] <= longest


@pytest.mark.parametrize(
    ("event", "end", "fault"),
    [
        ("cut 4", "cut 0", Fault.LIMIT),
        ("far 1000", "look", Fault.LIMIT),  # homing then begins on the far switch
        ("stall 4", "stall 0", Fault.STALL),
    ],
)
def test_a_switch_or_a_stall_halts_its_axis_and_brakes_the_others(rig, event, end, fault):
    rig.move({0: 500}, speed=1000)
    rig.move({2: 20_000})
    rig.run(150)
    before = rig.tell(event)["pulses"][2]
    status = rig.until_rest()
    assert rig.look()["pulses"][2] - before <= 3 * SPEED / 1000
    assert (status.faults, status.fault_axes, status.homed) == (fault, 4, 0b111011)
    assert status.positions[0] == true_positions(rig)[0] < 500
    rig.tell(end)
    rig.move({0: 0}, result=Result.LATCHED)
    rig.clear()
    rig.move({2: 0}, result=Result.NOT_HOMED)
    assert rig.home(4).homed == 0b111111


def test_a_spike_on_a_switch_is_no_fault(built):
    with Paused(built("host")) as rig:
        rig.hello()
        rig.home(1)
        rig.move({0: 1000})
        for line in ("cut 1", "emergency 1", "run 1", "cut 0", "emergency 0"):
            rig.tell(line)
        assert rig.until_rest().positions[0] == 1000


def test_the_emergency_stop_cuts_pulses_and_power_until_released_and_cleared(rig):
    rig.move(dict.fromkeys(range(6), 20_000))
    rig.run(150)
    rig.tell("emergency 1")
    halted = rig.run(3)
    assert not halted["enabled"] and rig.run(50)["pulses"] == halted["pulses"]
    status = rig.clear(Result.LATCHED)
    assert (status.faults, status.moving, status.homed) == (Fault.EMERGENCY, 0, 0)
    rig.tell("emergency 0")
    rig.run(3)
    assert rig.status().faults == Fault.EMERGENCY
    assert not rig.clear().faults and rig.home(1).homed == 1


def test_notices_stop_nothing(rig):
    rig.move({0: 500})
    for notices in (1, 2, 0):
        rig.tell(f"notices {notices}")
        rig.run(3)
        assert rig.status().notices == notices
    assert rig.until_rest().positions[0] == 500


def test_the_avr_loses_no_byte_or_step_in_a_flood_at_top_speed(built):
    with Paused(built("simavr")) as rig:
        rig.hello()
        rig.home(0b111111)
        rig.move(dict.fromkeys(range(6), 4000))
        flood = [rig.request(Command.STATUS).encode() for _ in range(450)]
        rig.send(b"".join(flood))
        seen = rig.run(600)
        replies = wire.Deframer()
        assert len(replies.feed(rig.take())) > 100 and not replies.rejected
        status = rig.status()
        assert seen["lost_bytes"] == status.bad_frames == 0
        assert status.positions == true_positions(rig) == (4000,) * 6
        assert min(seen["high_us"], seen["low_us"], seen["setup_us"]) >= 5


@pytest.fixture
def mems(built, machine):
    with Paused(built(machine, "mems")) as rig:
        rig.hello()
        assert rig.home(0b111111).homed == 0b111111
        yield rig


def test_a_comb_drive_follows_the_square_root_law_up_to_its_ceiling(mems):
    axis = wire.Axis.decode(mems.exchange(mems.request(Command.AXIS, b"\0")).body)
    assert (axis.kind, axis.maximum) == (wire.Kind.MEMS_DRIVE, int(1225 * (3685.5 / 4095) ** 2))
    for position in (1, 49, 500, axis.maximum, 0):
        mems.move({0: position, 1: axis.maximum - position})
        assert mems.until_rest().positions[0] == position
        wanted = 4095 * np.sqrt(np.array([position, axis.maximum - position]) / 1225)
        assert mems.look()["level"][:2] == pytest.approx(wanted, abs=0.51)
    mems.move({0: axis.maximum + 1}, result=Result.OUT_OF_RANGE)
    assert not any(mems.look()["pulses"][:4])


def test_a_calibration_table_is_met_at_and_between_its_points(mems):
    between = math.sqrt((1200**2 + 2300**2) / 2)
    for position, level in ((100, 1200), (250, between), (400, 2300), (900, 3600)):
        mems.move({2: position, 3: position})
        mems.until_rest()
        assert mems.look()["level"][2:4] == pytest.approx([level] * 2, abs=0.51)


def test_the_level_slews_and_holds_at_a_stop(mems):
    mems.send(mems.request(Command.MOVE, wire.Move({0: (992, 10**9)}).encode()).encode())
    levels = record(mems, "level", 60)[:, 0]
    # The rig's milliseconds are not in step with the processor's.
    assert np.diff(levels[::10]).max() <= 11 * 40 and levels[-1] > 1000
    mems.exchange(wire.Request(Command.STOP, 0, 0))
    status = mems.until_rest()
    assert status.homed & 1 and status.positions[0] < 992
    law = 4095 * math.sqrt(status.positions[0] / 1225)
    assert mems.run(50)["level"][0] == pytest.approx(law, abs=0.51)
    mems.tell("emergency 1")
    assert mems.run(50)["level"][0] == pytest.approx(law, abs=0.51)
    mems.tell("emergency 0")
    mems.run(3)
    mems.clear()
    assert mems.home(1).homed == 1 and mems.look()["level"][0] == 0


def test_a_stepping_mems_motor_uses_the_step_output(mems):
    before = mems.look()["pulses"][4]
    mems.move({4: 300})
    mems.until_rest()
    assert (mems.look()["pulses"][4] - before, mems.look()["level"][4]) == (300, 0)


def test_an_endless_ring_passes_its_switch_and_homes_within_a_turn(built, machine):
    turn, pull_off = 14400, 80
    with Paused(built(machine, "rings")) as rig:
        rig.tell(f"turn {turn}")
        refusal = rig.exchange(rig.request(Command.HELLO, wire.Hello(1000).encode()))
        assert (refusal.result, refusal.body[0]) == (Result.BAD_VERSION, 2)
        rig.hello(version=2)
        axis = wire.Axis.decode(rig.exchange(rig.request(Command.AXIS, b"\0")).body)
        assert (axis.kind, axis.step_pm, axis.minimum) == (4, 0.025e9, -10 * turn)
        rig.home(0b11)
        rig.move({0: -1500, 1: -350})  # past the switch, and onto its far edge
        assert rig.until_rest().faults == 0
        assert rig.look()["position"][:2] == [pull_off - 1500, pull_off - 350]
        rig.tell(f"place 0 {3 * turn + 900}")
        assert rig.home(0b11).homed == 0b11
        assert rig.look()["position"][:2] == [3 * turn + pull_off, pull_off]
        rig.move({0: 10 * turn + 1}, result=Result.OUT_OF_RANGE)


@pytest.mark.parametrize("pins", ["direct", "ramps"])
def test_each_pin_map_homes_and_moves_with_either_polarity(avr_tools, tmp_path, pins):
    closing = "{.kind = FCA_ROTARY, .travel = 900, .normally_open = true, RING_DRIVE}"
    axes = ["SCREW_STAGE", closing, "SCREW_STAGE", "LIMITED_RING", closing]
    with Paused(build(tmp_path, "simavr", f"PINS={pins}", write_settings(tmp_path, axes))) as rig:
        rig.tell(f"open {0b10010}")
        for n in range(5):  # so that exchanged switches would show
            rig.tell(f"place {n} {100 + 90 * n}")
        rig.hello(version=2)
        assert rig.home(0b11111).homed == 0b11111
        rig.move(dict(enumerate((10, 20, 30, 40, 50))))
        rig.until_rest()
        assert rig.look()["position"][:5] == [410, 100, 430, 120, 130]
        rig.tell("emergency 1")
        assert not rig.run(5)["enabled"] and rig.status().faults == Fault.EMERGENCY


@pytest.mark.parametrize(
    "axis",
    [
        "{.step_pm = 1, .travel = 9, .max_speed = 40000, .homing_speed = 1, .pull_off = 1}",
        "{.step_pm = 1, .travel = 9, .max_speed = 900, .homing_speed = 900, .pull_off = 9,"
        " .acceleration = 1000}",
        "{.kind = FCA_MEMS_DRIVE, .step_pm = 1, .travel = 9, .max_speed = 1, .homing_speed = 1,"
        " .table = (const struct fca_point[]){{0, 0}, {5, 9}, {9, 8}}, .points = 3, .ceiling = 9,"
        " .slew = 1}",
        "{.kind = FCA_ENDLESS, .travel = 14000, RING_DRIVE}",
    ],
    ids=["too fast", "brakes past its pull-off", "table falls", "not one turn"],
)
def test_unusable_settings_keep_it_from_starting(compiler, tmp_path, axis):
    command = build(tmp_path, "host", write_settings(tmp_path, ["SCREW_STAGE", axis]))
    done = subprocess.run([*command, "--paused"], input="", capture_output=True, text=True)
    assert done.returncode == 2 and "Axis 2" in done.stderr


def test_the_core_survives_random_input_under_the_sanitizers(compiler, tmp_path):
    axes = ["SCREW_STAGE", "COMB_DRIVE", "INCHWORM"] * 2 + ["SCREW_STAGE", "COMB_DRIVE"]
    make(tmp_path, "fuzz", write_settings(tmp_path, axes))
    options = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}  # no heap, and that needs ptrace
    done = subprocess.run([tmp_path / "fuzz", "1", "300000"], capture_output=True, env=options)
    assert done.returncode == 0, done.stderr.decode()
    reached = json.loads(done.stdout)
    assert min(reached["results"]) > 100 and reached["rounds_in_a_move"] > 10_000


def test_the_image_has_no_heap(built):
    elf = built("simavr")[1].with_suffix(".elf")
    symbols = subprocess.run(["avr-nm", elf], capture_output=True, text=True, check=True).stdout
    assert " main\n" in symbols and "malloc" not in symbols
