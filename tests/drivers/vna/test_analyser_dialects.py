"""What the contract does not cover: choosing a driver, the doctor, and each dialect's traps."""

import re
import sys
import threading
import tomllib

import numpy as np
import pytest

from fca_hw.config import ConfigError, parse_config
from fca_hw.control import experiments
from fca_hw.drivers.vna.base import Grid
from fca_hw.drivers.vna.pna import Pna
from fca_hw.drivers.vna.registry import create_analyser, driver_for
from fca_hw.errors import BenchFault, InputError
from fca_sim import SimulatedBench
from fca_sim.analysers.contract import AnalyserContract
from fca_sim.analysers.contract.basics import read_table
from fca_sim.analysers.contract.stand import TOLERANCE
from fca_sim.server import Server
from tests.support import ROOT

MANUAL = "".join(
    (ROOT / "docs" / n).read_text("utf-8") for n in ("analysers.md", "how-to/driver.md")
)
DIALECTS = ["pna", "ena", "rs", "cmt", "librevna", "nanovna"]  # with a calibration of their own
SMALL = {"librevna": {"couplers": 1}, "nanovna": {"wiring": "feed"}}


def serve_any(serve, dialect):
    return serve(dialect, 2 if dialect in SMALL else 4)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_closed_loop_completes(dialect, tmp_path):
    tables = {
        "search": {"effort": 0.2},
        "simulation": {
            "vna_dialect": dialect,
            "speed": 1000,
            "faults": [{"name": "vna.left_state"}, {"name": "vna.nan"}],
        },
    }
    if dialect in SMALL:
        tables["frequency"] = "2.4 GHz"
    if dialect == "nanovna":
        tables["vna"] = {"wiring": "feed"}
    with SimulatedBench(parse_config(tables)) as simulator:
        result = experiments.run(simulator.bench(), tmp_path / "loop.fca")
        assert not simulator.world.collisions and len(simulator.faults.fired) == 2
        assert simulator.world.gain_db() == pytest.approx(result.gain_db, abs=0.5)
        assert simulator.world.gain_db() > 4.5


@pytest.mark.parametrize(
    ("identity", "driver"),
    [
        ("Keysight Technologies,N5242A,MY1,A.10.65.01", "pna"),
        ("Agilent Technologies,E8362C,MY1,A.09.42", "pna"),
        ("Keysight Technologies,P5004B,MY1,A.15", "pna"),
        ("Keysight Technologies,E5080B,MY1,A.14", "pna"),
        ("Agilent Technologies,E5071C,MY1,B.13.30", "ena"),
        ("Rohde-Schwarz,ZNB8-4Port,1,2.82", "rohde-schwarz"),
        ("Rohde&Schwarz,ZVA24-4Port,1,3.70", "rohde-schwarz"),
        ("CMT, M5180, 1, 25.3.1/2", "copper-mountain"),
        ("LibreVNA,LibreVNA-GUI,1,1.6.5", "librevna"),
        ("Keysight Technologies,N9030B,MY1,A.1", None),
        ("Rohde&Schwarz,FSV-7,1,3.4", None),
    ],
)
def test_the_identity_chooses_the_driver(identity, driver):
    assert driver_for(identity) == driver


def test_what_is_unknown_is_named(serve, chain_to):
    stand = serve()
    with pytest.raises(InputError, match=r"vna\.driver.*pna, ena"):
        chain_to(stand, driver="hp8510")
    stand.emulator.constant("*IDN?", "Acme,Meter,1,1")
    with pytest.raises(InputError, match="Acme,Meter"):
        chain_to(stand).connect()
    assert stand.error(chain_to(stand, driver="PNA").measure(), False) < TOLERANCE
    with pytest.raises(InputError, match="not a VISA resource"):
        chain_to(stand, resource="TCPIP0::127.0.0.1::SOCKET::1::2").connect()
    with pytest.raises(InputError, match=r"vna\.visa_library"):
        chain_to(stand, visa_library="@none").connect()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_the_analyser_is_left_as_it_was_found(serve, chain_to, dialect):
    stand = serve_any(serve, dialect)
    emulator = stand.emulator

    def snapshot():
        with stand.server.lock:
            traces = [getattr(emulator, name, None) for name in ("measurements", "group")]
            return repr((emulator.state, traces, getattr(emulator, "_selected", None)))

    keys = {"span": "10 MHz", "points": 9, "averages": 2, "if_bandwidth": "2 kHz"}
    chain, before = chain_to(stand, power="-5 dBm", **keys, **SMALL.get(dialect, {})), snapshot()
    assert not [each for each in chain.diagnose() if each.level == "error"]
    looks = r".*\?.*|\*CLS|fca\w+|info|version|sweep|cal|scan|"
    assert [said for said in emulator.heard if not re.fullmatch(looks, said)] == []
    assert chain.measure().sweep.frequencies == pytest.approx(np.linspace(2.395e9, 2.405e9, 9))
    assert snapshot() != before
    chain.close()
    assert snapshot() == before and emulator.sweeper.corrected
    assert not getattr(emulator, "errors", None)
    assert not [said for said in emulator.heard if re.search("RST|PRES", said)]


