import random
from contextlib import closing

import pytest

from ionnose.daemon.control.commands import _checked_label
from ionnose.daemon.store import labels
from ionnose.daemon.store.connection import open_writer
from ionnose.spectra.errors import InputError


@pytest.fixture
def db():
    with closing(open_writer(":memory:")) as opened:
        yield opened


def test_a_spelling_is_refused_only_while_its_twin_is_in_use(db):
    labels.add(db, "a", 0, 9, "Würze", "")
    with pytest.raises(InputError, match="only in case"):
        _checked_label(db, "a", "WÜRZE")
    labels.add(db, "a", 0, 9, None, "")
    assert _checked_label(db, "a", "WÜRZE") == "WÜRZE"


def test_intervals_agree_with_labelling_each_millisecond(db):
    chance = random.Random(0)
    painted = {}
    for _ in range(200):
        start = chance.randrange(300)
        end = start + chance.randrange(12)
        label = chance.choice(["air", "beer", None])
        labels.add(db, "a", start, end, label, "")
        painted.update(dict.fromkeys(range(start, end + 1), label))
    found = [(at, one.label) for one in labels.intervals(db, "a") for at in range(one.from_ms, one.to_ms + 1)]
    assert found == sorted((at, label) for at, label in painted.items() if label)


def test_the_parts_of_one_labelling_stay_one_group_when_it_is_extended(db):
    for statement in [(0, 19, "air"), (5, 9, "beer"), (15, 29, "air"), (25, 39, "air"), (50, 59, "air")]:
        labels.add(db, "a", *statement, "")
    assert [interval.group for interval in labels.intervals(db, "a")] == [4, 2, 4, 5]
