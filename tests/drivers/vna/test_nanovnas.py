"""The NanoVNA's relatives: forks of the text shell, and the binary protocol."""

import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fca_hw.drivers.vna.base import Grid
from fca_hw.drivers.vna.registry import create_analyser
from fca_hw.errors import BenchFault, InputError
from fca_sim.analysers.contract.basics import read_table
from fca_sim.analysers.contract.stand import TOLERANCE
from fca_sim.analysers.nanovna import ShellFirmware
from fca_sim.analysers.nanovna_v2 import NanoVnaV2Emulator
from fca_sim.analysers.sweeper import Hardware

FEED = {"wiring": "feed", "receiver": True}


def test_negative_frequencies_are_read(serve, chain_to):
    stand = serve("nanovna", 2, firmware=ShellFirmware(signed=True))
    chain, before = chain_to(stand, **FEED), dict(stand.emulator.state)
    taken = chain.measure()
    chain.close()
    assert stand.error(taken, True) < TOLERANCE and stand.emulator.state == before


def test_firmware_without_scan_is_refused_by_name(serve, chain_to):
    firmware = ShellFirmware("NanoVNA-F", has_scan=False, complaint="Command not recognised.")
    chain = chain_to(serve("nanovna", 2, firmware=firmware), timeout="5 s", **FEED)
    assert "no `scan`" in " ".join(each.text for each in chain.diagnose() if each.level == "error")
    with pytest.raises(InputError, match="NanoVNA-F has no `scan`"):
        chain.connect()


@pytest.mark.parametrize(
    ("board", "least", "frequency"),
    [("NanoVNA-F_V2", 11, 2.9), ("NanoVNA-F_V3", 11, 4), ("SV4401A", 101, 4), ("SV6301A", 101, 4)],
)
def test_models_with_a_least_number_of_points(serve, chain_to, board, least, frequency):
    firmware = ShellFirmware(board, least, 301)
    stand = serve("nanovna", 2, Grid(1e9, 2e9, 101), firmware=firmware)
    chain = chain_to(stand, frequency=f"{frequency} GHz", **FEED)
    assert board in chain.connect().identity
    taken = chain.measure()
    assert len(taken.sweep.frequencies) == least and stand.error(taken, True) < TOLERANCE
    chain.close()
    with pytest.raises(InputError, match=f"at least {least} points"):
        chain_to(stand, points=7, **FEED).connect()


@pytest.mark.parametrize("driver", ["auto", "nanovna", "nanovna-v2", "litevna"])
def test_a_litevna_is_found_and_reaches_5_8_ghz(serve, chain_to, driver):
    stand = serve("litevna", 2)
    stand.drop_errors()
    chain = chain_to(stand, frequency="5.8 GHz", driver=driver, **FEED)
    info = chain.connect()
    assert info.identity.startswith("LiteVNA") and info.calibration.kind == "off"
    assert "fca calibrate" in info.calibration.remedy
    assert stand.error(chain.measure(), True) < TOLERANCE
    assert stand.emulator.state["usb_mode"]
    chain.close()
    assert not stand.emulator.state["usb_mode"]


@pytest.mark.parametrize(
    ("version", "words"),
    [((4, 1, 3), "to 4.4 GHz"), ((2, 1, 2), "to 3 GHz"), ((2, 255, 0), "DFU")],
)
def test_the_doctor_reads_a_v2s_board_and_leaves_its_screen(serve, chain_to, version, words):
    stand = serve("nanovna-v2", 2, version=(2, 1, *version))
    found = chain_to(stand, frequency="5.8 GHz", **FEED).diagnose()
    assert words in next(each.text for each in found if each.level == "error")
    assert not [said for said in stand.emulator.heard if said.startswith(("2", "18"))]


def test_another_v2_of_the_same_model_is_told_apart(serve, chain_to):
    stand = serve("nanovna-v2", 2)
    chain = chain_to(stand, **FEED)
    chain.connect()
    chain.close()
    stand.emulator.registers[0xDB] ^= 1
    with pytest.raises(BenchFault, match="Another analyser"):
        chain.connect()


def test_a_v2_has_no_sweep_of_its_own(serve, chain_to):
    chain = chain_to(serve("nanovna-v2", 2), sweep="instrument", **FEED)
    assert [each for each in chain.diagnose() if each.level == "error"]
    with pytest.raises(InputError, match=r"vna\.sweep"):
        chain.connect()


@pytest.mark.parametrize(("minor", "start", "points"), [(3, "00", "05"), (1, "ff", "06")])
def test_the_bytes_of_a_sweep_are_the_register_maps(serve, held, minor, start, points):
    """Firmware up to 1.1 spoils S21 at its first point, so it gets one more ahead."""
    stand = serve("nanovna-v2", 2, version=(2, 1, 2, 1, minor))
    stand.drop_errors()
    analyser = create_analyser(read_table({"resource": stand.resource, "timeout": "5 s"}))
    held.callback(analyser.close)
    analyser.connect()
    setup = analyser.prepare([1], Grid(0x8F000000, 0x8F040000, 5))
    s = analyser.sweep(threading.Event()).s
    assert s == pytest.approx(stand.truth(setup.frequencies)[:, :1, :1], abs=TOLERANCE)
    assert [said for said in stand.emulator.heard if said.startswith("2")] == [
        "202600",
        f"23000000{start}{'8f' if start == '00' else '8e'}00000000",
        "23100000010000000000",
        f"2120{points}00",
        "21220100",
        "203000",
    ]


def test_points_that_the_fifo_dropped_are_waited_for(serve, chain_to):
    stand = serve("nanovna-v2", 2)
    stand.drop_errors()
    stand.emulator.drops_every = 4
    chain = chain_to(stand, frequency="2.400000001 GHz", points=7, **FEED)
    taken = chain.measure()
    assert stand.error(taken, True) < TOLERANCE and taken.sweep.frequencies[3] == 2_400_000_001
    stand.emulator.drops_every = 0
    stand.emulator.registers[0x20] = 3  # it now sweeps three of the points
    with pytest.raises(BenchFault, match="some points only"):
        chain.measure()


@given(junk=st.binary(max_size=60))
def test_no_input_breaks_the_v2_emulator(junk):
    hardware = Hardware(lambda f: np.full((len(f), 2, 2), 0.1j), 2, Grid(1e9, 2e9, 3))
    hardware.clock.speed = 1e12
    emulator = NanoVnaV2Emulator(hardware)
    emulator.feed(junk)
    emulator.connected()
    assert emulator.feed(b"\r") == b"2"
