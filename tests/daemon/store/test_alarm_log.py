import json
from contextlib import closing

import pytest
from sqlite_utils import Database

from ionnose.daemon.protocol.messages import AlarmMessage
from ionnose.daemon.store import alarms, sequences
from ionnose.daemon.store.schema import migrations
from ionnose.daemon.times import format_ms


@pytest.fixture
def db():
    with closing(Database(memory=True)) as made:
        migrations.apply(made)
        yield made


def event(name, instrument="a", stream=None, **fields):
    return AlarmMessage(
        time="t", instrument=instrument, stream=stream, alarm="high", event=name, detail=None, **fields
    )


def test_events_are_numbered_by_instrument_and_lose_their_unstored_mark(db):
    for instrument in "aba":
        alarms.add(db, event("raised", instrument, stored=False))
    bodies = [json.loads(body) for body in sequences.bodies_after(db, "alarms", "a", 0, 9)]
    assert [(body["seq"], "stored" in body) for body in bodies] == [(1, False), (2, False)]


@pytest.mark.parametrize(
    ("stored", "unstored", "expected"),
    [
        ("raised", "", [(True, False, True)]),
        ("raised acknowledged", "", [(True, True, True)]),
        ("raised cleared", "", [(False, False, True)]),
        ("raised cleared acknowledged", "", []),
        ("raised acknowledged cleared raised", "", [(True, False, True)]),
        ("raised acknowledged", "cleared", []),
        ("raised acknowledged", "cleared raised", [(True, False, False)]),
        ("", "raised cleared", [(False, False, False)]),
        ("", "cleared", []),
    ],
)
def test_an_alarm_needs_attention_until_it_is_both_cleared_and_acknowledged(db, stored, unstored, expected):
    for name in stored.split():
        alarms.add(db, event(name))
    listed = alarms.needing_attention(db, "a", map(event, unstored.split()))
    assert [
        (alarm["standing"], alarm["acknowledged"], alarm.get("stored", True)) for alarm in listed
    ] == expected


@pytest.mark.parametrize("last", ["raised", "cleared"])
def test_shelving_marks_every_event_until_it_ends_and_an_active_alarm_then_comes_back(db, monkeypatch, last):
    def listed():
        return [(row["acknowledged"], row["shelved_until"]) for row in alarms.needing_attention(db, "a")]

    until = format_ms(1000)
    monkeypatch.setattr(alarms, "now_ms", lambda: 999)
    alarms.add(db, event("raised", severity="info"))
    (row,) = alarms.needing_attention(db, "a")
    alarms.acknowledge(db, row, "by me", until)
    alarms.add(db, event("cleared", stream="other"))
    alarms.add(db, event("cleared"))
    assert listed() == [(True, until)]
    assert alarms.needing_attention(db, "a", [event("raised")])[0]["shelved_until"] == until
    if last == "raised":
        alarms.add(db, event("raised", severity="info"))
        alarms.acknowledge(db, row, "by me")
    alarms.end_shelving(db, "a")
    assert (listed(), alarms.next_shelf_end(db, "a")) == ([(True, until)], until)

    monkeypatch.setattr(alarms, "now_ms", lambda: 1000)
    assert listed() == ([(False, None)] if last == "raised" else [])
    assert alarms.next_shelf_end(db, "a") == (until if last == "raised" else None)
    for _ in range(2):
        alarms.end_shelving(db, "a")
    bodies = [json.loads(body) for body in sequences.bodies_after(db, "alarms", "a", 0, 9)]
    unmarked = [(body["event"], body["severity"]) for body in bodies[1:] if "shelved_until" not in body]
    assert unmarked == [("cleared", "warning")] + [("raised", "info")] * (last == "raised")


def test_an_alarm_stored_without_a_severity_gets_its_default(db):
    body = json.dumps({"alarm": "store", "stream": None})
    db.execute("INSERT INTO alarms VALUES (1, 'a', 1, 'store', NULL, 'raised', ?)", [body])
    assert alarms.needing_attention(db, "a")[0]["severity"] == "critical"


def test_the_active_names_leave_out_what_has_cleared(db):
    alarms.add(db, event("raised"))
    assert (alarms.active_names(db, "a"), alarms.active_names(db, "b")) == ({"high"}, set())
    alarms.add(db, event("cleared"))
    assert alarms.active_names(db, "a") == set()


def test_other_instruments_and_streams_change_nothing(db):
    alarms.add(db, event("raised"))
    alarms.add(db, event("cleared", stream="two"))
    others = [event("raised", "b", "three"), event("cleared", "b")]
    assert [alarm["standing"] for alarm in alarms.needing_attention(db, "a", others)] == [True]
