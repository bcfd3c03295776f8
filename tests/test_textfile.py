"""Files appear whole or not at all, and what cannot be read is named."""

import errno
import os

import pytest

from fca_hw import InputError
from fca_hw.textfile import read_text, write_atomically


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("links", [True, False])
def test_a_file_is_replaced_only_on_request(tmp_path, monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    path = tmp_path / "a"
    write_atomically(path, "λ")
    with pytest.raises(InputError, match="already exists"):
        write_atomically(path, b"second")
    assert path.read_bytes() == b"\xce\xbb"
    write_atomically(path, b"third", overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"third")


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "a"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(InputError, match="Free some space"):
        write_atomically(path, "new", overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04", "workbook"),
        (b"some lines\nof text\n\0", "line 3: this is not text"),
        ("a\nb".encode("utf-16")[:-1], "line 2: the text is cut off"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_what_is_not_text(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a", 100)


def test_folders_and_missing_names(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "a", 100)
    with pytest.raises(InputError, match="folder does not exist"):
        write_atomically(tmp_path / "a" / "b", "")
