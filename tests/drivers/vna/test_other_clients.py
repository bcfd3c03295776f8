"""Clients that we did not write, against our emulators."""

import contextlib
import importlib
import sys
import threading

import numpy as np
import pytest
import pyvisa
from hypothesis import given
from hypothesis import strategies as st

from fca_hw.drivers.vna.base import Grid
from fca_hw.drivers.vna.registry import create_analyser
from fca_sim.analysers.contract.basics import read_table
from fca_sim.analysers.rig import emulator_class
from fca_sim.analysers.sweeper import Hardware
from fca_sim.server import Server

CLOSE = {"abs": 3e-5}


@pytest.fixture
def visa(held):
    def open_(stand):
        device = pyvisa.ResourceManager("@py").open_resource(
            stand.resource, read_termination="\n", timeout=30_000
        )
        return held.enter_context(device)

    return open_


@pytest.mark.parametrize(
    ("dialect", "module", "name", "ports"),
    [
        ("pna", "keysight", "PNA", (1, 2, 3, 4)),
        ("pna", "keysight", "PNA", (1, 2)),
        ("rs", "rohde_schwarz", "ZNA", (1, 2, 3, 4)),
        ("cmt", "cmt.cobalt", "Cobalt", (1, 2)),
    ],
)
def test_scikit_rf_reads_the_same_non_reciprocal_matrix(serve, dialect, module, name, ports):
    stand = serve(dialect)
    stand.change(reciprocal=False)
    settings = read_table({"resource": stand.resource, "timeout": "30 s", "visa_library": "@py"})
    with contextlib.closing(create_analyser(settings)) as ours:
        ours.connect()
        frequencies = ours.prepare(ports, None).frequencies
        s = ours.sweep(threading.Event()).s
    theirs = getattr(importlib.import_module(f"skrf.vi.vna.{module}"), name)(stand.resource)
    with theirs._resource:
        theirs.timeout = 30_000
        network = theirs.ch1.get_snp_network(ports)
        theirs.check_errors()
    assert np.abs(s - s.swapaxes(1, 2)).max() > 0.1
    assert network.f == pytest.approx(frequencies) and network.s == pytest.approx(s, **CLOSE)
    assert s == pytest.approx(stand.truth(frequencies)[:, : len(ports), : len(ports)], **CLOSE)


@pytest.mark.skipif(sys.platform == "win32", reason="needs ptys")
@pytest.mark.parametrize("dialect", ["nanovna-v2", "litevna"])
def test_scikit_rf_reads_the_same_from_a_nanovna_v2(serve, dialect):
    from skrf import Frequency
    from skrf.vi.vna.nanovna import NanoVNAv2

    stand = serve(dialect, 2)
    stand.drop_errors()
    stand.change(reciprocal=False)
    stand.server.close()
    with Server(stand.emulator, pty=True) as server:
        settings = read_table({"resource": server.url, "timeout": "30 s"})
        with contextlib.closing(create_analyser(settings)) as ours:
            ours.connect()
            frequencies = ours.prepare([1, 2], Grid(2.1e9, 2.7e9, 301)).frequencies
            s = ours.sweep(threading.Event()).s
        theirs = NanoVNAv2(f"ASRL{server.url}::INSTR")
        with theirs._resource:
            theirs.timeout = 30_000
            theirs.frequency = Frequency(2.1, 2.7, 301, "GHz")
            assert "Variant:2" in theirs.device_info
            network = theirs.get_snp_network((1, 2))
    assert network.f == pytest.approx(frequencies) and network.s == pytest.approx(s, **CLOSE)
    assert s[:, :, 0] == pytest.approx(stand.truth(frequencies)[:, :, 0], **CLOSE)


