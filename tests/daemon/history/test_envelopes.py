"""Long periods, drawn from the cache, against the scans that were planted."""

import json
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from ionnose.daemon.dashboard import link
from ionnose.daemon.dashboard.history import indexing, pictures, traces
from ionnose.daemon.dashboard.history.envelopes import Period, Vessel, opened
from ionnose.daemon.protocol.endpoints import Endpoints
from ionnose.daemon.store import events, scans
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.data_folder import DataFolder
from ionnose.spectra.errors import TransientError
from ionnose.spectra.ms.centroids import centroid_scan
from ionnose.spectra.scan import Axis, Scan

MASSES = Axis.of_channels([28, 44])
# More than is read scan by scan.
LONG_S = 6000
WHOLE = Period(0, 1000 * LONG_S)


class Store:
    def __init__(self, db, cache):
        self.db = db
        self.cache = cache
        self.vessel = Vessel(db, cache, "a", None)

    def add(self, scans_by_second):
        with self.db.atomic():
            for second, scan in scans_by_second.items():
                scans.add(self.db, [("a", scans.pack(scan, round(1000 * second)))], stored_ms=0)

    def index(self):
        while indexing.index_slice(self.db, self.cache):
            pass

    def trace(self, series_id="raw:44", period=WHOLE, points=50):
        return traces.of(self.vessel, [series_id], period, points)["traces"][0]

    def peak(self, **options):
        return np.nanmax(self.trace(**options)["max"])


def gas(co2, **more):
    return Scan(np.array([78.0, co2]), (MASSES,), "ms", "A", **more)


@pytest.fixture
def empty(tmp_path):
    with (
        closing(open_writer(tmp_path / "db")) as db,
        closing(indexing.open_cache(tmp_path / "cache")) as cache,
    ):
        yield Store(db, cache)


@pytest.fixture
def store(empty):
    empty.add(dict.fromkeys(range(LONG_S), gas(1)))
    empty.index()
    return empty


def test_a_spike_and_a_dip_of_one_scan_survive_and_can_be_zoomed_to(store):
    store.add(
        {1234.5: gas(9), 4000.5: gas(-3), 2000.5: gas(99, stream="other"), 3000.5: gas(99, fault="arc")}
    )
    store.index()
    trace = store.trace()
    assert trace["thinned"]
    assert len(trace["t"]) <= 50
    assert (min(trace["min"]), max(trace["max"])) == (-3, 9)
    assert np.nanmax(pictures.heat_map(store.vessel, WHOLE, 50)["values"], axis=0).tolist() == [78, 9]
    zoomed = store.trace(period=Period(1_234_000, 1_235_000))
    assert (zoomed["t"], zoomed["max"], zoomed["thinned"]) == (
        [1_234_000, 1_234_500, 1_235_000],
        [1, 9, 1],
        False,
    )


def test_nothing_outside_the_period_leaks_in_through_a_block(store):
    store.add({100.5: gas(9), 5900.5: gas(8)})
    store.index()
    assert store.peak(period=Period(100_501, 5_900_499)) == 1
    assert store.peak(period=Period(100_501, 5_900_500)) == 8
    assert store.peak(period=Period(100_500, 5_900_500)) == 9


@pytest.mark.parametrize("period", [Period(0, 7_100_000), Period(5_900_000, 7_100_000)])
def test_a_gap_is_marked_once(store, period):
    store.add(dict.fromkeys(range(7000, 7100), gas(1)))
    store.index()
    trace = store.trace(period=period)
    (gap_ms,) = [time for time, status in zip(trace["t"], trace["status"], strict=True) if status is None]
    assert 6_000_000 < gap_ms < 7_000_000
    heat_map = pictures.heat_map(store.vessel, period, 50)
    blank = [time for time, column in zip(heat_map["t"], heat_map["values"], strict=True) if column is None]
    assert blank
    assert all(5_999_000 < time < 7_000_000 for time in blank)


@pytest.mark.parametrize("kind", ["restore", "salvage"])
def test_rows_that_change_behind_the_cache_are_indexed_again(store, kind):
    with store.db.atomic():
        store.db.execute("UPDATE scans SET data = ? WHERE id = 3000", (gas(7).values.tobytes(),))
        events.add(store.db, "", 0, kind, None)
    store.index()
    assert store.peak() == 7


