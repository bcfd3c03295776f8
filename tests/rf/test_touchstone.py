"""The Touchstone reader, against circuits worked by hand and files of other programs."""

import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import skrf

from fca_hw import InputError
from fca_hw.rf.network import s_to_z
from fca_hw.rf.sweep import Sweep
from fca_hw.rf.touchstone import MAX_BYTES, open_touchstone, read_touchstone, touchstone_text
from tests.support import DATA, invoke_json

# Z = [[30, 10], [20, 40]] ohm, which is not reciprocal and so shows a swap.
Z = np.array([[30, 10], [20, 40]])
V2 = "[Version] 2.0\n# GHz {}\n[Number of Ports] {}\n{}\n[Network Data]\n{}\n[End]\n"
ROWS = "[Two-Port Data Order] 12_21"
ONE_PORT = "! 5 µm\n# GHz S RI R 50\n6.5 0.25 -0.5\n7.5 0.125 0.5\n"


@pytest.fixture
def saved(tmp_path):
    def save(name, data):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("z.s2p", "# GHz Z RI R 10\n7 3 0 2 0 1 0 4 0\n"),
        ("y.y2p", "# GHz Y RI R 50\n7 2 0 -1 0 -0.5 0 1.5 0\n"),
        ("h.s2p", "# GHz H RI R 10\n7 2.5 0 -0.5 0 0.25 0 0.25 0\n"),
        ("g.s2p", "# GHz G MA R 30\n7 1 0 0.6666666667 0 0.3333333333 180 1.1111111111 0\n"),
        ("order.S2P", "  #\tr 10 ri mhz z\n7000 3 0 2 0\n 1 0 4 0 ! wrapped\n"),
        ("noise.s2p", "# GHz Z RI R 10\n7 3 0 2 0 1 0 4 0\n6 1 0.5 30 0.2\n8 1 0.5 30 0.2\n"),
        ("no-count.txt", "# GHz Z RI R 10\n7 3 0 2 0 1 0 4 0\n"),
        ("z.ts", V2.format("Z RI R 10", 2, ROWS, "7 30 0 10\n0 20 0 40 0")),
        ("y.ts", V2.format("Y RI", 2, ROWS, "7 .04 0 -.01 0 -.02 0 .03 0")),
        (
            "columns.ts",
            V2.format(
                "Z MA",
                2,
                "[two-port data order] 21_12\n[Begin Information]\n[Any] 1\nx\n[End Information]",
                "7 30 0 20 0 10 0 40 0\n[Noise Data]\n7 1 0.5 30 20",
            ),
        ),
    ],
)
def test_every_way_to_state_one_two_port(saved, name, text):
    sweep = read_touchstone(saved(name, text))
    assert sweep.frequencies.tolist() == [7e9]
    assert s_to_z(sweep.s)[0] == pytest.approx(Z, abs=1e-7)


@pytest.mark.parametrize(
    ("shape", "data"),
    [("Lower", "11 0\n12 0 22 0\n13 0 23 0 33 0"), ("Upper", "11 0 12 0 13 0\n22 0 23 0\n33 0")],
)
def test_a_triangle_is_mirrored(saved, shape, data):
    file = saved("a.ts", V2.format("Z RI", 3, f"[Matrix Format] {shape}", f"7 {data}"))
    expected = np.array([[11, 12, 13], [12, 22, 23], [13, 23, 33]])
    assert s_to_z(read_touchstone(file).s)[0] == pytest.approx(expected)


MATCHED = "7 0 0 0 0 0 0 0 0\n"


@pytest.mark.parametrize(
    ("text", "impedances"),
    [
        (f"#\n{MATCHED}", [50, 50]),
        ("# DB R 75\n7 -inf 0 -inf 0 -inf 0 -inf 0\n", [75, 75]),
        (f"# RI R 25 100\n{MATCHED}", [25, 100]),
        (V2.format("S RI R 50", 2, f"{ROWS}\n[Reference] 25\n 100", MATCHED), [25, 100]),
        (f"# MA\n{MATCHED}! Gamma ! 0 1 0 1\n! Port Impedance20 -1\n!  30 2\n", [20 - 1j, 30 + 2j]),
        (f"# MA\n{MATCHED}! Port Impedance 20 0 0 0\n! 0 0 30 0\n", [20, 30]),
        (f"# MA\n{MATCHED}! Port impedance is not stated here\n", [50, 50]),
    ],
)
def test_a_matched_port_has_its_reference_impedance(saved, text, impedances):
    assert s_to_z(read_touchstone(saved("a.s2p", text)).s)[0] == pytest.approx(np.diag(impedances))


def test_a_thru_has_s_at_any_reference_but_no_z(saved):
    file = saved("thru.s2p", "# GHz S RI R 75\n1 0 0 1 0 1 0 0 0\n2 0 0 0 0 0 0 0 0\n")
    assert read_touchstone(file).s[0] == pytest.approx(np.array([[0, 1], [1, 0]]))
    first, second = invoke_json("inspect", file)["z"]
    assert first is None
    assert np.array(second["re"]) == pytest.approx(75 * np.eye(2))


