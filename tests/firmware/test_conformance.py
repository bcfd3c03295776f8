"""One document and one suite for the emulator, the host build and the AVR image."""

import contextlib
import json
import random

import pytest

import fca_protocol as wire
from fca_hw.config.stages import Controller
from fca_hw.drivers.conformance import at_rest, in_motion
from fca_hw.drivers.conformance.suite import CHECKS, check_controller
from fca_hw.drivers.ownership import owning
from fca_protocol import Command, Fault, Result
from fca_sim.clock import Clock
from fca_sim.server import Server
from fca_sim.stages.native import NativeEmulator
from tests.firmware import by_the_book as book
from tests.firmware.emulated import PausedEmulator, emulator
from tests.firmware.rig import Paused, Served
from tests.support import invoke, invoke_json

PATIENT = ("--timeout", "30 s")
AT_REST = len(at_rest.FIRST + at_rest.CHECKS)


def play_the_examples(controller):
    for word, *rest in book.examples():
        if word == "<":
            controller.run(20)
            assert controller.take().hex() == rest[1].hex()
        elif word == ">":
            controller.send(rest[1])
        elif word == "wait":
            controller.run(round(rest[0] * 1e3))
        else:
            controller.tell("reset")


def test_the_emulator_gives_the_document_s_bytes():
    play_the_examples(PausedEmulator())


def test_the_firmware_gives_the_document_s_bytes(built, machine):
    with Paused(built(machine)) as controller:
        play_the_examples(controller)


def random_request(chance, session, sequence):
    mask = chance.choice([1, 2, 3, 5, 5, 0, 64, 63])
    targets = {
        n: (chance.choice([-1, 20_001, *range(0, 500, 25)]), chance.choice([0, *[9000] * 20]))
        for n in wire.axes_of(mask)
    }
    command = chance.choice([*Command, Command.MOVE, Command.MOVE, Command.CLEAR, 99])
    body = {
        Command.HELLO: wire.Hello(chance.choice([49, 60_000]), chance.choice([1, 1, 2])).encode(),
        Command.AXIS: bytes([chance.randrange(8)]),
        Command.HOME: bytes([mask]),
        Command.MOVE: wire.Move(targets).encode(),
        # Outside the travel: a place that is taken would lead later moves into the switches.
        Command.ASSUME: wire.Assume(dict.fromkeys(targets, chance.choice([-1, 20_001]))).encode(),
    }.get(command, b"")
    return wire.Request(command, session, sequence % wire.SEQUENCES, body)


def test_emulator_and_firmware_answer_random_requests_alike(built):
    chance, python, results = random.Random(1), PausedEmulator(), set()
    sequence = latch_count = 0
    with Paused(built("host")) as c:
        assert c.take() == python.take()
        for _ in range(1500):
            sequence += chance.choice([1] * 20 + [0, -1])
            request = random_request(chance, chance.choice([1] * 60 + [0, 2]), sequence)
            body = bytes([latch_count]) if request.command == Command.CLEAR else request.body
            body = chance.choice([body] * 20 + [body[:-1], body + b"\1"])
            frame = wire.Request(request.command, request.session, request.sequence, body).encode()
            replies = []
            for each in (c, python):
                each.send(frame)
                each.run(1200 if request.command in (Command.HOME, Command.MOVE) else 1)
                replies.append(wire.Reply.decode(*wire.Deframer().feed(each.take())))
            results.add(replies[0].result)
            assert replies[0].result == replies[1].result, request
            if (request.command, replies[0].result) != (
                Command.HOME,
                Result.OK,
            ):  # each its own way
                assert replies[0] == replies[1], request
            if request.command == Command.STOP:
                latch_count = wire.Status.decode(replies[0].body).latch_count
    assert results == set(Result) - {Result.BUSY}


def test_the_emulator_passes_the_suite():
    report = invoke_json("firmware", "check", "--simulated", "--allow-motion", *PATIENT)
    assert (report["passed"], report["failed"], report["skipped"]) == (len(CHECKS), 0, 0)
    assert report["simulated"]


@pytest.mark.parametrize("settings", ["steppers", "mems"])
def test_the_firmware_passes_the_suite(built, machine, settings):
    with Served(built(machine, settings)) as served:
        done = invoke("firmware", "check", served.port, "--allow-motion", "--json", *PATIENT)
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["passed"] == len(CHECKS)
        assert not served.look().get("lost_bytes")


class Recording(NativeEmulator):
    asked = ()

    def _answer(self, request):
        self.asked += (request,)
        return super()._answer(request)


@contextlib.contextmanager
def serving(kind, speed=1.0):
    with Server(emulator(Clock(speed), kind)) as server:
        yield server


def test_without_permission_it_never_asks_for_motion():
    with serving(Recording) as server:
        report = invoke_json("firmware", "check", server.url, *PATIENT)
    assert (report["passed"], report["failed"]) == (AT_REST, 0)
    assert report["skipped"] == len(CHECKS) - AT_REST
    assert not {request.command for request in server.device.asked} & {Command.HOME, Command.MOVE}
    assert not server.device._latched


def suite(server, checks, **options):
    table = {"name": "test", "port": server.url, "timeout": "30 s"}
    settings = Controller.model_validate(table, context={"wavelength": 1.0})
    return check_controller(settings, allow_motion=True, checks=checks, **options)


