"""What reaches the terminal."""

import shutil

import pytest

from fca_hw.cli.terminal import wrapped
from tests.support import DATA, invoke

CLEAR = "\x1b[2J"


def test_escape_characters_are_spelt_out(tmp_path):
    missing = invoke("show", tmp_path / f"{CLEAR}.fca").stderr
    run = shutil.copy(DATA / "formats" / "run-1.fca", tmp_path / "run.fca")
    run.write_bytes(run.read_bytes().replace(b"fca-emula", rb"\u001b[2J"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FORCE_COLOR", "1")
        shown = invoke("show", run).stdout
    for text in missing, shown:
        assert CLEAR not in text
        assert r"\x1b[2J" in text


def test_lines_break_between_words_and_keep_numbers_whole():
    text = "  at ( -8.565,   0.000) mm it gains 5.62 dB; `fca run --resume a.fca` carries on"
    assert wrapped(text, 20).split("\n") == [
        "  at",
        "    ( -8.565,   0.000) mm",
        "    it gains",
        "    5.62 dB;",
        "    `fca run --resume a.fca`",
        "    carries on",
    ]


@pytest.mark.parametrize("command", [(), ("run",), ("study", "paper")])
def test_flags_show_no_type(command):
    shown = invoke(*command, "--help").stdout
    assert "--help" in shown
    assert "bool" not in shown


def test_the_file_of_init_is_checked_by_a_bare_doctor_and_moves_nothing_unasked(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    invoke("init")
    (tmp_path / "fca.toml").write_text("frequency = 7")
    assert "fca.toml: frequency" in invoke("doctor").stderr
    done = invoke("home", "--dry-run")
    assert (done.returncode, "fca.toml is not used" in done.stderr) == (0, True)