@pytest.mark.parametrize(
    "data",
    [
        *(
            ONE_PORT.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp850")
        ),
        ONE_PORT.replace("\n", "\r"),
        ONE_PORT.replace("\n", "\r\n\r\n") + "\x1a",
        ONE_PORT.replace(".", ","),
        ONE_PORT.replace(".", ",").replace(" ", ";"),
        ONE_PORT.replace(" ", ","),
        ONE_PORT.replace(" ", "\xa0").replace("-", "−"),
        ONE_PORT.replace("0.25", "2.5D-1").lower(),
        ONE_PORT.replace("R 50\n", "R 50ohm\nfreq ReS11 ImS11\n"),
        "Feed, 3 May\n" + ONE_PORT.rstrip(),
    ],
)
def test_however_it_was_saved(saved, data):
    sweep = read_touchstone(saved("a.s1p", data))
    assert sweep.frequencies.tolist() == [6.5e9, 7.5e9]
    assert sweep.s.ravel().tolist() == [0.25 - 0.5j, 0.125 + 0.5j]


@pytest.mark.parametrize(
    ("name", "text", "line", "cause"),
    [
        ("a.s1p", "", 1, "no data"),
        ("a.s1p", "7 0 0\n", 1, "option line"),
        ("a.s1p", "# GHz MHz\n", 1, "'MHZ' does not belong"),
        ("a.s1p", "# R\n", 1, "resistance"),
        ("a.s1p", "# R\n1 0 0\n", 1, "resistance"),
        ("a.s1p", "# R 0\n", 1, "impossible. Export the file again"),
        ("a.s1p", "#\n7e9 0 0\n", 2, "GHz unless stated"),
        ("a.s1p", "# RI\n1 0 0\n1 0.5 0\n", 3, "twice, with different values"),
        ("a.s1p", "#\n1 0 0 0 0\n2 0 0\n", 3, "the first has 5"),
        ("a.s1p", "#\n1 0 0\n! Port Impedance 9 0\n! 1 2\n", 4, "too many"),
        ("a.s1p", "# GHz\n1 0 0\n# MHz\n2 0 0\n", 3, "contradicts"),
        ("a.s1p", "#\n1 0 0\n2 0", 3, "cut off"),
        ("a.s1p", "#\n" + "".join(f"{k} 1.50E-01 2.50E-01\n" for k in "1234")[:-2], 5, "cut off"),
        ("a.s1p", "#\n2 0 0\n1 0 0\n", 3, "not above"),
        ("a.s1p", "#\n1 0 0\n2 nan 0\n", 3, "'nan' is not"),
        ("a.s1p", "#\n1 0 0\n2 9.91E37 0\n", 3, "missing"),
        ("a.s1p", "# Z RI\n1 -1 0\n", 2, "no S-parameters"),
        ("a.s1p", "# H\n1 1 0\n", 2, "two ports only"),
        ("a.s1p", "#\n1 0 0\n! Port Impedance 9 0\n2 0 0\n", 4, "Port Impedance"),
        ("a.s2p", "#\n1 0 0\n2 0 0\n3 0 0\n", 3, "name it .s1p"),
        ("a.s1p", f"#\n{MATCHED}", 2, "name it .s2p"),
        ("a.s2p", f"#\n{MATCHED}1 1 1 1 1\n2 1 1\n", 4, "noise data"),
        ("a.s99999p", "#\n1 0 0\n", 2, "1 to 64 ports"),
        ("a.ts", V2.format("S", 10**9, "", ""), 3, "1 to 64"),
        ("a.ts", V2.format("S", 2, "", MATCHED), 6, "Two-Port Data Order"),
        ("a.ts", V2.format("S", 2, f"{ROWS}\n[Reference] 50", MATCHED), 7, "1 references"),
        ("a.ts", V2.format("S", 1, "[Number of Frequencies] 2", "1 0 0"), 7, "1 of 2"),
        ("a.ts", V2.format("S", 1, "[Number of Frequencies] 1", "1 0 0\n2 0 0"), 7, "more freq"),
        ("a.ts", V2.format("S", 2, "[Mixed-Mode Order] D1,2 C1,2", ""), 4, "mixed-mode"),
        ("a.ts", "[Version] 3.0\n", 1, "unknown"),
        ("a.csv", "#\n7;0.1;0.2\n", 1, "both unit and format"),
        ("a.txt", "#\nf;a;b\n7;0.1;0.2\n", 2, "both unit and format"),
        ("a.txt", "# GHz MA\nfreq[GHz];re:Trc1_S11;im:Trc1_S11\n7;0.1;0.2\n", 2, "are in RI"),
        ("a.txt", "# GHz RI\nfreq dBS11 angS11\n7 -10 20\n", 2, "are in DB"),
        pytest.param("a.s1p", "#" + " R" * 2000, 1, "too long", id="wide"),
        pytest.param("a.s1p", "# S\n# s\n" * 600, 1001, "over 1000", id="many"),
    ],
)
def test_errors_name_file_line_and_cause(saved, name, text, line, cause):
    with pytest.raises(InputError, match=f"{name}, line {line}: .*{cause}"):
        read_touchstone(saved(name, text))


