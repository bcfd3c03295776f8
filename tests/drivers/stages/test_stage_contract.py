"""The shipped contract, on every stage driver."""

from fca_sim.stages.contract import EmulatedStageContract
from fca_sim.stages.grbl import FluidNcEmulator, GrblEmulator, GrblHalEmulator
from fca_sim.stages.native import NativeEmulator
from fca_sim.stages.pi import PiEmulator, PiPiezoEmulator
from fca_sim.stages.zaber import ZaberEmulator


class Whole(EmulatedStageContract):
    turns = awaits_boot = has_name = checks_commands = True


class TestNative(Whole):
    emulator = NativeEmulator


class TestGrbl(Whole):
    emulator = GrblEmulator


class TestGrblHal(Whole):
    emulator = GrblHalEmulator


class TestFluidNc(Whole):
    emulator = FluidNcEmulator


class TestZaber(Whole):
    emulator = ZaberEmulator


class TestPi(Whole):
    emulator = PiEmulator


class TestPiPiezo(Whole):
    emulator = PiPiezoEmulator
    turns = False
