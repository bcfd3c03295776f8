"""The placements table, as people and spreadsheets save it."""

import numpy as np
import pytest

from fca_hw import InputError
from fca_hw.rf.placements import read_placements
from fca_hw.rf.table import MAX_ROWS

HEADER = "file,x1_mm,y1_mm\n"
ROWS = "ü.s2p,16.496,-7.375\nb.s2p,4.000,20.000\n"
TABLE = HEADER + ROWS


def read(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_placements(tmp_path / "t.csv", 0.04)


@pytest.mark.parametrize(
    "data",
    [
        *(TABLE.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(TABLE.replace(",", separator) for separator in (";", "\t", " | ", "   ", ", ")),
        "sep=;\n" + TABLE.replace(",", ";").replace("16.", "16,").replace("7.", "7,"),
        'Bench A: x1, y1 in mm,,\n\n"x1 (mm)",File Name,Y1 [MM],note\n"16,496",ü.s2p,"−7,375","a\n'
        'b"\n,,,\n# b.s2p again\n4,b.s2p,20\n',
        "file,x1/µm,y1 in lambda\nü.s2p,16496,-0.184375\nb.s2p,4e3,.5",
        "file,x1,y1\n,cm,m\nü.s2p,1.6496,-0.007375\nb.s2p,0.4,0.02\n",
        "file,x1,y1_mm\nü.s2p,16.496 mm,-7.375mm\nb.s2p,0.1 lambda,20\n",
        f"{HEADER},mm,mm\n{ROWS}Total,20.496,12.625\n",
        TABLE.replace("b.s2p", HEADER + "b.s2p"),
        "# file x1_mm y1_mm celsius\nü.s2p 16.496 -7.375 21\nb.s2p 4 20 22\n",
        "% file x1 (mm) y1 [millimetres]\nü.s2p 16.496 -7.375\nb.s2p 4 20\n",
        "file,x1_error_mm,x1_mm,y1_mm\nü.s2p,1,16.496,-7.375\nb.s2p,1,4,20\n",
    ],
)
def test_however_it_was_saved(tmp_path, data):
    table = read(tmp_path, data)
    assert table.positions == pytest.approx(np.array([[[16.496, -7.375]], [[4, 20]]]) * 1e-3)
    assert table.files == ("ü.s2p", "b.s2p")


@pytest.mark.parametrize(
    ("labels", "kept", "reported"),
    [
        (("single", "average", "Total"), "abc", None),
        (("#1", "#2", "# 3b"), "abc", None),
        (("1", "#2", "3"), "ac", "line 3 "),
        (("ok", "# loose cable", "#bad"), "a", "lines 3, 4 "),
    ],
)
def test_a_row_that_could_be_data_is_read_or_reported(tmp_path, labels, kept, reported):
    rows = "".join(f"{label},{name},1,2\n" for label, name in zip(labels, "abc", strict=True))
    table = read(tmp_path, f"run,{HEADER}{rows}# the end\nTotal,,,\n")
    assert table.files == tuple(kept)
    assert [reported in note for note in table.notes] == [True] * bool(reported)


def test_a_row_above_the_header_is_reported(tmp_path):
    table = read(tmp_path, f"Bench 2, day 3\na.s2p,1,2\n{TABLE}")
    assert ["line 2 could be data" in note for note in table.notes] == [True]


def test_a_mean_is_no_placement(tmp_path):
    table = read(tmp_path, "run,x1_m,y1_m\n1,1,2\n2,3,4\nMean,2,3\n")
    assert len(table.positions) == 2
    assert "line 4" in table.notes[0]


def test_the_number_of_couplers_is_checked_before_any_row(tmp_path):
    header = ",".join(f"x{n}_mm,y{n}_mm" for n in range(1, 1000))
    (tmp_path / "t.csv").write_text(f"{header}\nnot read\n")
    with pytest.raises(InputError, match="line 1: the table places 999 couplers"):
        read_placements(tmp_path / "t.csv", 0.04, 3)


def test_a_table_from_numpy_keeps_its_columns(tmp_path):
    np.savetxt(tmp_path / "t.txt", [[1, 2, 3]], header="x1_m y1_m gain_db")
    assert read_placements(tmp_path / "t.txt", 0.04).positions.tolist() == [[[1, 2]]]


def test_columns_are_found_by_name_and_files_are_optional(tmp_path):
    table = read(tmp_path, "\ny2_m,x1_m,x2_m,y1_m\n\n4,1,3,2\n")
    assert (table.positions.tolist(), table.files, table.lines) == ([[[1, 2], [3, 4]]], None, (4,))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", 1, "no header"),
        (ROWS, 1, "no header"),
        (HEADER, 1, "no placement"),
        ("file,x1,y1\n" + ROWS, 2, "x1 has no unit"),
        ("file,x1_ft,y1_mm\n" + ROWS, 1, "'x1_ft' is unknown"),
        ("x1_mm,y1_mm,x2_mm\n1,2,3\n", 1, "y2 is missing"),
        ("x1_mm,y1_mm,x1_m\n1,2,3\n", 1, "two columns"),
        ("x1_mm,y1_mm\n1,2\n#DIV/0!,3\n", 3, "DIV/0"),
        ("run,x1_mm,y1_mm\n#1,1,2\n#2,n/a,3\n", 3, "'n/a'"),
        ("x0_mm,y0_mm\n1,2\n", 1, "count from 1"),
        (TABLE + "c.s2p,1", 4, "cut off"),
        (TABLE + "c.s2p,1.250,1", 4, "cut off"),
        (TABLE + "c.s2p,1,5,2,5\n", 4, "decimal commas"),
        ("x1_mm,y1_mm,,\n1,5,2,5\n", 2, "after y1_mm has no header"),
        ("x1_mm\t\ty1_mm\tn\n1\t2\t3\n", 2, "after x1_mm has no header"),
        ("x1_mm y1_mm celsius\n1 2 20\n  2 20\n", 3, "2 cells"),
        ("x1_mm,y1_mm,celsius\n1,2.25,20\n3,1", 3, "cut off"),
        (TABLE + "c.s2p,,2\n", 4, "x1_mm is empty"),
        (TABLE + "c.s2p,nan,2\n", 4, "'nan'"),
        (TABLE + "c.s2p,1 cm,2\n", 4, "not in the unit"),
        (TABLE + "c.s2p,1e999,2\n", 4, "wavelengths out"),
        ('x1_mm,y1_mm,note\n1,2,"open\n3,4,x\n', 2, "quote"),
        ("x1_um;y1_um\n500;16,496\n", 2, '"16,496" is ambiguous'),
        ("x1_um;y1_um\n500;16.496\n", 2, '"16.496" is ambiguous'),
        pytest.param(HEADER + "a,1,2\n" * 4 * MAX_ROWS, MAX_ROWS, "at most", id="long"),
        pytest.param(TABLE + "," * 30_000, 4, "longer than", id="wide"),
    ],
)
def test_errors_name_file_line_and_cause(tmp_path, text, line, cause):
    with pytest.raises(InputError, match=f"t.csv, line {line}: .*{cause}"):
        read(tmp_path, text)