@pytest.mark.parametrize(
    ("grid", "points"),
    [(Grid(2e9, 3e9, 11), 11), (Grid(2.3e9, 2.51e9, 201), 201), (Grid(2e9, 3e9, 12), 5)],
)
def test_a_calibrated_sweep_is_kept_if_it_resolves_the_carrier(serve, chain_to, grid, points):
    taken = chain_to(serve(grid=grid)).measure()
    assert len(taken.sweep.frequencies) == points
    assert taken.flags == (() if points == grid.points else ("correction_interpolated",))


@pytest.mark.parametrize(
    ("dialect", "keys", "words"),
    [
        ("pna", {"frequency": "40 GHz"}, "covers 10 MHz to 26.5 GHz"),
        ("librevna", {"frequency": "7 GHz", "couplers": 1}, "to 6 GHz, but the carrier is 7 GHz"),
        ("nanovna", {"frequency": "7 GHz", "wiring": "feed"}, "to 2.7 GHz"),
        ("nanovna", {"couplers": 1}, "port 1 only"),
        ("nanovna", {"wiring": "feed", "ports": 2}, "port 1 only"),
        ("rs", {"couplers": 4}, "has 4 ports, but the wiring uses port 5"),
        ("ena", {"frequency": "3 GHz", "sweep": "instrument"}, "no point at or near 3 GHz"),
        ("librevna", {"points": 5001, "couplers": 1}, "at most 4501 points"),
        ("cmt", {"frequency": "8.9 GHz", "span": "1 GHz"}, "but the sweep is 8.4 to 9.4 GHz"),
    ],
)
def test_the_doctor_finds_what_a_run_refuses(serve, chain_to, dialect, keys, words):
    chain = chain_to(serve_any(serve, dialect), **keys)
    (error,) = [each for each in chain.diagnose() if each.level == "error"]
    assert words in error.text and error.remedy
    with pytest.raises(InputError, match=re.escape(words)):
        chain.connect()


@pytest.mark.parametrize("dialect", [*DIALECTS, "litevna"])
def test_a_ping_notices_an_analyser_that_has_gone(serve, held, dialect):
    stand = serve(dialect, 2)
    table = {"resource": stand.resource, "timeout": "30 s", "visa_library": "@py"}
    analyser = create_analyser(read_table(table))
    held.callback(analyser.close)
    analyser.connect()
    analyser.ping()
    if dialect in ("cmt", "librevna"):  # their programs stay
        stand.emulator.ready = stand.emulator.attached = False
    else:
        stand.server.unplug()
    with pytest.raises(BenchFault):
        for _ in range(100):  # the cable comes out in the server's own time
            analyser.ping()


def test_a_program_without_its_analyser_is_absent(serve, chain_to):
    cmt, libre = serve("cmt"), serve("librevna", 2)
    cmt.emulator.ready = libre.emulator.attached = False
    for stand in (cmt, libre):
        with pytest.raises(BenchFault, match="USB cable"):
            chain_to(stand, couplers=1).connect()


@pytest.mark.parametrize("version", ["1.5.1", "1.6.0", "v1.6.0-3f2a1"])
def test_an_old_librevna_program_is_refused(serve, chain_to, version):
    with pytest.raises(InputError, match=r"1\.6\.1 or later"):
        chain_to(serve("librevna", 2, version=version), couplers=1).connect()


def test_librevnas_own_deembedding_is_kept(serve, chain_to):
    stand = serve("librevna", 2)
    stand.emulator.deembedding = lambda s: 1j * s
    chain = chain_to(stand, couplers=1)
    assert not [note for note in chain.connect().notes if "twice" in note]
    for _ in range(2):
        sweep = chain.measure().sweep
        assert sweep.s == pytest.approx(1j * stand.truth(sweep.frequencies), abs=TOLERANCE)
    chain.close()
    assert "twice" in " ".join(chain_to(stand, couplers=1, delays="5 ps").connect().notes)


@pytest.mark.parametrize(
    ("raised", "flag"),
    [("ADCOVERload", "overload"), ("UNLOcked", "unlocked"), ("UNLEVel", "unlevelled")],
)
def test_librevnas_error_flags_are_read(serve, chain_to, raised, flag):
    stand = serve("librevna", 2)
    chain = chain_to(stand, couplers=1)
    assert chain.measure().flags == ()
    stand.emulator.status.add(raised)
    assert chain.measure().flags == (flag,)


