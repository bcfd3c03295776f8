"""The shipped contract, on every analyser driver."""

from fca_sim.analysers.contract import EmulatedAnalyserContract
from fca_sim.analysers.ena import CopperMountainEmulator, EnaEmulator
from fca_sim.analysers.librevna import LibreVnaEmulator
from fca_sim.analysers.nanovna import NanoVnaEmulator
from fca_sim.analysers.nanovna_v2 import NanoVnaV2Emulator
from fca_sim.analysers.pna import PnaEmulator
from fca_sim.analysers.rohde_schwarz import RohdeSchwarzEmulator


class TestPna(EmulatedAnalyserContract):
    emulator = PnaEmulator


class TestEna(EmulatedAnalyserContract):
    emulator = EnaEmulator


class TestRohdeSchwarz(EmulatedAnalyserContract):
    emulator = RohdeSchwarzEmulator


class TestCopperMountain(EmulatedAnalyserContract):
    emulator, binary = CopperMountainEmulator, False


class TestEnaOverVxi11(EmulatedAnalyserContract):
    emulator, front = EnaEmulator, "vxi11"


class TestPnaOverHislip(EmulatedAnalyserContract):
    emulator, front = PnaEmulator, "hislip"


class TestLibreVna(EmulatedAnalyserContract):
    emulator, ports, binary = LibreVnaEmulator, 2, False


class TestNanoVna(EmulatedAnalyserContract):
    emulator, ports, binary = NanoVnaEmulator, 2, False
    serial = one_path = True


class TestNanoVnaV2(EmulatedAnalyserContract):
    emulator, ports, binary = NanoVnaV2Emulator, 2, False
    serial = one_path = raw_only = True
