"""`require_correction` passes only what is known to cover every port and frequency."""

import dataclasses
import re

import numpy as np
import pytest

from fca_hw import load_calibration
from fca_hw.config import ConfigError, parse_config
from fca_hw.drivers.vna.base import AnalyserInfo, Grid, Setup
from fca_hw.drivers.vna.correcting import state_with
from fca_hw.drivers.vna.coverage import judge_calibration
from fca_hw.drivers.vna.registry import create_analyser
from fca_hw.errors import BenchFault
from fca_sim.analysers.contract.basics import read_table
from fca_sim.analysers.contract.stand import TOLERANCE
from tests.support import DATA

WIRING = {"librevna": {"couplers": 1}, "nanovna": {"wiring": "feed", "receiver": True}}
TELL_THE_BAND, DO_NOT = ["pna", "rs"], ["ena", "cmt", "librevna", "nanovna"]
VOUCH = {"calibrated_band": ["2.3 GHz", "2.5 GHz"]}
LOW = Grid(10e6, 900e6, 101)


@pytest.fixture
def bench(serve, chain_to, held):
    """The stand, and a maker of chains to it that closes the one before."""

    def make(dialect, grid=None, **sweeper):
        stand, chains = serve(dialect, 2 if dialect in WIRING else 4, grid), []
        vars(stand.emulator.sweeper).update(sweeper)

        def chain(**keys):
            for old in chains:
                old.close()
            chains.append(chain_to(stand, **WIRING.get(dialect, {}) | keys))
            return chains[-1]

        return stand, chain

    return make


def refused(chain, words):
    """By a run, and beforehand by the doctor."""
    assert re.search(words, " ".join(d.text for d in chain.diagnose() if d.level == "error"))
    with pytest.raises(BenchFault, match=words) as caught:
        chain.connect()
    assert not caught.value.transient


@pytest.mark.parametrize("dialect", TELL_THE_BAND)
def test_a_full_calibration_passes(bench, dialect):
    _, chain = bench(dialect)
    assert {each.level for each in chain(require_correction=True).diagnose()} == {"ok"}
    info = chain(require_correction=True).connect()
    assert info.calibration.kind == "covered" and info.notes == ()


@pytest.mark.parametrize("dialect", DO_NOT)
def test_an_untold_band_passes_only_if_vouched_for(bench, dialect):
    _, chain = bench(dialect)
    assert chain().connect().calibration.kind == "unknown"
    refused(chain(require_correction=True), "does not tell which band")
    assert chain(require_correction=True, **VOUCH).connect().calibration.kind == "vouched"
    refused(chain(require_correction=True, frequency="2.6 GHz", **VOUCH), "another band")


@pytest.mark.parametrize("dialect", TELL_THE_BAND + DO_NOT)
def test_another_band_is_named(bench, dialect):
    stand, chain = bench(dialect, LOW, calibrated_band=(LOW.start, LOW.stop))
    lenient = chain()
    assert "another band" in " ".join(lenient.connect().notes)
    taken = lenient.measure()
    assert stand.error(taken, True) > 0.05 and taken.flags[0].startswith("correction_")
    assert "interpolated" not in taken.flags[0]
    with pytest.raises(BenchFault, match=r"another band.*900 MHz|900 MHz.*another band"):
        chain(require_correction=True).connect()


@pytest.mark.parametrize("dialect", TELL_THE_BAND)
def test_vouching_does_not_overrule_the_analyser(bench, dialect):
    _, chain = bench(dialect, LOW, calibrated_band=(LOW.start, LOW.stop))
    with pytest.raises(BenchFault, match="another band"):
        chain(require_correction=True, **VOUCH).connect()


@pytest.mark.parametrize(
    ("dialect", "groups", "words"),
    [
        ("pna", [(1, 2)], r"Full 2 Port\(1,2\).*only ports 1, 2 together.*ports 1, 2, 3, 4"),
        ("pna", [(1, 2), (3, 4)], "only ports 1, 2 together"),
        ("ena", [(1, 2)], "SOLT2.*only ports 1, 2 together"),
        ("cmt", [(3, 4)], "is partial"),
        ("rs", [(1, 2), (3, 4)], "TOSM.*only ports 1, 2 together"),
        ("librevna", [(1,), (2,)], "OSL_12.*only port 1"),
        ("librevna", [], "ThroughNormalization_12.*no port"),
        ("nanovna", [(1,)], "only port 1"),
        ("nanovna", [], "no port"),
    ],
)
def test_half_the_ports_are_named(bench, dialect, groups, words):
    stand, chain = bench(dialect, calibrated_ports=groups)
    lenient = chain()
    taken = lenient.measure()
    assert "correction_partial" in taken.flags and lenient.calibration.kind == "partial"
    assert stand.error(taken, True) > 0.05
    refused(chain(require_correction=True, **VOUCH), words)