def test_only_the_chosen_axis_moves():
    checks = (*at_rest.FIRST, in_motion.homing, in_motion.moves, in_motion.stop)
    with serving(NativeEmulator) as server:
        assert suite(server, checks, axes=[3]).count("passed") == len(checks)
    assert [each.position != 5e-4 for each in server.device.carriages] == [n == 2 for n in range(6)]


class RepeatsItself(NativeEmulator):
    def _in_session(self, request):
        if request == self._last:
            return self._execute(request.command, request.body)
        return super()._in_session(request)


class TakesOldRequests(NativeEmulator):
    def _in_session(self, request):
        result = super()._in_session(request)
        return self._execute(request.command, request.body) if result == Result.STALE else result


class IgnoresTheCrc(NativeEmulator):
    def feed(self, data):
        before = self._deframer.rejected
        sent = super().feed(data)
        damaged = self._deframer.rejected > before
        return self._answer(self._last) + sent if damaged else sent


class NeverBrakes(NativeEmulator):
    def _latch(self, fault):
        self._latched |= int(fault)
        self._latch_count += 1
        for carriage in self.carriages:
            if carriage.moving:
                carriage.move_to(carriage.target, 1.0)


class ForgetsStops(NativeEmulator):
    def _clear(self, latch_count):
        return super()._clear(self._latch_count)


class HasNoWatchdog(NativeEmulator):
    def _latch(self, fault):
        if fault != Fault.WATCHDOG:
            super()._latch(fault)


class AnyoneFeedsTheWatchdog(NativeEmulator):
    def _in_session(self, request):
        self._heard = self.watchdog_clock()
        return super()._in_session(request)


class PollingFeedsNothing(NativeEmulator):
    def _in_session(self, request):
        heard, result = self._heard, super()._in_session(request)
        if request.command == Command.STATUS:
            self._heard = heard
        return result


class HasNoSoftLimits(NativeEmulator):
    def _move(self, move):
        return super()._move(wire.Move({n: (max(to, 0), v) for n, (to, v) in move.targets.items()}))


class FallsShort(NativeEmulator):
    def _move(self, move):
        return super()._move(wire.Move({n: (to & ~1, v) for n, (to, v) in move.targets.items()}))


class Hurries(NativeEmulator):
    def _move(self, move):
        return super()._move(wire.Move({n: (to, 16 * v) for n, (to, v) in move.targets.items()}))


@pytest.mark.parametrize(
    ("kind", "check"),
    [
        (RepeatsItself, at_rest.repeat),
        (RepeatsItself, in_motion.moves_once),
        (TakesOldRequests, at_rest.stale),
        (TakesOldRequests, in_motion.moves_once),
        (IgnoresTheCrc, at_rest.damaged),
        (ForgetsStops, at_rest.stop_latches),
        (NeverBrakes, in_motion.stop),
        (HasNoWatchdog, in_motion.watchdog),
        (AnyoneFeedsTheWatchdog, in_motion.watchdog),
        (PollingFeedsNothing, in_motion.watchdog_fed),
        (HasNoSoftLimits, in_motion.soft_limits),
        (FallsShort, in_motion.moves),
        (Hurries, in_motion.speed),
    ],
)
def test_a_broken_controller_fails_the_check_for_its_defect(kind, check):
    with serving(kind) as server:
        report = suite(server, (*at_rest.FIRST, in_motion.homing, check), axes=[1, 6])
    assert [each.name for each in report.outcomes if each.verdict != "passed"] == [check.__name__]
    assert report.outcomes[-1].verdict == "failed" and server.error is None


def test_a_failure_is_counted_explained_and_exits_3():
    with serving(ForgetsStops) as server:
        done = invoke("firmware", "check", server.url, "--json", *PATIENT)
    report = json.loads(done.stdout)
    assert (done.returncode, report["passed"], report["failed"]) == (3, AT_REST - 1, 1)
    assert "gave OK where STALE was due" in done.stderr


def test_a_port_that_only_echoes_fails_at_once():
    done = invoke("firmware", "check", "loop://", "--timeout", "10 ms", "--json")
    report = json.loads(done.stdout)
    assert (done.returncode, report["passed"], report["failed"]) == (3, 0, 1)


def test_a_pressed_emergency_stop_is_named(built):
    with Served(built("host")) as served:
        served.tell("emergency 1")
        served.run(5)
        done = invoke("firmware", "check", served.port, *PATIENT)
    assert done.returncode == 3 and "emergency stop" in done.stderr


def test_it_keeps_off_a_port_that_a_bench_holds():
    with serving(Recording) as server, owning(server.url):
        done = invoke("firmware", "check", server.url)
    assert done.returncode == 3 and "Another fca program" in done.stderr
    assert not server.device.asked


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ([], "PORT"),
        ([""], "PORT"),
        (["loop://", "--simulated"], "PORT"),
        (["--simulated", "--timeout", "2"], "--timeout"),
        (["--simulated", "--baudrate", "0"], "--baudrate"),
        (["--simulated", "--axis", "1"], "--allow-motion"),
        (["--simulated", "--allow-motion", "--axis", "7", *PATIENT], "axes 1 to 6"),
        (["--simulated", "--allow-motion", "--axis", "0", *PATIENT], "axes 1 to 6"),
    ],
)
def test_bad_arguments_exit_2(words, named):
    done = invoke("firmware", "check", *words)
    assert done.returncode == 2 and named in done.stderr
