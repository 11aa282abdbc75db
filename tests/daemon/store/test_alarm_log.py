import json
from contextlib import closing

import pytest
from sqlite_utils import Database

from ionnose.daemon.protocol.messages import AlarmMessage
from ionnose.daemon.store import alarms, sequences
from ionnose.daemon.store.schema import migrations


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


def test_other_instruments_and_streams_change_nothing(db):
    alarms.add(db, event("raised"))
    alarms.add(db, event("cleared", stream="two"))
    others = [event("raised", "b", "three"), event("cleared", "b")]
    assert [alarm["standing"] for alarm in alarms.needing_attention(db, "a", others)] == [True]
