"""The Models panel counts groups as training does."""

from collections import defaultdict
from contextlib import closing

import pytest
from specimens import scans_of

from ionnose.daemon.dashboard.history.annotations import _groups_by_class
from ionnose.daemon.store import batches, labels, scans, training_sets
from ionnose.daemon.store.connection import open_writer
from ionnose.models.recipe import Recipe


@pytest.mark.parametrize(
    "spans_s",
    [[], [(0, None)], [(3, None)], [(0, 25)], [(3, 5)], [(0, 4), (5, 40)], [(0.5, 40)], [(1.2, 1.8)]],
)
def test_an_interval_may_lie_partly_outside_a_batch(spans_s):
    with closing(open_writer(":memory:")) as db:
        measured = enumerate(scans_of(*["air"] * 30), 1)
        scans.add(db, [("a", scans.pack(scan, 1000 * second)) for second, scan in measured])
        for from_ms, label in [(0, "lag"), (10_000, "growth"), (20_000, "lag")]:
            labels.add(db, "a", from_ms, from_ms + 9000, label, "ann")
        for start_s, stop_s in spans_s:
            stop_ms = stop_s and round(1000 * stop_s)
            batches.put(
                db, "a", batches.Batch(f"B{start_s}", None, round(1000 * start_s), stop_ms, False, "")
            )
        trained = defaultdict(set)
        for sample in training_sets.from_labels(db, "a", Recipe()).samples:
            trained[sample.label].add(sample.group)
        shown = _groups_by_class(db, "a", labels.intervals(db, "a"), batches.all_of(db, "a"))
    for label in ("lag", "growth"):
        assert len(shown[label]) == len(trained[label]) > 0
