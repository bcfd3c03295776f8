"""The shipped contract, on every stage driver."""

from fca_sim.stages.contract import EmulatedStageContract
from fca_sim.stages.grbl import FluidNcEmulator, GrblEmulator, GrblHalEmulator
from fca_sim.stages.native import NativeEmulator
from fca_sim.stages.pi import PiEmulator
from fca_sim.stages.zaber import ZaberEmulator


class TestNative(EmulatedStageContract):
    emulator = NativeEmulator


class TestGrbl(EmulatedStageContract):
    emulator = GrblEmulator


class TestGrblHal(EmulatedStageContract):
    emulator = GrblHalEmulator


class TestFluidNc(EmulatedStageContract):
    emulator = FluidNcEmulator


class TestZaber(EmulatedStageContract):
    emulator = ZaberEmulator


class TestPi(EmulatedStageContract):
    emulator = PiEmulator
