"""Known networks behind unknown errors, through the real drivers; and the operator's mistakes."""

import json
import shutil

import numpy as np
import pytest
import skrf

from fca_hw import BenchFault, InputError, calibrate_from_files, load_calibration, parse_config
from fca_hw.calibration.files import load_journal
from fca_hw.calibration.kit import standards
from fca_hw.rf.network import to_network
from fca_hw.rf.sweep import Sweep
from tests.support import DATA

KIT = {
    "short": {"delay": "31.8 ps", "loss": 2.4, "inductance": [2.1, -108, 2.2, -0.01]},
    "open": {"delay": "29.2 ps", "loss": 2.2, "capacitance": [49.4, -310, 23.2, -0.16]},
    "load": {"delay": "10 ps", "z0": 51, "resistance": 48.5},
    "thru": {"delay": "85 ps", "loss": 2.5, "z0": 49},
}
MATRIX = {"kind": "commands", "commands": ["PATH {a},{b}"], "reply": "OK"}
CROSSED = MATRIX | {"paths": [{"ports": [3, 1]}]}
FEED, LINK = {"wiring": "feed"}, {"wiring": "feed", "receiver": True}
# Couplers, [vna], dialect, and the standards that it takes before the check.
WIRINGS = {
    "one port": (1, FEED, "pna", 3),
    "one path": (1, LINK, "nanovna", 3 + 1),
    "one path, binary": (1, LINK, "litevna", 3 + 1),
    "two ports": (1, {"ports": [4, 2]}, "ena", 6 + 1),
    "four ports": (3, {"delays": "40 ps"}, "pna", 12 + 3),
    "switch": (3, {"switch": MATRIX}, "rs", 12 + 5),
    "switch, crossed": (2, {"switch": CROSSED, "ports": [2, 1]}, "pna", 9 + 3),
    "by hand": (2, {"switch": {"kind": "manual"}}, "pna", 6 + 1),
}


def error_of(bench):
    bench.connect("antenna")
    taken = bench.chain().measure()
    assert set(taken.flags) <= {"repeated_sweep"}  # as every sweep is without noise
    return np.abs(taken.sweep.s - bench.network(taken.sweep.frequencies)).max()


@pytest.mark.parametrize("wiring", WIRINGS)
def test_known_networks_are_recovered(lab, wiring):
    couplers, vna, dialect, connections = WIRINGS[wiring]
    seed = list(WIRINGS).index(wiring)
    bench = lab(couplers, vna, KIT, vna_dialect=dialect, noise=0, seed=seed)
    assert not bench.calibrate().unchecked
    assert sum(bool(step.ports) and not step.check for step in bench.last.steps) == connections
    bench.s[0] *= 0.7j  # another network than the calibration saw
    bench.s[:, 0] *= 0.7j
    assert error_of(bench) < 1e-6


def test_standards_agree_with_scikit_rf():
    frequency = skrf.Frequency(1, 9, 5, "GHz")
    air = skrf.media.DefinedGammaZ0(frequency, z0_port=50, z0=45, gamma=1j * frequency.w)
    kit = {"open": {"delay": "30 ps", "z0": 45, "capacitance": [50, -300]}}
    found = standards(parse_config({"kit": kit}).kit, frequency.f)["open"]
    plain = skrf.media.DefinedGammaZ0(frequency, z0=50)
    end = plain.shunt_capacitor(50e-15 - 300e-27 * frequency.f) ** plain.open()
    assert found == pytest.approx((air.line(30e-12, "m") ** end).s[:, 0, 0], abs=1e-9)


def write(path, frequencies, s):
    path.parent.mkdir(exist_ok=True, parents=True)
    to_network(Sweep(frequencies, s)).write_touchstone(path, form="ri")


def test_standards_from_touchstone_files(lab, tmp_path):
    frequencies = np.linspace(2e9, 3e9, 11)
    turn = np.exp(-1j * frequencies / 9e9)[:, None, None]
    write(tmp_path / "load.s1p", frequencies, 0.08j * turn)
    write(tmp_path / "thru.s2p", frequencies, np.array([[0.1, 0.9], [0.9, -0.05j]]) * turn)
    kit = {"load": {"file": "load.s1p"}, "thru": {"file": "thru.s2p"}}
    bench = lab(2, {"switch": CROSSED}, kit, noise=0)
    bench.calibrate()
    assert error_of(bench) < 1e-6