@pytest.mark.parametrize("dialect", ["pna", "ena", "rs", "cmt"])
def test_an_analyser_left_in_cw_measures_and_goes_back(serve, chain_to, dialect):
    stand = serve(dialect)
    stand.emulator.state.update(type="CW", start=1e9, stop=2e9)
    chain, before = chain_to(stand, timeout="5 s"), dict(stand.emulator.state)
    assert stand.error(chain.measure(), False) < TOLERANCE
    chain.close()
    assert stand.emulator.state == before


@pytest.mark.parametrize("sweep", ["auto", "instrument", "configured"])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_an_analyser_left_at_zero_span_on_the_carrier_measures(serve, chain_to, dialect, sweep):
    stand = serve(dialect, 2 if dialect in SMALL else 4, Grid(2.4e9, 2.4e9, 11))
    taken = chain_to(stand, sweep=sweep, **SMALL.get(dialect, {})).measure()
    assert stand.error(taken, dialect == "nanovna") < TOLERANCE
    if sweep == "instrument" or (
        sweep == "auto" and dialect != "librevna"
    ):  # its calibration is kept as it is
        assert taken.sweep.frequencies.tolist() == [2.4e9] and taken.flags == ()


@pytest.mark.parametrize("value", [40.0, np.nan])
def test_a_wild_point_is_fatal_only_near_the_carrier(serve, chain_to, value):
    stand = serve("nanovna", 2, Grid(2.1e9, 2.7e9, 101))
    truth, chain = stand.truth, chain_to(stand, wiring="feed")
    stand.truth = lambda f: np.where((f == 2.7e9)[:, None, None], value, truth(f))
    taken = chain.measure()
    assert taken.flags == ("wild_points",)
    expected = truth(taken.sweep.frequencies)[:-1, :1, :1]
    assert taken.sweep.s[:-1] == pytest.approx(expected, abs=TOLERANCE)
    assert abs(taken.sweep.s[-1, 0, 0]) < 1
    assert taken.raw.s[-1, 0, 0] == pytest.approx(value, nan_ok=True)
    stand.truth = lambda f: np.where((f == 2.406e9)[:, None, None], value, truth(f))
    with pytest.raises(BenchFault, match=r"refused.*2\.406 GHz"):
        chain.measure()


def test_copper_mountain_gets_no_binary_on_a_socket(serve, chain_to):
    stand = serve("cmt")
    stand.emulator.state["bits"] = 64
    chain_to(stand).connect()
    assert stand.emulator.state["bits"] == 0


def test_a_model_without_the_optional_queries_still_measures(serve, chain_to):
    stand = serve()
    for form in [f for f in stand.emulator._commands if re.search("INDicator|FREQuency:M", f)]:
        del stand.emulator._commands[form]
    assert stand.error(chain_to(stand).measure(), False) < TOLERANCE


@pytest.mark.parametrize("order", ["columns", "neither"])
def test_the_order_of_a_pna_reply_is_found_not_assumed(serve, order):
    stand = serve()
    stand.change(reciprocal=False)
    emulator = stand.emulator

    def snp(_):
        s = emulator.matrix().transpose(2, 1, 0).reshape(16, -1) * (order == "columns")
        return emulator.numbers(np.append(emulator.frequencies, np.stack([s.real, s.imag], 1)))

    emulator.on("CALCulate#:DATA:SNP:PORTs?", snp)
    driver = Pna(read_table({"resource": stand.resource, "timeout": "30 s", "visa_library": "@py"}))
    driver.connect()
    expected = stand.truth(driver.prepare([1, 2, 3, 4], None).frequencies)
    assert driver.sweep(threading.Event()).s == pytest.approx(expected, abs=TOLERANCE)
    driver.close()


@pytest.mark.parametrize("dialect", ["pna", "ena", "rs"])
def test_every_port_is_driven_without_a_calibration(serve, chain_to, dialect):
    stand = serve(dialect)
    stand.faults.inject("vna.correction_off")
    assert np.all(chain_to(stand).measure().sweep.s != 0)


def test_75_ohm_data_are_converted(serve, chain_to):
    stand = serve("rs")
    stand.emulator.state["z0"] = 75.0
    sweep = chain_to(stand, wiring="feed").measure().sweep
    reflection = stand.truth(sweep.frequencies)[:, 0, 0]
    z = 75 * (1 + reflection) / (1 - reflection)
    assert sweep.s[:, 0, 0] == pytest.approx((z - 50) / (z + 50), abs=TOLERANCE)


def test_a_hand_on_the_controls_is_noticed(serve, chain_to):
    stand = serve()
    chain = chain_to(stand, sweep="configured")
    chain.connect()
    stand.emulator.state["stop"] = 2.5e9
    with pytest.raises(BenchFault, match="changed during the run"):
        chain.measure()
    assert stand.error(chain.measure(), False) < TOLERANCE


