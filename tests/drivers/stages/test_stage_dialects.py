"""What is particular to each make of controller."""

import contextlib
import itertools
import math
import sys
import time
from importlib import metadata

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from fca_hw.config.stages import Controller
from fca_hw.drivers.stages import zaber_wire
from fca_hw.drivers.stages.grbl import messages
from fca_hw.drivers.stages.link import Link
from fca_hw.drivers.stages.registry import create_controller
from fca_hw.errors import BenchFault, InputError
from fca_sim.carriage import Carriage, Mechanics
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.mechanics import TURNTABLE
from fca_sim.stages.contract.faults import emulated, on_carriages
from fca_sim.stages.contract.garbling import garbler, lost
from fca_sim.stages.contract.host import Host
from fca_sim.stages.grbl import FluidNcEmulator, GrblEmulator, GrblHalEmulator
from fca_sim.stages.native import NativeEmulator
from fca_sim.stages.pi import PiEmulator, PiPiezoEmulator
from fca_sim.stages.zaber import ZaberEmulator


def make(**table):
    table = {"name": "s", "port": "COM1"} | table
    return create_controller(Controller.model_validate(table, context={"wavelength": 1.0}))


@contextlib.contextmanager
def hosting(rig, **options):
    table = rig.emulator.settings()
    table["options"] = {k: v for k, v in (table["options"] | options).items() if v is not None}
    with contextlib.closing(make(port=rig.server.url, **table)) as driver:
        yield Host(driver, (), 20.0)


@pytest.fixture
def grbl():
    with emulated(GrblEmulator, 500) as rig:
        yield rig


@pytest.fixture
def pi():
    with emulated(PiEmulator, 500) as rig:
        yield rig


@pytest.fixture
def zaber():
    with emulated(ZaberEmulator, 500) as rig:
        yield rig


def another_program_sends(rig, data):
    with rig.server.lock:
        return rig.emulator.feed(data)


def finish(rig):
    while rig.emulator.busy:
        time.sleep(0.001)


def creep(rig, host):
    rig.clock.speed = 1
    host.driver.start_move(host.at(0.9), 1e-3)
    host.until(lambda status: status.moving and not host.is_at(status, host.at(0)))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"driver": "grbl", "options": {"pol": "1 s"}}, "unknown option 'pol'"),
        ({"driver": "grbl", "options": {"homing": "no"}}, 'options.homing: must be "switches"'),
        ({"driver": "grbl", "options": {"travel": ["5 mm", "0 mm"]}}, "options.travel"),
        ({"driver": "grbl", "options": {"travel": [0, 5]}}, "no unit"),
        ({"driver": "grbl", "options": {"poll": "1 min"}}, "options.poll"),
        ({"driver": "zaber"}, "needs `step`"),
        ({"driver": "zaber", "step": "1 um", "options": {"devices": [0]}}, "options.devices"),
        ({"driver": "zaber", "options": {"steps": {"1": "1 lambda"}}}, "options.steps"),
        ({"driver": "pi", "options": {"unit": "inch"}}, "options.unit"),
        ({"driver": "pi", "options": {"address": 2}}, "daisy chains are not supported"),
        ({"driver": "zaber", "step": "1 um", "rotary": {"1": "endless"}}, "needs `angle_step`"),
        ({"driver": "thorlabs"}, "unknown driver"),
    ],
)
def test_a_bad_table_is_refused_by_key(table, words):
    with pytest.raises(InputError, match=words):
        make(**table)


