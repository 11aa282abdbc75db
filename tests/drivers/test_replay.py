import pytest

from ionnose.drivers.base import NoMoreScans
from ionnose.drivers.replay import Replay, ReplaySettings
from ionnose.spectra.errors import InputError


def test_reopening_keeps_the_place(tmp_path):
    (tmp_path / "scans.csv").write_text("sample,44\na,1\nb,2\n")
    replay = Replay(ReplaySettings(path=tmp_path / "scans.csv", rate=0))
    assert replay.axis().channels == ("44",)
    for value in (1, 2):
        replay.open()
        assert replay.read().values[0] == value
        replay.close()
    replay.open()
    with pytest.raises(NoMoreScans):
        replay.read()


def test_a_missing_file_names_the_key(tmp_path):
    with pytest.raises(InputError, match=r"^path"):
        Replay(ReplaySettings(path=tmp_path / "gone.csv")).open()


def test_the_scans_of_a_short_file_can_be_labelled_apart(tmp_path):
    (tmp_path / "scans.csv").write_text("44\n" + "1\n" * 200)
    replay = Replay(ReplaySettings(path=tmp_path / "scans.csv", rate=0))
    replay.open()
    assert len({replay.read().time.isoformat(timespec="milliseconds") for _ in range(200)}) == 200
    replay.close()