@pytest.mark.parametrize("name", ["bare-r.s1p", "power-waves.s1p"])
def test_a_file_may_name_its_waves(name):
    z = s_to_z(read_touchstone(DATA / "awkward" / name).s)
    assert z.item() == pytest.approx(73 + 42j, abs=1e-4)


@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
def test_complex_references_as_scikit_rf_writes_them(saved, waves):
    network = skrf.Network(f=[7], f_unit="GHz", z=[Z + 5j], z0=[[50 - 30j, 20 + 9j]], s_def=waves)
    text = network.write_touchstone("a", return_string=True, write_z0=True)
    assert s_to_z(read_touchstone(saved("a.s2p", text)).s)[0] == pytest.approx(Z + 5j)


@pytest.mark.parametrize(
    ("name", "gigahertz", "first", "note"),
    [
        ("unrenormalised.s1p", [7], 0.2, "not renormalised"),
        ("s11-s21.s1p", [7, 7.0005], 0.5 * np.exp(1j * np.radians(80.1)), "S21"),
        ("segments.s1p", [6.9, 7, 7.1], 0.1 + 0.2j, "line 4"),
    ],
)
def test_what_the_reader_decided_is_noted(name, gigahertz, first, note):
    file = open_touchstone(DATA / "awkward" / name)
    assert file.sweep.frequencies / 1e9 == pytest.approx(gigahertz)
    assert file.sweep.s[0].item() == pytest.approx(first)
    assert [note in text for text in file.notes] == [True]


@pytest.mark.parametrize("name", ["trace.csv", "trace-edited.csv"])
def test_a_csv_trace_is_refused_with_the_remedy(name):
    with pytest.raises(InputError, match="save the sweep on the analyser as Touchstone"):
        read_touchstone(DATA / "awkward" / name)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.s4p").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"big\.s4p is larger than the limit of 64 MB"):
        read_touchstone(tmp_path / "big.s4p")


def test_a_pickled_network_is_not_opened(saved):
    with pytest.raises(InputError):
        read_touchstone(saved("a.s1p", pickle.dumps(skrf.Network(f=[1], s=[0.5], f_unit="Hz"))))


@pytest.mark.parametrize("ports", [1, 2, 3, 9])
def test_we_and_scikit_rf_read_each_other(saved, ports):
    s = np.random.default_rng(ports).normal(0, 0.2, (3, ports, ports, 2)) @ [1, 1j]
    frequencies = np.array([1e9, 2.5e9, 7e9])
    ours = saved(f"ours.s{ports}p", touchstone_text(Sweep(frequencies, s), ["two\nlines, λ"]))
    assert np.array_equal(skrf.io.touchstone.Touchstone(ours).s, s)
    assert np.array_equal(read_touchstone(ours).s, s)
    network = skrf.Network(f=frequencies, f_unit="Hz", s=s, z0=75, name="theirs")
    theirs = saved(f"theirs.s{ports}p", network.write_touchstone(return_string=True, form="db"))
    assert s_to_z(read_touchstone(theirs).s) == pytest.approx(network.z)
    assert open_touchstone(theirs).reference.tolist() == [75] * ports


def test_files_of_instruments_and_solvers():
    if not (folders := os.environ.get("FCA_TOUCHSTONE_CORPUS")):
        pytest.skip("FCA_TOUCHSTONE_CORPUS names no folder of files with an expected.json")
    for folder in folders.split(os.pathsep):
        check_corpus(folder)


def check_corpus(folder):
    corpus = json.loads(Path(folder, "expected.json").read_text(encoding="utf-8"))
    assert corpus
    for name, expected in corpus.items():
        read = invoke_json("inspect", Path(folder, name))
        for key in "ports", "version", "parameter", "format":
            assert read[key] == expected[key], name
        assert len(read["z"]) == expected["points"], name
        for index, end in (0, "first"), (-1, "last"):
            assert read["frequencies_hz"][index] == pytest.approx(expected[f"{end}_frequency_hz"])
            if expected[f"z_{end}"] is None:
                assert read["z"][index] is None, name
                continue
            ours, theirs = (
                np.array(z["re"]) + 1j * np.array(z["im"])
                for z in (read["z"][index], expected[f"z_{end}"])
            )
            assert np.abs(ours - theirs).max() < 1e-9 * np.abs(theirs).max(), name


def test_decibels_under_the_wrong_format_are_noted(saved):
    notes = open_touchstone(saved("a.s1p", "# GHz S MA R 50\n6 0.5 20\n7 -0.5 20\n")).notes
    assert ["Line 3 has a negative magnitude" in note for note in notes] == [True]
