"""What the native driver does beyond the contract that every stage driver keeps."""

import contextlib
import threading
import time

import pytest

import fca_protocol as wire
from fca_hw.config.stages import Controller
from fca_hw.drivers.stages.native import NativeController
from fca_hw.errors import BenchFault, InputError
from fca_protocol import Command, Fault, Result
from fca_sim.carriage import Carriage
from fca_sim.clock import Clock
from fca_sim.faults import Faults
from fca_sim.mechanics import Mechanics
from fca_sim.server import Server
from fca_sim.stages.native import NativeEmulator

CREEP = 1e-6  # m/s


class Watched(NativeEmulator):
    """Keeps what it hears and does. `tamper(request, frame)` gives what is sent in reply."""

    def __init__(self):
        clock, faults = Clock(500), Faults()
        super().__init__([Carriage(Mechanics(), clock, faults) for _ in "xy"], clock, faults)
        self.heard, self.moves, self.seconds = [], 0, 0.0
        self.tamper = lambda request, frame: frame
        self.watchdog_clock = lambda: self.seconds

    def _answer(self, request):
        self.heard.append(request)
        return self.tamper(request, super()._answer(request))

    def _move(self, move):
        self.moves += 1
        return super()._move(move)

    def times_heard(self, command):
        return sum(request.command == command for request in self.heard)


def driver_for(port, **table):
    table = {"name": "test", "port": port, "timeout": "5 s"} | table
    return NativeController(Controller.model_validate(table, context={"wavelength": 1.0}))


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def fault_of(call, *arguments):
    with pytest.raises(BenchFault) as caught:
        call(*arguments)
    return caught.value


@pytest.fixture
def device():
    return Watched()


@pytest.fixture
def server(device):
    with Server(device, device.faults) as server:
        yield server
    assert server.error is None


@pytest.fixture
def driver(server):
    with contextlib.closing(driver_for(server.url)) as driver:
        driver.connect()
        driver.start_home(["1", "2"])
        wait_for(lambda: len(driver.status().homed) == 2)
        yield driver


@pytest.mark.parametrize("loss", ["link.dropped", "link.lost_characters", "link.lost_command"])
def test_a_retry_never_moves_twice(driver, device, loss):
    device.faults.inject(loss)
    driver.start_move({"1": 0.01}, 0.02)
    wait_for(lambda: not driver.status().moving)
    assert device.times_heard(Command.MOVE) >= (1 if loss == "link.lost_command" else 2)
    assert device.faults.fired and device.moves == 1
    assert device.carriages[0].position == pytest.approx(0.01)


def test_firmware_without_assume_is_served_all_the_same(server, device, monkeypatch):
    execute = device._execute
    monkeypatch.setattr(
        device, "_execute", lambda command, body: 5 if command > 7 else execute(command, body)
    )
    with contextlib.closing(driver_for(server.url)) as driver:
        assert not driver.connect().can_assume


def test_a_late_reply_answers_no_later_question(driver, device):
    old = []
    device.tamper = lambda request, frame: old.append(frame) or frame
    driver.status()
    driver.start_move({"1": 0.01}, 0.02)
    wait_for(lambda: not driver.status().moving)
    device.tamper = lambda request, frame: b"".join(old) + request.encode() + frame + old[0]
    for _ in range(2):
        assert driver.status().positions["1"] == pytest.approx(0.01)


def test_a_restart_between_a_move_and_its_retry_is_exposed(driver, device):
    def lose_reply_and_power(request, frame):
        device.tamper = lambda request, frame: frame
        device.restart()
        return b""

    device.tamper = lose_reply_and_power
    assert fault_of(driver.start_move, {"1": 0.01}, CREEP).kind == "restarted"
    driver.recover()
    assert not driver.status().homed and device.moves == 1


def test_a_restart_with_other_firmware_is_not_recovered_from(driver, device, server):
    with server.lock:
        device.name = "another"
        device.restart()
    assert fault_of(driver.recover).kind == "controller_changed"


def test_silence_trips_the_watchdog_and_keeps_the_position(driver, device):
    driver.start_move({"1": 0.04}, CREEP)
    for _ in range(3):
        device.seconds += 0.9
        assert driver.status().moving
    device.seconds += 1.1
    wait_for(lambda: not device.carriages[0].moving)
    fault = fault_of(driver.status)
    assert (fault.kind, fault.transient) == ("watchdog", True)
    driver.recover()
    assert driver.status().homed == {"1", "2"}


def test_a_stop_overtakes_a_move_that_waits_for_its_reply(driver, device):
    device.tamper = lambda request, frame: b"" if request.command == Command.MOVE else frame
    faults = []
    mover = threading.Thread(
        target=lambda: faults.append(fault_of(driver.start_move, {"1": 0.04}, CREEP))
    )
    mover.start()
    wait_for(lambda: device.moves)
    driver.stop()
    wait_for(lambda: not device.carriages[0].moving)
    mover.join()
    assert faults[0].kind == "stopped" and device.moves == 1


def test_a_stop_from_elsewhere_is_a_fault(driver, device, server):
    with server.lock:
        device.feed(wire.STOP_FRAME)
    fault = fault_of(driver.status)
    assert (fault.kind, fault.transient) == ("stopped", False)


def test_a_takeover_is_a_fault(driver, device, server):
    with server.lock:
        device.feed(wire.Request(Command.HELLO, 7, 0, wire.Hello(1000).encode()).encode())
    assert fault_of(driver.status).kind == "port_busy"


@pytest.mark.parametrize(
    ("bit", "kind"),
    [
        (Fault.EMERGENCY, "emergency_input"),
        (Fault.HOMING, "homing_failed"),
        (0x80, "controller_fault"),
    ],
)
def test_a_grave_fault_is_named_and_outlasts_a_new_connection(driver, device, server, bit, kind):
    with server.lock:
        device._latch(Fault(bit))
    driver.close()
    driver.connect()
    assert fault_of(driver.status).kind == kind


def test_sequence_numbers_wrap(driver):
    for _ in range(5):
        driver._sequence += 0x7000
        driver.status()


@pytest.mark.parametrize(
    ("command", "result", "body", "kind"),
    [
        (Command.HELLO, Result.BAD_VERSION, b"\2", "wrong_version"),
        (Command.HELLO, Result.OK, b"\1\0none", "protocol_error"),
        (Command.AXIS, Result.OK, bytes(29), "protocol_error"),
        (Command.STATUS, Result.OK, bytes(11), "protocol_error"),
        (Command.STATUS, 99, bytes(15), "protocol_error"),
    ],
)
def test_a_controller_that_breaks_the_protocol_is_refused(
    device, server, command, result, body, kind
):
    def tamper(request, frame):
        wrong = wire.Reply(command, request.session, request.sequence, result, body)
        return wrong.encode() if request.command == command else frame

    device.tamper = tamper
    assert fault_of(driver_for(server.url).connect).kind == kind


def test_the_watchdog_option_reaches_the_controller(device, server):
    with contextlib.closing(driver_for(server.url, options={"watchdog": "2.5 s"})) as driver:
        driver.connect()
    assert device.heard[0].body == bytes.fromhex("01 c409")


@pytest.mark.parametrize(
    "options", [{"watchdog": "10 ms"}, {"watchdog": 1}, {"watchdog": []}, {"watchdogs": "1 s"}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match="watchdog"):
        driver_for("loop://", options=options)