def test_a_switch_whose_paths_differ_takes_every_thru(lab):
    bench = lab(3, {"switch": MATRIX}, noise=0)
    test_set = bench.rig.cabling.test_set
    shared = test_set.arms
    test_set.arms = lambda f, pair: shared(f, pair) * np.exp(0.1j * pair[0] * pair[1])
    bench.calibrate()
    assert sum(step.standard == "thru" for step in bench.last.steps) == 6
    assert error_of(bench) < 1e-6


def exchanged(first, second, port):
    return {f"{first}-{port}": f"{second} {port}", f"{second}-{port}": f"{first} {port}"}


@pytest.mark.parametrize("kit", [{}, KIT], ids=["ideal", "offset"])
@pytest.mark.parametrize(
    ("mistakes", "message"),
    [
        (exchanged("short", "open", 2), "short and the open on port 2 were exchanged"),
        (exchanged("open", "load", 1), "open and the load on port 1 were exchanged"),
        ({"short-2": "bare"}, "short on port 2 .* left off"),
        ({"open-1": "open 2"}, "open on port 1 .* left off"),
        ({"load-1": "open 1"}, "load on port 1 reads like the open"),
        ({"thru-1-2": "bare"}, "thru from port 1 to port 2 .* left off"),
        ({"load-2": "loose load 2"}, "load on port 2 is loose"),
        ({"antenna": "bare"}, "antenna was left off"),
        ({"bare": "antenna"}, "something was still on it"),
    ],
)
def test_mistakes_are_named(lab, tmp_path, kit, mistakes, message):
    with pytest.raises(BenchFault, match=message):
        lab(kit=kit, frequency="7 GHz").calibrate(mistakes)
    assert not (tmp_path / "cal.json").exists()


def test_a_wrong_thru_delay_is_caught_and_may_be_accepted(lab):
    bench = lab(kit={"thru": {"delay": "20 ps"}})
    bench.config = parse_config(bench.config.source | {"kit": {}}, bench.config.folder)
    with pytest.raises(BenchFault, match=r"-3[45] degrees there and back.*delay in \[kit\]"):
        bench.calibrate()
    with bench.calibrator() as calibrator:
        calibrator.finish(accept=True)
    assert "calibration_doubtful" in bench.chain().measure().flags


def test_antennas_that_were_not_turned_round_are_noticed(lab):
    with pytest.raises(BenchFault, match="same both ways round"):
        lab(vna=LINK, vna_dialect="litevna").calibrate({"reversed": "antenna"})


def test_offsets_that_are_not_stated_are_suspected(lab):
    bench = lab(vna=FEED, kit={"short": {"delay": "30 ps"}, "open": {"delay": "30 ps"}})
    bench.config = parse_config(bench.config.source | {"kit": {}}, bench.config.folder)
    assert "at least 28 ps longer" in bench.calibrate().unchecked[0]  # the fringe is 2 ps
    bench.connect("antenna")
    assert any(f.level == "warning" and "28 ps" in f.text for f in bench.chain().diagnose())
    assert any("28 ps" in note for note in bench.chain().connect().notes)


def test_offsets_that_the_standards_lack_are_suspected(lab):
    bench = lab(vna=FEED)
    kit = {"short": {"delay": "30 ps"}, "open": {"delay": "30 ps"}}
    bench.config = parse_config(bench.config.source | {"kit": kit}, bench.config.folder)
    assert "up to 32 ps shorter" in bench.calibrate().unchecked[0]


def test_files_that_were_corrected_already_are_suspected(tmp_path):
    frequencies = np.linspace(2.3e9, 2.5e9, 5)
    for name, value in {"short": -0.998, "open": 1.001, "load": 0.002}.items():
        write(tmp_path / f"{name}.s1p", frequencies, np.full((5, 1, 1), value, dtype=complex))
    config = parse_config({"frequency": "2.4 GHz", "vna": FEED}, tmp_path)
    result = calibrate_from_files(config, tmp_path)
    assert "corrected already" in " ".join(load_calibration(result.path).doubts)


@pytest.mark.parametrize("vna", [FEED, {"switch": MATRIX}], ids=["direct", "switch"])
def test_a_wild_point_is_kept_raw_and_never_calibrated_with(lab, vna):
    bench = lab(2, vna | {"span": "400 MHz", "points": 21}, noise=0)
    bench.calibrate()
    analyser = bench.rig.emulator.sweeper.hardware
    tame = analyser.raw

    def wild(frequencies, s):
        return np.where((frequencies == 2.5e9)[:, None, None], 40, tame(frequencies, s))

    object.__setattr__(analyser, "raw", wild)
    chain = bench.chain()
    taken = chain.measure()
    chain.close()
    assert "wild_points" in taken.flags
    assert (taken.raw.s if taken.paths is None else taken.paths[0])[15, 0, 0] == pytest.approx(40)
    assert taken.sweep.s == pytest.approx(bench.network(taken.sweep.frequencies), abs=1e-3)
    with pytest.raises(BenchFault, match=r"impossible value at 2\.5 GHz"):
        bench.calibrate()