@pytest.mark.parametrize(
    ("dialect", "script", "query"),
    [
        (
            "pna",
            "CALCulate1:PARameter:DEFine:EXTended 'm',S31;:calc:par:sel \"m\";:swe:mode single",
            "calculate1:data? sdata",
        ),
        ("pna", 'CALC:MEAS2:DEF "S31";:INIT:CONT OFF;IMM;*WAI', "CALC1:MEAS2:DATA:SDATA?"),
        ("ena", ":CALC1:PAR1:DEF S31;SEL;:trigger:source bus;:trig:sing", ":CALC1:DATA:SDAT?"),
        ("cmt", "TRIG:SEQ:SOUR BUS;SING", "SENSe1:DATA:CORRdata? S31"),
        ("rs", "CALC1:PAR:SDEF 'Trc2','S31';:INIT:CONT OFF;:INIT", "CALC:DATA? SDAT"),
    ],
)
def test_ordinary_scpi_in_any_spelling(serve, visa, dialect, script, query):
    stand = serve(dialect)
    stand.change(reciprocal=False)
    device = visa(stand)
    device.write("sense1:frequency:start 2.3GHz;STOP 2500 MHZ;:SWE:POIN +1.1E1")
    assert int(device.query(f"{script};*OPC?")) == 1
    found = np.array(device.query_ascii_values(query)).view(complex)
    assert found == pytest.approx(stand.truth(np.linspace(2.3e9, 2.5e9, 11))[:, 2, 0], **CLOSE)
    centre, span, error = device.query("SENS:FREQ:CENT?;SPAN?;:SYSTem:ERRor:NEXT?").split(";")
    assert (float(centre), float(span), int(error.split(",")[0])) == (2.4e9, 2e8, 0)


@pytest.mark.parametrize(
    ("form", "datatype", "big"),
    [("REAL,64;:FORM:BORD SWAP", "d", False), ("REAL,64", "d", True), ("REAL", "f", True)],
)
def test_binary_blocks_as_pyvisa_reads_them(serve, visa, form, datatype, big):
    device = visa(serve())
    found = device.query_binary_values(f"FORM {form};:SENS:X?", datatype, big)
    assert found == pytest.approx(np.linspace(2.376e9, 2.424e9, 5), rel=1e-7)


def test_a_step_sets_the_number_of_points(serve, visa):
    assert visa(serve("rs")).query("SENS1:SWE:STEP 2 MHz;POIN?") == "25"  # over 48 MHz


def test_a_held_sweep_stays_and_snp_follows_its_format(serve, visa):
    stand = serve()
    device, before = visa(stand), stand.truth(np.linspace(2.376e9, 2.424e9, 5))[:, 1, 1]
    device.query("SENS:SWE:MODE HOLD;:MMEM:STOR:TRAC:FORM:SNP DB;*OPC?")
    stand.change()
    _, level, angle = np.reshape(device.query_ascii_values('CALC:DATA:SNP:PORTS? "2"'), (3, 5))
    assert 10 ** (level / 20) * np.exp(1j * np.radians(angle)) == pytest.approx(before, **CLOSE)


def test_mistakes_are_silent_and_queued_and_a_reset_costs_the_calibration(serve, visa):
    device = visa(serve())
    device.write("SENS:FREQU:STAR?\nSENS2:SWE:POIN 3\nSENS:SWE:TYPE ODD\nSENS:SWE:POIN\n*RST")
    codes = [int(device.query("SYST:ERR?").split(",")[0]) for _ in range(5)]
    assert codes == [-113, -114, -224, -109, 0]
    assert device.query("SENS:CORR:STAT?") == "0"


ARGUMENTS = [
    "",
    "0",
    "1",
    "2",
    "-1",
    "1e999",
    "nan",
    "MAX",
    "ON",
    "S21",
    "'a',S99",
    "'",
    ",",
    "x y",
]


@pytest.mark.parametrize("dialect", ["pna", "ena", "rs", "cmt", "librevna", "nanovna"])
@given(seed=st.integers(0, 2**32), junk=st.binary(max_size=60))
def test_no_input_breaks_an_emulator(dialect, seed, junk):
    hardware = Hardware(lambda f: np.full((len(f), 2, 2), 0.1j), 2, Grid(1e9, 2e9, 3))
    hardware.clock.speed = 1e12
    emulator, random = emulator_class(dialect)(hardware), np.random.default_rng(seed)
    forms = [form for form in emulator._commands if "POIN" not in form]  # those only take long
    for form in random.choice(forms, 60):
        header = ":".join(node.split("|")[0] for node in form.split(":"))
        header = header.translate({ord(c): None for c in "[]#"})
        emulator.feed(f"{header} {random.choice(ARGUMENTS)}\r\n".encode())
    emulator.feed(junk + b"\r\n")
    assert b"SIMULATED" in emulator.feed(b"info\r" if dialect == "nanovna" else b"*IDN?\n")
