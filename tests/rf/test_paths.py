"""The table of paths, as ray tracers and spreadsheets save it."""

import numpy as np
import pytest

from fca_hw import InputError
from fca_hw.rf.paths import read_paths

TABLE = "azimuth_deg,gain,delay_ns\n30,1,0\n-90,0.1j,12.5\n"


def read(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_paths(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "data",
    [
        TABLE,
        TABLE.encode("utf-16"),
        "Office, azimuth and gain\n\n" + TABLE.upper().replace(",", ";").replace(".", ","),
        "Path,AoA (deg),AoD (°),Path Gain [dB],Phase (degrees),ToA (s)\n"
        "#1,5,30,0,0,0\n#2,6,-90,-20,90,1.25e-8\n",
        "# phi_t_rad a_re a_im tau_us\n0.5235987756 1 0 0\n-1.5707963268 0 .1 .0125\n",
        "azimuth,path loss,phase,delay\ndeg,dB,deg,ns\n30,0,0,0\n-90,20,90,12.5\n",
        "azimuth\tgain\tdelay\n30°\t(1+0j)\t0 ns\n−90 deg\t0 + 0.1i\t12.5ns\n",
        "az_deg,received power (dBm),phase_deg,delay_ns\n30,-70,0,0\n-90,-90,90,12.5\n",
    ],
)
def test_however_it_was_saved(tmp_path, data):
    paths = read(tmp_path, data)
    assert np.degrees(paths.azimuths) == pytest.approx([30, -90])
    assert paths.gains == pytest.approx([1, 0.1j])
    assert paths.delays * 1e9 == pytest.approx([0, 12.5])


def test_what_was_assumed_is_said(tmp_path):
    paths = read(tmp_path, "aoa_deg,gain_db,delay_samples\n0,0,1\n#5,-3,1\n10,-6,2\n")
    assert paths.delays.tolist() == [0, 0]
    for words in "azimuth at the antenna", "no phase column", "'delay_samples'", "line 3":
        assert any(words in note for note in paths.notes), words


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("30,1\n", 1, "no header"),
        ("azimuth_deg,delay_ns\n1,2\n", 1, "gives the gain"),
        ("azimuth,gain\n1,2\n", 2, "azimuth has no unit"),
        ("azimuth_deg,power\n1,2\n", 1, "must be in dB"),
        ("azimuth_deg,aod_deg,gain\n1,2,3\n", 1, "same thing"),
        ("azimuth_deg,gain\n", 1, "0 paths"),
        ("azimuth_deg,gain\n1,0\n", 1, "zero"),
        (TABLE + "5,nan,1\n", 4, "'nan'"),
        (TABLE + "5,1e999j,1\n", 4, "absurdly"),
        ("azimuth_rad,gain\n130,1\n", 2, "two turns"),
        (TABLE + "5,1\n", 4, "2 cells"),
        pytest.param(TABLE + "5,1,0\n" * 1000, 1, "strongest", id="long"),
    ],
)
def test_errors_name_file_line_and_cause(tmp_path, text, line, cause):
    with pytest.raises(InputError, match=f"t.csv, line {line}: .*{cause}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "gains", "note"),
    [
        ("azimuth_deg,power_mW\n0,8\n9,2\n", [1, 0.5], "relative to the strongest"),
        ("azimuth_deg,power_linear\n0,4\n9,1\n", [2, 1], "in phase"),
        ("azimuth_deg,gain\n0,-3\n9,-10\n", [-3, -10], "If it is in dB"),
        ("azimuth_deg,gain_mag,arg (deg),lag (ns)\n-,-,-,-\n0,2,90,5\n", [2j], "is not read"),
    ],
)
def test_what_could_be_misread_draws_a_note(tmp_path, text, gains, note):
    (tmp_path / "t.csv").write_text(text)
    table = read_paths(tmp_path / "t.csv")
    assert table.gains == pytest.approx(gains)
    assert note in table.notes[0]