def test_the_check_catches_drift_during_the_calibration(lab):
    with pytest.raises(BenchFault, match=r"Connected again, the short .* drifted"):
        lab(vna=FEED, drift="0.3 deg").calibrate()


def test_interrupted_then_one_step_repeated(lab, tmp_path):
    bench = lab(noise=0)
    with bench.calibrator() as first:
        for step in first.steps[:4]:
            bench.connect("open 1" if step.name == "load-1" else step.name)
            problems = first.measure(step)
    assert problems[0].steps[0] == "load-1"
    with bench.calibrator() as second:
        assert second.next_step.name == "short-2"
        bench.connect("load 1")
        bench.faults.inject("vna.absurd")  # a glitch costs no connection
        assert second.measure(second.step("load 1")) == []
    bench.calibrate()
    third = bench.calibrator()
    third.connect(repeat=["open-2"])
    left = [step.name for step in third.steps if step not in third.done]
    third.close()
    assert left == ["open-2", "check-short-1", "antenna"]
    assert error_of(bench) < 1e-6
    with pytest.raises(InputError, match="no calibration file"):
        bench.calibrator(out=tmp_path / "cal.json.steps")


def test_rehearsals_never_cost_another_instruments_calibration(lab, tmp_path):
    lab(vna=FEED, vna_dialect="ena").calibrate()
    real, bench = (tmp_path / "cal.json").read_bytes(), lab(vna=FEED)
    bench.calibrate()
    kept = bench.last.notes[-1].split()[-1].rstrip(".")
    bench.calibrate()
    assert (tmp_path / kept).read_bytes() == real != (tmp_path / "cal.json.previous").read_bytes()


def test_the_bench_refuses_what_the_calibration_is_not_for(lab):
    bench = lab()
    with pytest.raises(InputError, match=r"does not exist. Make it with `fca calibrate`"):
        bench.chain().connect()
    bench.calibrate()
    for changes, message in [
        ({"frequency": 5.8e9}, "another band"),
        ({"points": 7}, "other points"),
        ({"ports": 4}, "only 2 of the 4 ports"),
    ]:
        with pytest.raises(InputError, match=message):
            bench.chain(**changes).connect()
    with pytest.raises(InputError, match=r"another port map: analyser ports 1, 2, not .* 2, 1"):
        lab(vna={"ports": [2, 1]}).chain().connect()
    other = lab(vna_dialect="ena").chain()
    with pytest.raises(InputError, match="another instrument"):
        other.connect()
    assert any(f.level == "error" and "another instrument" in f.text for f in other.diagnose())
    with pytest.raises(InputError, match="would correct twice"):
        lab(vna={"switch": MATRIX | {"recall": "LOAD {a}"}})

    chain = bench.chain(require_correction=True)
    assert chain.connect().calibration.kind == "covered"
    bench.rig.emulator.sweeper.corrected = True
    for attempt in (chain.measure, chain.measure):  # in a sweep, and on connecting again
        with pytest.raises(BenchFault, match="corrected twice"):
            attempt()
    with pytest.raises(BenchFault, match="not raw"):
        bench.calibrator().connect()


def raw_files(bench, folder):
    """Save the standards as a lab would, each with its own ports only."""
    bench.calibrate()
    journal = load_journal(folder.parent / "cal.json.steps")
    (folder.parent / "cal.json").unlink()
    for step in bench.last.steps:
        for path, s in journal.raw[step.name].s.items() if step.ports and not step.check else ():
            own = [path.index(port) for port in path if port in step.ports]
            s = s[:, own][:, :, own]
            if journal.port_map.one_path and len(own) == 2:
                s[:, :, 1] = 0
            inside = f"Path_{path[0]}_{path[1]}" if journal.port_map.commands else ""
            write(folder / inside / f"{step.name.upper()}.s{len(own)}p", journal.frequencies, s)


@pytest.mark.parametrize("wiring", ["one path", "four ports", "switch, crossed"])
def test_raw_files_serve_in_place_of_the_analyser(lab, tmp_path, wiring):
    couplers, vna, dialect, _ = WIRINGS[wiring]
    bench = lab(couplers, vna, KIT, vna_dialect=dialect, noise=0)
    if wiring == "one path":
        bench.s[1, 1] = 0  # as it is taken without the reversed sweep
    raw_files(bench, tmp_path / "raw")
    result = calibrate_from_files(bench.config, tmp_path / "raw")
    assert any("bare ports" in line for line in result.unchecked)
    assert error_of(bench) < 1e-6