def test_another_analyser_at_the_same_address_is_refused(serve, chain_to):
    stand = serve()
    chain = chain_to(stand)
    chain.connect()
    chain.close()
    stand.emulator.constant("*IDN?", "Keysight Technologies,N5222B,OTHER,A.15")
    with pytest.raises(BenchFault, match="Another analyser"):
        chain.measure()


def test_each_sweep_is_checked_for_reciprocity_and_passivity(serve, chain_to):
    stand = serve()
    chain = chain_to(stand)
    assert chain.measure().flags == ()
    stand.change(reciprocal=False)
    assert chain.measure().flags == ("not_reciprocal",)
    stand.change()
    truth = stand.truth
    stand.truth = lambda frequencies: 1.5 * truth(frequencies)
    assert chain.measure().flags == ("not_passive",)


def test_a_plausible_bad_sweep_passes_these_checks(serve, chain_to):
    """Only the twin's residual can show it."""
    stand = serve()
    stand.faults.inject("vna.bad_sweep")
    taken = chain_to(stand).measure()
    assert taken.flags == () and stand.error(taken, False) > 0.1


def test_a_frozen_analyser_is_flagged(serve, chain_to):
    stand = serve()
    chain = chain_to(stand)
    chain.measure()
    stand.emulator.sweeper.start = lambda *_: None
    assert chain.measure().flags == ("repeated_sweep",)


def test_no_lost_character_changes_a_nanovna_reading(serve, chain_to):
    stand = serve("nanovna", 2)
    chain = chain_to(stand, wiring="feed", receiver=True, timeout="0.2 s")
    for after in range(12):
        stand.measure(chain)
        stand.faults.inject("link.lost_characters", after=after % 4)
        stand.change()
        assert stand.error(stand.measure(chain), True) < TOLERANCE
    assert stand.faults.fired["link.lost_characters"] == 12 and stand.troubles


@pytest.mark.skipif(sys.platform == "win32", reason="needs ptys")
@pytest.mark.parametrize("dialect", ["cmt", "nanovna"])
def test_on_a_serial_port(serve, chain_to, dialect):
    """For VISA, this takes the branch of every interface but the raw socket."""
    stand = serve_any(serve, dialect)
    stand.server.close()
    with Server(stand.emulator, pty=True) as server:
        resource = server.url if dialect == "nanovna" else f"ASRL{server.url}::INSTR"
        chain = chain_to(stand, resource=resource, **SMALL.get(dialect, {}))
        assert stand.error(chain.measure(), dialect == "nanovna") < TOLERANCE
        chain.close()


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({"points": 4}, "vna.points"),
        ({"ports": [1, 2]}, "vna.ports"),
        ({"delays": 12}, "vna.delays"),
        ({"feeds": ["a.s2p", "b.s2p"]}, "vna.feeds"),
        ({"switch": {"kind": "commands"}}, "vna.switch.commands"),
        ({"switch": {"kind": "commands", "commands": "P{a}"}}, "vna.switch.commands"),
        ({"switch": {"kind": "commands", "commands": "P{a}{b}\n*RST"}}, "vna.switch.commands"),
        ({"switch": {"kind": "commands", "commands": "P{a}{c}"}}, "vna.switch.commands"),
        ({"switch": {"kind": "manual", "idle_loads": "0 ohm"}}, "vna.switch.idle_loads"),
        ({"switch": {"kind": "manual", "paths": [{"ports": [1, 9]}]}}, "vna.switch.paths"),
    ],
)
def test_a_bad_table_names_its_key(table, key):
    with pytest.raises(ConfigError, match=re.escape(key)):
        parse_config({"vna": table})


def test_the_manuals_tables_are_valid():
    tables = [tomllib.loads(text) for text in re.findall(r"```toml\n(\[vna.*?)```", MANUAL, re.S)]
    assert len([parse_config(each) for each in tables]) == 3


class TestThePlugInOfTheManual(AnalyserContract):
    @pytest.fixture
    def settings(self, serve, tmp_path, monkeypatch):
        source = re.search(r"# my_analyser\.py\n(.*?)```", MANUAL, re.S)[1]
        (tmp_path / "my_analyser.py").write_text(source)
        (info := tmp_path / "mine-1.dist-info").mkdir()
        (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
        (info / "entry_points.txt").write_text(
            "[fca_hw.analysers]\nmine = my_analyser:MyAnalyser\n"
        )
        monkeypatch.syspath_prepend(tmp_path)
        table = {"driver": "mine", "timeout": "30 s", "visa_library": "@py"}
        return read_table(table | {"resource": serve().resource})
