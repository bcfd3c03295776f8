import pytest

from fca_gui.state.document import Document
from fca_hw import InputError


def test_saving_elsewhere_does_not_lose_track_of_files(tmp_path):
    (tmp_path / "bench.toml").write_text('[vna]\nfeeds = "balun.s2p"')
    (tmp_path / "other").mkdir()
    document = Document(tmp_path / "bench.toml")
    with pytest.raises(InputError, match=r"vna\.feeds\[1\] names a file relative"):
        document.save(tmp_path / "other" / "bench.toml")
    assert not list((tmp_path / "other").iterdir())
    document.save(tmp_path / "copy.toml")
