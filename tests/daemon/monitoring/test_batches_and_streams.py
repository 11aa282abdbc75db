import io
from datetime import timedelta

import pytest
from lab import ionnose, ionnose_json, receive, until, write_config
from scripted import START, bench
from specimens import QUICK, samples, scans_of, write_table

from ionnose.daemon.config import load_config
from ionnose.daemon.export import write_csv
from ionnose.daemon.service import Daemon
from ionnose.daemon.store import training_sets
from ionnose.daemon.store.connection import open_reader
from ionnose.spectra.errors import InputError

VESSELS = {"streams.names": ["one", "two"]}


def at(seconds):
    return (START + timedelta(seconds=seconds)).isoformat()


@pytest.fixture
def lab(tmp_path, bundle):
    with bench(tmp_path, a=bundle) as made:
        yield made


def test_results_carry_the_batch_while_it_runs_and_across_a_restart(lab):
    with lab.running():
        before = lab.measure(scans_of("air"))
        lab.client.start_batch("a", "B1", at=at(3), note="new medium")
        before += lab.measure(scans_of("air"))
        during = lab.measure(scans_of("air"))
    with lab.running():
        during += lab.measure(scans_of("air"))
        lab.client.stop_batch("a", good=True, note="no foam")
        after = lab.measure(scans_of("air"))
    assert [result["batch"] for result in before + during + after] == [None, None, "B1", "B1", None]
    (batch,) = lab.client.batches("a")
    assert (batch["good"], batch["note"]) == (True, "new medium\nno foam")


def test_impossible_batches_are_refused_with_the_cause(lab):
    with lab.running():
        client = lab.client
        client.start_batch("a", "B1", at=at(100))
        for attempt, cause in [
            (lambda: client.start_batch("a", "B2"), "overlap batch B1, which is still running"),
            (lambda: client.stop_batch("a", at=at(50)), "would end before it started"),
            (lambda: client.stop_batch("a", at="2999-01-01T00:00Z"), "still to come"),
            (lambda: client.stop_batch("a", at="03/04/2026"), "only one way"),
            (lambda: client.stop_batch("a", "two"), "no stream 'two'"),
            (lambda: client.mark_batch("a", "B9", True), "no batch 'B9'"),
        ]:
            with pytest.raises(InputError, match=cause):
                attempt()
        client.stop_batch("a", at=at(200))
        with pytest.raises(InputError, match="which ran until"):
            client.start_batch("a", "B2", at=at(150))
        with pytest.raises(InputError, match="taken"):
            client.start_batch("a", "B1")
    assert len(client.batches("a")) == 1


def test_the_batch_commands_work_without_the_daemon(tmp_path):
    config = write_config(
        tmp_path, a={"driver": "replay", "path": write_table(tmp_path / "t.csv", samples(1))}
    )
    with Daemon(load_config(config)):
        pass
    ionnose("batch", "start", config, "B1", "--note", "first")
    ionnose("batch", "stop", config, "--good")
    assert [(row["batch"], row["good"]) for row in ionnose_json("batch", "list", config)] == [("B1", True)]


def test_retraining_groups_by_batch(lab):
    with lab.running():
        lab.measure(scans_of("air", "beer", "air", "beer"))
        for name, first in (("B1", 1), ("B2", 3)):
            lab.client.start_batch("a", name, at=at(first))
            lab.client.stop_batch("a", at=at(first + 1))
            lab.client.label("a", at(first), at(first), "air")
            lab.client.label("a", at(first + 1), at(first + 1), "beer")
    with open_reader(lab.client.folder.database) as db:
        groups = [sample.group for sample in training_sets.from_labels(db, "a", QUICK).samples]
    assert groups == ["batch B1", "batch B1", "batch B2", "batch B2"]


def streams_of(lab, scans, count):
    with lab.running(), lab.client.subscribe(after=0) as labels:
        lab.feed(scans)
        results = receive(labels, count)
        until(lambda: lab.client.status()["a"]["flushed"] == len(scans) - count)
    return [(result["time"][17:19], result["stream"], result["status"]) for result in results]


def test_the_valve_names_the_stream_and_flushing_is_discarded(lab):
    lab.configure(VESSELS | {"streams.by": "valve", "streams.flush_s": 2})
    scans = [scans_of("air", conditions={"valve": valve})[0] for valve in (0, 0, 0, 1, 1, 1, 7)]
    assert streams_of(lab, scans, 3) == [("03", "one", "ok"), ("06", "two", "ok"), ("07", None, "invalid")]


def test_a_schedule_names_the_stream(lab):
    lab.configure(VESSELS | {"streams.by": "schedule", "streams.dwell_s": 3, "streams.flush_s": 2})
    assert streams_of(lab, scans_of(*["air"] * 8), 3) == [
        ("02", "one", "ok"),
        ("05", "two", "ok"),
        ("08", "one", "ok"),
    ]


def test_a_requested_stream_holds_across_a_restart_with_its_own_batch_and_labels(lab):
    lab.configure(VESSELS | {"streams.by": "request"})
    with lab.running():
        lab.client.start_batch("a", "B2", "two", at(0))
        (first,) = lab.measure(scans_of("air"))
        lab.client.set_stream("a", "two")
    with lab.running():
        (second,) = lab.measure(scans_of("beer"))
        assert lab.client.label("a", at(0), at(9), "beer", "two")["scans"] == 1
        with pytest.raises(InputError, match="several streams"):
            lab.client.label("a", at(0), at(9), "beer")
    assert [(result["stream"], result["batch"]) for result in (first, second)] == [
        ("one", None),
        ("two", "B2"),
    ]


def test_a_batch_name_stays_text_in_a_spreadsheet(lab):
    with lab.running():
        lab.client.start_batch("a", "=1+1", at=at(0))
        lab.measure(scans_of("air"))
    write_csv(lab.config, "a", output := io.StringIO())
    assert ",'=1+1," in output.getvalue()


def test_a_batch_and_labels_from_before_the_streams_can_still_be_ended(lab):
    with lab.running():
        lab.measure(scans_of("air"))
        lab.client.start_batch("a", "B1")
    lab.configure(VESSELS | {"streams.by": "request"})
    assert lab.client.stop_batch("a")["batch"] == "B1"
    assert lab.client.label("a", at(0), at(9), None)["scans"] == 1


@pytest.mark.parametrize("positions", [[], [1, 2]])
def test_valve_positions_must_be_those_of_the_streams(tmp_path, positions):
    keys = VESSELS | {
        "driver": "mks",
        "host": "127.0.0.1",
        "streams.by": "valve",
        "valve_positions": positions,
    }
    with pytest.raises(InputError, match="positions 0 to 1"):
        load_config(write_config(tmp_path, a=keys))