def test_a_missing_cache_is_said_to_be_pending_and_a_garbled_one_starts_afresh(store, tmp_path):
    assert not traces.of(store.vessel, ["raw:44"], WHOLE, 50)["pending"]
    assert traces.of(Vessel(store.db, None, "a", None), ["raw:44"], WHOLE, 50)["pending"]
    (tmp_path / "garbled").write_bytes(b"x" * 5000)
    with closing(indexing.open_cache(tmp_path / "garbled")) as cache:
        assert cache.execute("SELECT * FROM blocks").fetchall() == []


def test_a_damaged_cache_is_deleted_and_not_drawn_as_a_gap(store, tmp_path):
    folder = DataFolder(tmp_path)
    folder.envelopes.write_bytes(b"x" * 5000)
    with pytest.raises(TransientError, match="made again"), opened(folder) as cache:
        traces.of(Vessel(store.db, cache, "a", None), ["raw:44"], WHOLE, 50)
    assert not folder.envelopes.exists()


def test_the_cache_follows_retention(store):
    indexing.prune(store.db, store.cache)
    assert store.peak(points=10) == 1
    with store.db.atomic():
        store.db.execute("DELETE FROM scans")
    indexing.prune(store.db, store.cache)
    assert store.cache.execute("SELECT * FROM blocks").fetchall() == []


def test_a_garbled_scan_costs_only_itself(empty):
    empty.add({1: gas(1), 2: gas(2), 3: gas(3)})
    with empty.db.atomic():
        empty.db.execute("UPDATE scans SET data = x'0102' WHERE id = 2")
    empty.index()
    assert empty.trace()["max"] == [1, 3]


def continuous(*lengths):
    axes = tuple(
        Axis(name, "ms", np.linspace(0, 20, length)) for name, length in zip("xy", lengths, strict=False)
    )
    values = np.zeros(lengths)
    values[tuple(length // 2 for length in lengths)] = 5
    return Scan(values, axes, "ims")


@pytest.mark.parametrize(
    ("scan", "series_id"),
    [
        (continuous(50_001), "at:10"),
        (continuous(201, 301), "at:10,10"),
        (centroid_scan(np.array([43.9, 44.1, 60.0]), np.array([2.0, 3.0, 1.0]), {}), "at:44.2"),
    ],
)
def test_a_peak_of_any_spectrum_is_mapped_and_traced_by_position(empty, scan, series_id):
    empty.add(dict.fromkeys(range(3), scan))
    assert empty.trace(series_id)["max"] == [5, 5, 5]
    assert empty.trace("at:-900")["t"] == []
    heat_map = pictures.heat_map(empty.vessel, Period(0, 2000), 10)
    assert empty.peak(series_id=heat_map["ids"][np.argmax(heat_map["values"][0])]) == 5
    assert len(pictures.scores(empty.vessel, WHOLE)["points"]) == 3


def test_a_quantity_has_its_interval_and_its_own_worst_status(empty):
    def body(second):
        estimate = {"status": "unknown" if second == 3333 else "ok", "interval": [1, 3]}
        return json.dumps({"status": "ok", "values": {"ethanol": 2}, "quantities": {"ethanol": estimate}})

    with empty.db.atomic():
        rows = [(1000 * second, body(second)) for second in range(LONG_S)]
        empty.db.conn.executemany("INSERT INTO results (instrument, time_ms, body) VALUES ('a', ?, ?)", rows)
    empty.index()
    trace = empty.trace("value:ethanol")
    assert (set(trace["low"]), set(trace["max"]), set(trace["high"])) == ({1}, {2}, {3})
    assert trace["status"].count("unknown") == 1
    assert [series["id"] for series in traces.catalogue(empty.vessel)["series"]] == ["value:ethanol"]


def test_a_renamed_instrument_leaves_but_a_silent_daemon_stays(monkeypatch):
    now_s = 0
    monkeypatch.setattr(link, "time", SimpleNamespace(monotonic=lambda: now_s))
    daemon = link.DaemonLink(Endpoints("inproc://events", "inproc://control"))
    with daemon._socket:
        daemon._remember(b"status/old/", b"{}")
        now_s = 60
        assert daemon.instruments() == ["old"]
        daemon._remember(b"status/new/", b"{}")
        assert daemon.instruments() == ["new"]