def test_wrong_raw_files_are_named(lab, tmp_path):
    bench, folder = lab(), tmp_path / "raw"
    raw_files(bench, folder)
    short, opened = folder / "SHORT-2.s1p", folder / "OPEN-2.s1p"
    texts = short.read_bytes(), opened.read_bytes()
    short.write_bytes(texts[1]), opened.write_bytes(texts[0])
    with pytest.raises(BenchFault, match="the short and the open were exchanged"):
        calibrate_from_files(bench.config, folder)
    write(short, np.array([0.8e9, 0.9e9]), np.ones((2, 1, 1)))
    with pytest.raises(InputError, match=r"SHORT-2.s1p is of another band"):
        calibrate_from_files(bench.config, folder)
    short.unlink()
    with pytest.raises(InputError, match=r"lacks short-2.s1p"):
        calibrate_from_files(bench.config, folder)


BARE = np.exp(-0.08j)


def saved_behind_mismatch(folder, ports, noise, **mistakes):
    """Raw files as scikit-rf cascades them, with a standard on every port at once."""
    rng, frequencies = np.random.default_rng(1), np.linspace(2.3e9, 2.5e9, 21)
    turns = np.exp(-2j * np.pi * frequencies[:, None, None] * rng.uniform(0, 8e-9, (2, 1, 2, 2)))
    left, right = (to_network(Sweep(frequencies, [[0.3, 0.7], [0.7, 0.4]] * t)) for t in turns)
    reflections = {"short": -1, "check-short-1": -1, "open": 1, "load": 0, "bare": BARE} | mistakes
    true = {name: np.eye(2) * value for name, value in reflections.items() if value is not None}
    for name, s in (true | {"thru": 1 - np.eye(2)}).items():
        standard = to_network(Sweep(frequencies, np.tile(s + 0j, (21, 1, 1))))
        raw = ((left**standard) ** right.flipped()).s
        raw = raw + rng.normal(0, noise, (*raw.shape, 2)) @ [1, 1j]
        write(folder / f"{name}.s{ports}p", frequencies, raw[:, :ports, :ports])
    vna = FEED if ports == 1 else {}
    return parse_config({"frequency": "2.4 GHz", "couplers": {"count": 1}, "vna": vna}, folder)


def test_noise_in_raw_files_is_not_taken_for_a_fault(tmp_path):
    config = saved_behind_mismatch(tmp_path, 2, 0.005)
    assert len(calibrate_from_files(config, tmp_path).calibration.checks) == 3


def test_an_open_that_was_left_off_is_suspected_in_raw_files(tmp_path):
    config = saved_behind_mismatch(tmp_path, 1, 0.001, open=BARE)
    assert "may have been left off" in calibrate_from_files(config, tmp_path).unchecked[0]


def test_an_exchange_is_named_behind_a_poor_match_with_no_bare_sweep(tmp_path):
    config = saved_behind_mismatch(tmp_path, 2, 0.001, short=[-1, 1], open=[1, -1], bare=None)
    with pytest.raises(BenchFault, match="the short and the open were exchanged"):
        calibrate_from_files(config, tmp_path)


def test_version_1_still_applies(lab, tmp_path):
    shutil.copy(DATA / "formats" / "calibration-1.json", tmp_path / "cal.json")
    assert error_of(lab(2, {"switch": MATRIX}, noise=0)) < 1e-6


def test_a_file_that_another_program_saved_again_is_still_one(lab, tmp_path):
    source = json.loads((DATA / "formats" / "calibration-1.json").read_text()) | {"version": "1"}
    (tmp_path / "cal.json").write_text(json.dumps(source, sort_keys=True, indent=2), "utf-16")
    assert load_calibration(tmp_path / "cal.json").port_map.ports == 3
    assert lab().calibrator().path == tmp_path / "cal.json"  # so it may be replaced


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "twin"}, "not a calibration file"),
        ({"frequencies_hz": [1e9]}, "damaged"),
        ({"match": None}, "damaged"),
        ({"port_map": {"sockets": [], "paths": []}}, "damaged"),
    ],
)
def test_damaged_files_are_refused(tmp_path, changes, message):
    source = json.loads((DATA / "formats" / "calibration-1.json").read_text())
    (tmp_path / "cal.json").write_text(json.dumps(source | changes))
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path / "cal.json")