def test_a_plug_in_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "lab_stage.py").write_text("class Mine:\n  def __init__(s, t): s.table = t\n")
    (info := tmp_path / "lab_stage-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab-stage\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fca_hw.stages]\nMine = lab_stage:Mine\nbad = gone:X\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert metadata.version("lab-stage") == "1"
    assert make(driver="mine", options={"a": 1}).table.options == {"a": 1}
    with pytest.raises(InputError, match="failed to load"):
        make(driver="bad")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ptys")
@pytest.mark.parametrize("kind", [GrblEmulator, ZaberEmulator, PiEmulator])
def test_works_through_a_serial_device_and_owns_it(kind):
    with emulated(kind, 500, pty=True) as rig, hosting(rig) as host:
        host.home()
        assert host.is_at(host.move(host.at(0.5)), rig.truth())
        with pytest.raises(BenchFault, match="in use"):
            make(port=rig.server.url, **rig.emulator.settings()).connect()


@given(st.lists(st.sampled_from([*b"\n\n\n?!~\x18\x05$/=.-: 01239"]) | st.integers(0, 255)))
def test_arbitrary_bytes_upset_no_parser(values):
    data = bytes(values)
    for kind in (GrblEmulator, GrblHalEmulator, FluidNcEmulator, ZaberEmulator, PiEmulator):
        clock = Clock()
        emulator = kind([Carriage(Mechanics(), clock) for _ in "xy"], clock, Faults())
        assert isinstance(emulator.feed(data + b"\n"), bytes)
    assert zaber_wire.decode(data) is None
    assert messages.parse_report(data.decode("latin-1")) is None


def test_grbl_without_switches_takes_its_place_at_power_up_for_home(grbl):
    grbl.emulator.stored |= {20: 0, 21: 0, 22: 0}
    grbl.emulator.restart()
    start = grbl.truth()
    with hosting(grbl, homing="by-hand", travel={"x": ["-20 mm", "5 mm"]}) as host:
        assert not host.info.has_switches and not host.driver.status().homed
        host.home()
        assert grbl.truth() == start
        host.move({"X": 0.004, "Y": -0.01})
        assert grbl.truth() == pytest.approx({"X": start["X"] + 0.004, "Y": start["Y"] - 0.01})
        host.home()
        assert grbl.truth() == pytest.approx(start)
        host.move({"X": -0.003})
        with grbl.server.lock:  # it comes back Idle, and the banner is missed
            grbl.emulator.restart()
            grbl.emulator.feed(b"")
        assert host.fault().kind == "restarted"


def test_grbl_without_switches_cannot_home_after_another_program_moved_it(grbl):
    another_program_sends(grbl, b"$X\nG0 X-2\n")
    finish(grbl)
    with hosting(grbl, homing="by-hand") as host, pytest.raises(BenchFault, match="park"):
        host.home()


def test_grbl_does_not_run_half_a_line_that_was_left_behind(grbl):
    another_program_sends(grbl, b"$X\nG0 X-1")
    before = grbl.truth()
    with hosting(grbl):
        finish(grbl)
        assert grbl.truth() == before


@pytest.mark.parametrize("left", [b"G1 X-30 F60\nG1 Y-30\n", b"!G0 X-30\n", b"G0 X5\n"])
def test_grbl_is_taken_over_running_held_or_blocked_and_nothing_resumes(grbl, left):
    grbl.clock.speed = 5
    another_program_sends(grbl, b"$X\n" + left)
    with hosting(grbl) as host:
        status = host.driver.status()
        assert not (status.moving or status.homed or grbl.emulator.motion.queue)
        assert grbl.truth()["X"] > -0.03 and grbl.truth()["Y"] == -0.012


def test_grbl_that_resets_when_its_port_opens_is_not_homed(grbl):
    grbl.emulator.resets_on_open = True
    for _ in range(2):
        with hosting(grbl) as host:
            assert not host.driver.status().homed
            host.home()


def test_grbl_start_up_lines_must_not_move(grbl):
    another_program_sends(grbl, b"$N0=G20 G54 G17\n")
    with hosting(grbl):
        another_program_sends(grbl, b"$N1=G0 X-5\n")
    with pytest.raises(BenchFault, match=r"\$N1=G0X-5"), hosting(grbl):
        pass


@pytest.mark.parametrize("kind", [GrblEmulator, FluidNcEmulator])
@pytest.mark.parametrize("line", ["G91X-5", "N10X-5", "G4P2", "G28", "M3S1000"])
def test_a_start_up_line_that_does_more_than_set_modes_is_refused_by_name(kind, line):
    with emulated(kind, 500) as rig:
        rig.emulator.startup_lines[1] = line
        with pytest.raises(BenchFault, match=f"1={line}"), hosting(rig):
            pass


def test_grbl_limit_inputs_and_limit_settings_are_reported(grbl):
    with hosting(grbl) as host:
        assert not host.info.errors and not host.info.notes
    grbl.emulator.stored |= {5: 1, 20: 0, 21: 0}
    with hosting(grbl) as host:
        assert "Pn:XYZ" in host.info.errors[0]
        assert [note[-6:] for note in host.info.notes] == ["$20=1.", "$21=1."]


def test_grbl_reports_with_two_decimals_are_read(grbl):
    grbl.emulator.texts.decimals = 2
    with hosting(grbl) as host:
        host.home()
        assert host.is_at(host.move(host.at(0.317)), grbl.truth())
        assert host.info.overshoot("X", 0.02) > 0 and "three decimals" in host.info.notes[0]


def test_grblhal_is_given_no_offset_that_it_would_store():
    with emulated(GrblHalEmulator, 500) as rig:
        rig.emulator.stored[384] = 0
        with hosting(rig) as host:
            host.home()
            assert host.is_at(host.move(host.at(0.3)), rig.truth())
            assert not rig.emulator.offsets_stored and "$384=1" in host.info.notes[0]


@pytest.mark.parametrize("soft_limits", [0, 1])
def test_grbl_is_driven_home_from_an_assumed_position(grbl, soft_limits):
    grbl.emulator.stored[20] = soft_limits
    with hosting(grbl) as host:
        assert host.info.can_assume
        host.driver.assume(grbl.truth())
        host.driver.stop()
        host.driver.recover()
        assert host.is_at(host.move(host.at(0.02)), grbl.truth())  # upwards from its zero
    assert grbl.emulator.stored[20] == soft_limits
    with hosting(grbl) as host:
        assert not host.driver.status().homed
        host.driver.assume(grbl.truth())
        assert host.is_at(host.home(), grbl.truth())
        assert grbl.emulator.stored[20] == soft_limits


def test_grbl_soft_limits_are_lifted_only_if_the_table_says_so(grbl):
    with hosting(grbl, lift_soft_limits=None) as host:
        assert not host.info.can_assume
        with pytest.raises(BenchFault, match="lift_soft_limits"):
            host.driver.assume(grbl.truth())
    assert grbl.emulator.stored[20]


def test_grbl_that_takes_another_setting_for_its_soft_limits_is_refused(grbl, monkeypatch):
    feed = grbl.emulator.feed
    monkeypatch.setattr(grbl.emulator, "feed", lambda data: feed(data.replace(b"$20=0", b"$21=0")))
    with hosting(grbl) as host, pytest.raises(BenchFault, match=r"took \$20=0 for \$21=0"):
        host.driver.assume(grbl.truth())


def test_grbl_that_takes_a_question_for_homing_is_reset(grbl, monkeypatch):
    feed, garbled = grbl.emulator.feed, []

    def garble_once(data):
        if data == b"$G\n" and not garbled:
            garbled.append(data := b"$H\n")
            grbl.clock.speed = 0.01
        if b"\x18" in data:
            garbled.append(grbl.emulator.state)
            reply, grbl.clock.speed = feed(data), 500
            return reply
        return feed(data)

    monkeypatch.setattr(grbl.emulator, "feed", garble_once)
    with hosting(grbl) as host:
        assert garbled[1] == "Home" and not host.driver.status().homed
        assert grbl.truth() == {"X": -0.012, "Y": -0.012}


def strays(kind, commands, change, **stored):
    """The worst overshoot in metres with each character changed in turn, and the stated bound."""
    emulator = on_carriages(kind, 0.0)
    getattr(emulator, "stored", {}).update({int(key[1:]): v for key, v in stored.items()})
    table = emulator.settings()
    table["options"].pop("poll", None)
    with garbler(emulator, make(**table)) as trial:
        worst = max(outcome.overshoot for outcome in trial.each(commands, [change]))
        return worst, trial.host.info.overshoot(trial.host.axes[0], 0.02)


def test_no_changed_digit_misleads_grbl_and_no_line_feed_zaber():
    assert strays(GrblEmulator, "move", lambda _: b"8") == (0, 0)
    assert strays(ZaberEmulator, "move", lambda _: b"\n") == (0, 0)


def test_a_move_that_cannot_be_read_back_is_stopped_within_the_stated_bound():
    worst, bound = strays(GrblHalEmulator, "move", lost, s384=0)
    assert 1e-3 < worst <= bound


@pytest.mark.parametrize("kind", [GrblHalEmulator, FluidNcEmulator, PiEmulator])
def test_homing_that_has_lost_its_axis_name_is_stopped(kind):
    worst, bound = strays(kind, "home", lost)
    assert worst <= bound


@pytest.mark.parametrize(
    ("kind", "rotary", "words"),
    [
        (NativeEmulator, {"2": "limited"}, "is linear"),
        (NativeEmulator, {"1": "limited"}, "is endless"),
        (PiEmulator, {"2": "limited"}, "counts in 'mm'"),
        (GrblEmulator, {"X": "endless", "Q": "endless"}, "is not among"),
    ],
)
def test_an_axis_of_another_kind_than_stated_is_refused_by_key(kind, rotary, words):
    with emulated(kind, 500, axes=(TURNTABLE, Mechanics())) as rig:
        driver = make(port=rig.server.url, **rig.emulator.settings() | {"rotary": rotary})
        with pytest.raises(InputError, match=f"rotary: .*{words}"):
            driver.connect()


@pytest.mark.parametrize("kind", [GrblEmulator, FluidNcEmulator])
def test_an_endless_axis_is_refused_while_limits_would_stop_it(kind):
    with emulated(kind, 500, axes=(TURNTABLE, TURNTABLE)) as rig:
        rig.emulator.stored[21] = 1
        with pytest.raises(InputError, match=r"(\$21|hard_limits) would stop"), hosting(rig):
            pass


def test_grbl_turns_three_rings_in_degrees():
    with emulated(GrblEmulator, 500, axes=(TURNTABLE,) * 3) as rig, hosting(rig) as host:
        host.axes = ("X", "Y", "Z")
        host.home()
        host.move({"X": math.radians(400), "Y": math.radians(-90), "Z": math.radians(-3000)})
        assert b"MPos:400.000,-90.000,-3000.000" in another_program_sends(rig, b"?")


def test_grbl_hold_button_is_a_fault_and_not_retried(grbl):
    with hosting(grbl) as host:
        host.home()
        creep(grbl, host)
        another_program_sends(grbl, b"!")
        fault = host.fault()
        assert (fault.kind, fault.transient) == ("stopped", False)
        host.driver.recover()
        assert host.driver.status().homed


def test_grbl_repeats_a_reset_that_the_pause_after_a_limit_alarm_swallowed(grbl, monkeypatch):
    with hosting(grbl) as host:
        host.home()
        grbl.clock.speed, heard, feed = 1e-6, bytearray(), grbl.emulator.feed

        def end_the_pause_after_a_reset(data):
            reply = feed(data)
            heard.extend(data)
            if b"\x18" in data:
                grbl.clock.speed = 1e6
            return reply

        monkeypatch.setattr(grbl.emulator, "feed", end_the_pause_after_a_reset)
        with grbl.server.lock:
            grbl.emulator._block(1)
        assert host.fault().kind == "limit_switch"
        host.driver.recover()
        assert b"\x18\x18" in heard  # with no wait for a report between them
        assert not host.driver.status().homed


def test_grbl_is_given_time_for_a_slow_second_touch_and_its_whole_travel(grbl):
    grbl.emulator.stored |= {24: 10, 25: 500, 27: 5, 130: 200}
    with hosting(grbl, travel=["-25 mm", "-5 mm"]) as host:
        x = host.info.axes["X"]
    assert (x.maximum - x.minimum) / x.homing_speed > 2 * 60 * (195 / 500 + 5 / 10)


def test_grbl_follows_a_work_offset_that_changes(grbl):
    grbl.faults.inject("stage.variant")
    with hosting(grbl) as host:
        host.home()
        another_program_sends(grbl, b"G10 L2 P1 X-7 Y2\n")
        assert host.is_at(host.move(host.at(0.3)), grbl.truth())


def test_grbl_follows_the_offset_that_our_own_reset_clears(grbl):
    grbl.faults.inject("stage.variant")
    with hosting(grbl) as host:
        host.home()
        another_program_sends(grbl, b"G92 X5\n")
        host.move(host.at(0.3))
        host.driver.stop()
        host.driver.recover()
        assert host.is_at(host.driver.status(), grbl.truth())


def test_grbl_is_asked_seldom_in_motion(grbl, monkeypatch):
    with hosting(grbl, poll="1 s") as host:
        host.home()
        grbl.clock.speed = 1
        host.driver.start_move(host.at(0.9), 1e-3)
        asked, feed, start = [], grbl.emulator.feed, time.monotonic()
        monkeypatch.setattr(grbl.emulator, "feed", lambda data: asked.append(data) or feed(data))
        assert all(host.driver.status().moving for _ in range(50))
        assert b"".join(asked).count(b"?") <= 1 + time.monotonic() - start


@pytest.mark.parametrize(
    ("changes", "build", "expected"),
    [
        ({23: 0}, "V", (-50, -1, -1)),
        ({23: 1}, "V", (-49, 0, -49)),
        ({23: 0}, "VZ", (-49, 0, 0)),
        ({23: 1}, "VZ", (0, 49, 0)),
    ],
)
def test_grbl_travel_follows_the_homing_direction_and_origin(grbl, changes, build, expected):
    grbl.emulator.stored |= changes
    grbl.emulator._build_info = lambda: ["[VER:1.1h.20190830:]", f"[OPT:{build},15,128]"]
    with hosting(grbl) as host:
        x = host.info.axes["X"]
    assert (x.minimum * 1e3, x.maximum * 1e3, x.home * 1e3) == pytest.approx(expected)


@pytest.mark.parametrize("kind", [GrblHalEmulator, FluidNcEmulator])
def test_a_stop_in_homing_spares_the_axes_that_were_done(kind):
    with emulated(kind, 500) as rig, hosting(rig) as host:
        host.driver.start_home(["X"])
        host.until(lambda status: "X" in status.homed)
        rig.clock.speed = 0.5
        host.driver.start_home(["Y"])
        while not rig.moving:
            time.sleep(0.001)
        host.driver.stop()
        while rig.moving:
            time.sleep(0.001)
        rig.clock.speed = 500
        host.driver.recover()
        assert host.driver.status().homed == {"X"}
        host.driver.start_home(["Y"])
        host.until(lambda status: "Y" in status.homed)
        assert host.is_at(host.move(host.at(0.5)), rig.truth())


def test_zaber_checksums_match_the_published_examples():
    assert zaber_wire.encode(1, 1, 14, "get pos") == b"/1 1 14 get pos:27\n"
    assert zaber_wire.encode(0, 0, 0, "") == b"/0 0 00:00\n"
    assert zaber_wire.checksum(b"01 tools echo") == 0x8F
    assert zaber_wire.decode(b"@01 1 14 OK IDLE -- 1000:76\r").data == "1000"
    assert zaber_wire.decode(b"@01 1 14 OK IDLE -- 100:76\r") is None


def test_zaber_chain_is_found_and_its_warnings_are_named(zaber):
    with hosting(zaber, devices=None) as host:
        assert list(host.info.axes) == ["1.1", "1.2"]
        host.home()
        zaber.faults.inject("stage.warning")
        assert host.move(host.at(0.1)).warnings == ("axis 1.1 is hot (WT)",)


def test_zaber_heeds_a_fault_only_on_an_axis_that_is_used(zaber):
    zaber.emulator.devices[1][1].latched.add("FD")
    with hosting(zaber) as host:
        assert "id 30341" in host.info.identity
        host.axes = ("1.1",)
        host.home()
        host.driver.stop()
        host.driver.recover()
        assert host.move(host.at(0.1)).homed == {"1.1"}
        with pytest.raises(BenchFault, match="flag FD"):
            host.driver.start_home(["1.2"])


def test_zaber_with_old_firmware_is_given_no_speed_and_no_setting(zaber):
    zaber.faults.inject("stage.variant")
    with hosting(zaber) as host:
        host.home()
        host.driver.start_move(host.at(0.5), host.speed / 2)
        host.until(lambda status: host.is_at(status, host.at(0.5)))
        assert "own maxspeed" in host.info.notes[0]
    assert not any(axis.written for axis in zaber.emulator.devices[1])


def test_zaber_motion_moves_the_emulator(zaber, tmp_path):
    library = pytest.importorskip("zaber_motion")
    from zaber_motion.ascii import Connection

    # Otherwise it would look devices up on the web.
    library.Library.set_device_db_source(library.DeviceDbSourceType.FILE, str(tmp_path / "none"))
    with Connection.open_tcp("127.0.0.1", zaber.server.port) as connection:
        connection.default_request_timeout = 2000  # detecting always takes this long
        (device,) = connection.detect_devices(identify_devices=False)
        connection.default_request_timeout = 10_000
        x, y = device.get_axis(1), device.get_axis(2)
        with pytest.raises(library.CommandFailedException):
            x.move_absolute(100)
        device.all_axes.home()
        x.move_absolute(8000, velocity=8000)
        y.move_relative(2000)
        assert (x.get_position(), y.get_position()) == (8000, 2000)
        assert zaber.truth() == pytest.approx({"1.1": 0.02, "1.2": 0.005})
        zaber.faults.inject("stage.stall")
        with pytest.raises(library.MovementFailedException, match="FS"):
            x.move_absolute(100)


def test_pi_needs_to_be_told_a_unit_that_it_cannot_ask(pi):
    with hosting(pi, unit=None) as host:
        assert host.info.axes["1"].maximum == pytest.approx(0.05)
    pi.emulator.parameters = False
    with pytest.raises(InputError, match=r"options\.unit"), hosting(pi, unit=None):
        pass
    with hosting(pi, reference="negative-limit") as host:
        assert host.is_at(host.home(), pi.truth())


def test_pi_with_absolute_sensors_needs_only_its_servo(pi):
    pi.emulator.absolute, pi.emulator.unit = True, "um"
    with hosting(pi) as host:
        assert not host.driver.status().homed
        host.home()
        assert host.is_at(host.move(host.at(0.5)), pi.truth())


class C885(PiEmulator):
    model, lacks = "C-885", ("SPA?", "FNL", "ONL", "TPC?")


class E517(PiPiezoEmulator):
    model, lacks = "E-517", ("HLT", "ACC?", "EAX")


def test_pi_c885_is_told_where_its_switches_are_and_enabled():
    with emulated(C885, 500) as rig:
        with pytest.raises(InputError, match=r"options\.home"), hosting(rig):
            pass
        with pytest.raises(InputError, match="C-885"), hosting(rig, reference="negative-limit"):
            pass
        with hosting(rig, home={"1": "0 mm", "2": "0 mm"}) as host:
            host.home()
            assert host.is_at(host.move(host.at(0.5)), rig.truth())


def test_pi_piezo_with_incremental_sensors_references_with_its_servo_off():
    with emulated(PiPiezoEmulator, 500) as rig:
        rig.emulator.absolute = False
        with hosting(rig) as host:
            host.home()
            assert host.is_at(host.move(host.at(0.5)), rig.truth())


def test_pi_e517_is_put_online():
    with emulated(E517, 500) as rig, hosting(rig) as host:
        host.home()
        assert host.is_at(host.move(host.at(0.5)), rig.truth())


def test_pi_gets_its_own_speed_back(pi):
    own = another_program_sends(pi, b"VEL?\n")
    with hosting(pi) as host:
        host.home()
        host.driver.start_move(host.at(0.1), host.speed / 2)
        assert another_program_sends(pi, b"VEL?\n") != own
    with hosting(pi):
        assert another_program_sends(pi, b"VEL?\n") == own


def test_a_write_that_went_through_is_no_fault_on_a_busy_computer(grbl, monkeypatch):
    link = Link(make(driver="grbl", port=grbl.server.url, timeout="10 ms")._settings)
    link.open()
    with contextlib.closing(link), monkeypatch.context() as patch:
        times = itertools.count(time.monotonic(), 5.0)  # as if it were suspended
        patch.setattr(serial.serialutil.Timeout, "TIME", lambda _: next(times))
        link.write(b"?")
        assert link.read_until(b">", 20).startswith(b"<Alarm|")