@pytest.mark.parametrize(
    ("dialect", "groups", "keys"),
    [(d, [(3, 4)], {"couplers": 1, "ports": [4, 3]}) for d in ("pna", "ena", "rs", "cmt")]
    + [(d, [(1,)], {"wiring": "feed", "receiver": False}) for d in ("librevna", "nanovna")],
)
def test_ports_that_are_not_used_need_no_calibration(bench, dialect, groups, keys):
    _, chain = bench(dialect, calibrated_ports=groups)
    strict = chain(require_correction=True, **keys, **VOUCH)
    assert not [each for each in strict.diagnose() if each.level == "error"]
    assert strict.measure().flags == () and strict.calibration.trusted


@pytest.mark.parametrize(
    ("dialect", "missing"),
    [("pna", r"CORRection\[:STATe\]\?"), ("pna", "CORRection:TYPE"), ("rs", "DATA:PARameter")],
)
def test_what_is_not_told_does_not_pass(bench, dialect, missing):
    stand, chain = bench(dialect)
    for form in [form for form in stand.emulator._commands if re.search(missing, form)]:
        del stand.emulator._commands[form]
    with pytest.raises(BenchFault, match="does not tell"):
        chain(require_correction=True).connect()
    assert stand.error(chain(require_correction=True, **VOUCH).measure(), False) < TOLERANCE


def test_a_band_that_is_told_is_named_though_the_sweep_has_already_left_it(bench):
    _, chain = bench("rs", calibrated_band=(LOW.start, LOW.stop))
    refused(chain(require_correction=True), "another band, 10 MHz to 900 MHz")


def test_correction_that_goes_off_in_a_run_stops_it(bench):
    stand, chain = bench("pna")
    strict = chain(require_correction=True)
    strict.measure()
    stand.emulator.sweeper.corrected = False
    with pytest.raises(BenchFault, match="correction is off"):
        strict.measure()


@pytest.mark.parametrize(
    ("dialect", "command"),
    [("librevna", "VNA:CAL:LOAD? path{}.cal"), ("rs", "MMEM:LOAD:CORR 1,'path{}.cal'")],
)
def test_a_failed_recall_names_its_file(serve, held, dialect, command):
    stand, loaded = serve(dialect, 2), []
    stand.emulator.hardware.recalls[command.format(12).upper()] = lambda: loaded.append(12)
    table = {"resource": stand.resource, "timeout": "30 s", "visa_library": "@py"}
    analyser = create_analyser(read_table(table))
    held.callback(analyser.close)
    analyser.connect()
    with pytest.raises(BenchFault, match=r"recall failed.*path13\.cal") as caught:
        analyser.send([command.format(12), command.format(13)])
    assert loaded == [12] and not caught.value.transient


@pytest.mark.parametrize(
    ("correction", "tells", "kind"),
    [("on", True, "covered"), ("on", False, "unknown"), ("unknown", True, "unknown")],
)
def test_a_driver_that_gives_no_coverage(correction, tells, kind):
    info = AnalyserInfo("mine", 2, tells_interpolation=tells)
    setup = Setup(np.array([2.39e9, 2.41e9]), 1.0, correction)
    judged = judge_calibration(read_table({}), info, setup, setup.frequencies, 2)
    assert judged.kind == kind
    assert judge_calibration(read_table(VOUCH), info, setup, setup.frequencies, 2).trusted
    off = dataclasses.replace(setup, correction="off")
    assert judge_calibration(read_table(VOUCH), info, off, setup.frequencies, 2).kind == "off"


@pytest.mark.parametrize(
    ("switch", "keys", "ports", "kind"),
    [
        ({}, {}, 3, "unknown"),
        ({"paths": [{"ports": [1, 2], "recall": "LOAD 12"}]}, {}, 3, "unknown"),
        ({}, VOUCH, 3, "vouched"),
        ({}, {}, 2, "covered"),
        ({"recall": "LOAD {a}{b}"}, {}, 3, "covered"),
        ({"corrections": ["a{a}.s2p", "b{b}.s2p"]}, {}, 3, "covered"),
        ({"kind": "manual"}, {}, 3, "covered"),
    ],
)
def test_the_analysers_calibration_covers_one_path_of_a_switch(switch, keys, ports, kind):
    table = read_table({"switch": {"kind": "commands", "commands": "P {a},{b}"} | switch, **keys})
    setup = Setup(np.array([2.39e9, 2.41e9]), 1.0, "on")
    judged = judge_calibration(table, AnalyserInfo("mine", 2), setup, setup.frequencies, ports)
    assert (judged.kind, "no correction" in judged.text) == (kind, kind != "covered")


@pytest.mark.parametrize(("keys", "trusted"), [({}, False), (VOUCH, True)])
def test_a_file_is_not_trusted_on_an_analyser_that_may_correct_as_well(keys, trusted):
    calibration = load_calibration(DATA / "formats" / "calibration-1.json")
    assert state_with(read_table(keys), calibration, "unknown").trusted == trusted


@pytest.mark.parametrize("band", [["2.5 GHz", "2.3 GHz"], ["2.4 GHz"], "2.4 GHz", True])
def test_a_bad_band_names_its_key(band):
    with pytest.raises(ConfigError, match=r"vna\.calibrated_band"):
        parse_config({"vna": {"calibrated_band": band}})
