import os

import pytest
from driving import Watch
from ims_runs import gc_samples

from ionnose.drivers.base import InstrumentError
from ionnose.drivers.simulation.mea_writer import encode_mea

FIRST, SECOND = (encode_mea(sample.scans[0]) for sample in gc_samples(1)[:2])


@pytest.fixture
def watch(tmp_path):
    return Watch(tmp_path)


def test_each_file_is_taken_once_oldest_first_and_left_alone(watch, tmp_path):
    (tmp_path / "day 2").mkdir()
    for age, name in enumerate(["a.mea", "day 2/b.mea"]):
        (tmp_path / name).write_bytes(FIRST)
        os.utime(tmp_path / name, (1e9, 4e9 - age))
    assert watch.files() == ["day 2/b.mea", "a.mea"]
    assert ((tmp_path / "a.mea").stat().st_mtime, (tmp_path / "a.mea").read_bytes()) == (4e9, FIRST)
    (tmp_path / "a.mea").touch()
    watch.restart()
    assert watch.files() == []
    (tmp_path / "a.mea").write_bytes(SECOND)
    assert watch.files() == ["a.mea"]


@pytest.mark.parametrize(
    "start", [FIRST[:9000], FIRST[:9000].ljust(len(FIRST), b"\0"), b""], ids=["prefix", "padded", "empty"]
)
def test_a_stalled_copy_is_waited_for(watch, tmp_path, start):
    (tmp_path / "a.mea").write_bytes(start)
    assert watch.scans(for_s=15) == []
    (tmp_path / "a.mea").write_bytes(FIRST)
    assert [scan.fault for scan in watch.scans(for_s=60)] == [None]


def test_an_unreadable_file_is_reported_once_and_taken_when_mended(watch, tmp_path):
    (tmp_path / "a.mea").write_bytes(FIRST[:9000])
    (tmp_path / "b.mea").write_bytes(SECOND)
    good, bad = watch.scans(for_s=100)
    assert (good.fault, bad.conditions["file"], "cut short" in bad.fault) == (None, "a.mea", True)
    watch.restart()
    assert watch.scans(for_s=100) == []
    (tmp_path / "a.mea").write_bytes(FIRST)
    assert watch.files() == ["a.mea"]


def test_strays_are_ignored(watch, tmp_path):
    for name in ("notes.txt", "Thumbs.db", "._a.mea", "~$a.csv", "a.mea.part"):
        (tmp_path / name).write_bytes(FIRST)
    (tmp_path / "manifest.csv").write_text("file,label\nnotes.txt,x\n")
    assert watch.scans(for_s=60) == []


def test_a_file_of_many_scans_goes_on_after_a_restart_and_as_it_grows(watch, tmp_path):
    (tmp_path / "t.csv").write_text("sample,44\na,1\nb,2\nc,3\n")
    taken = watch.scans(most=2)
    watch.restart()
    taken += watch.scans()
    with (tmp_path / "t.csv").open("a") as file:
        file.write("d,4\n")
    assert [scan.values[0] for scan in taken + watch.scans()] == [1, 2, 3, 4]


def test_a_share_that_goes_away_is_an_instrument_error(watch, tmp_path):
    tmp_path.rmdir()
    with pytest.raises(InstrumentError, match="share is up"):
        watch.scans()


def test_a_log_is_followed_through_bad_rows_half_lines_and_replacement(tmp_path):
    watch, log = Watch(tmp_path), tmp_path / "log.csv"

    def after(text, for_s=5):
        log.write_text(f"sample,44\n{text}")
        os.utime(log, (watch.seconds, watch.seconds))
        return [scan.fault[-16:] if scan.fault else scan.values[0] for scan in watch.scans(for_s)]

    assert after("blank,0\na,OVER\nb,1\n") == [0, "--ignore-column.", 1]
    assert after("blank,0\na,OVER\nb,1\nc,2e-1") == []
    assert after("blank,0\na,OVER\nb,1\nc,2e-1", 30) == [0.2]
    assert after("blank,0\na,OVER\nb,1\nc,2e-10\n") == [2e-10]
    assert after("blank,0\na,5\nb,6\nc,7\n") == [0, 5, 6, 7]
