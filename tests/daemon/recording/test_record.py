"""Each result is on record with its own scan, vessel and batch, and in the order of time."""

import io
import os
import time
from contextlib import closing
from dataclasses import replace

import pytest
from lab import receive, write_config
from scripted import bench
from specimens import scans_of

from ionnose.daemon import audit
from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.export import scans as export_scans
from ionnose.daemon.service import Daemon
from ionnose.daemon.service import daemon as service
from ionnose.daemon.store import scans
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.times import SteadyClock, parse_ms
from ionnose.spectra.errors import InputError


def test_a_result_never_names_the_mean_that_its_scan_ended(tmp_path, bundle):
    smells = scans_of(*["air", "beer"] * 3)
    with bench(tmp_path, a=bundle) as lab:
        lab.configure({"raw_average": 4})
        with lab.running():
            lab.measure([replace(scan, conditions={"file": f"{at}.csv"}) for at, scan in enumerate(smells)])
        assert [audit.recompute(lab.config, "a", seq)[0]["agrees"] for seq in range(1, 7)] == [True] * 6


def test_files_that_arrive_late_go_to_the_vessel_and_batch_of_their_time(tmp_path):
    (tmp_path / "in").mkdir()
    streams = {"streams.names": ["one", "two"], "streams.by": "request"}
    config = load_config(
        write_config(tmp_path, a={"driver": "folder", "path": "in", "settle_s": 0.05} | streams)
    )
    operator = Client(config)
    with Daemon(config):
        for at, stream in enumerate(["two", "one", "two"]):
            operator.set_stream("a", stream)
            operator.start_batch("a", f"B{at}", stream)
            (tmp_path / f"{at}.csv").write_text(f"28,44\n{at},5\n")
            os.utime(tmp_path / f"{at}.csv", ns=(time.time_ns(),) * 2)
            operator.stop_batch("a", stream)
    for at in range(3):
        (tmp_path / f"{at}.csv").rename(tmp_path / "in" / f"{at}.csv")
    with Daemon(config), operator.subscribe(after=0) as results:
        found = [(result["stream"], result["batch"]) for result in receive(results, 3)]
    assert found == [("two", "B0"), ("one", "B1"), ("two", "B2")]


def test_a_forgotten_batch_is_entered_before_a_later_one_unless_they_overlap(tmp_path, bundle):
    def day(number):
        return f"2025-02-{number:02}T08:00Z"

    with bench(tmp_path, a=bundle) as lab, lab.running():
        lab.client.start_batch("a", "later", at=day(9))
        for until, problem in [(None, "--until"), (day(9), "overlap batch later"), (day(2), "end before")]:
            with pytest.raises(InputError, match=problem):
                lab.client.start_batch("a", "forgotten", at=day(3), until=until)
        lab.client.start_batch("a", "forgotten", at=day(3), until=day(5))
        with pytest.raises(InputError, match="overlap batch forgotten"):
            lab.client.start_batch("a", "around", at=day(2), until=day(6))
        assert [batch["batch"] for batch in lab.client.batches("a")] == ["forgotten", "later"]
        assert lab.measure(scans_of("air"))[0]["batch"] == "later"


def test_stamps_carry_on_from_the_last_scan_before_a_crash_with_the_clock_set_back(
    tmp_path, bundle, monkeypatch
):
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            lab.measure(scans_of("air"))
        # What a crash leaves after ten hours without an event, once the clock has gone back by as much.
        last_ms = parse_ms("now") + 10 * 3_600_000
        with closing(open_writer(lab.client.folder.database)) as db, db.atomic():
            db.execute("UPDATE results SET time_ms = ?, stored_ms = ?", (last_ms, last_ms - 300))
        monkeypatch.setattr(service, "steady_clock", restarted := SteadyClock())
        with lab.running():
            assert last_ms < restarted.now_ms() < last_ms + 60_000


@pytest.mark.parametrize(
    ("write", "mark"), [(export_scans.write_table, "\nscan "), (export_scans.write_mzml, "<spectrum ")]
)
def test_an_export_passes_over_scans_that_are_pruned_while_it_runs(
    tmp_path, bundle, monkeypatch, write, mark
):
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            lab.measure(scans_of(*["air"] * 5))
        list_scans = scans.all_valid

        def list_then_prune(reader, instrument):
            listed = list_scans(reader, instrument)
            with closing(open_writer(lab.client.folder.database)) as db, db.atomic():
                db.execute("DELETE FROM scans WHERE id IN (1, 3)")
            return listed

        monkeypatch.setattr(scans, "all_valid", list_then_prune)
        write(lab.config, "a", output := io.StringIO())
    assert output.getvalue().count(mark) == 3
    assert write is export_scans.write_table or '<spectrumList count="3"' in output.getvalue()
