from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime

import pytest
import specimens
from lab import receive
from scripted import bench
from sqlite_utils import Database

from ionnose.daemon import audit
from ionnose.daemon.backups import backup, restore, salvage
from ionnose.daemon.protocol.requests import Label
from ionnose.daemon.store import references, training_sets
from ionnose.daemon.store.data_folder import open_store
from ionnose.daemon.store.protection import Protection
from ionnose.daemon.store.schema import migrations
from ionnose.spectra.errors import InputError

STREAMS = {"streams.names": ["tank-1", "tank-2"], "streams.by": "schedule", "streams.dwell_s": 3600}


def at(time):
    return f"2026-01-05T{time}Z"


@pytest.fixture
def lab(tmp_path):
    """A scan each half past from 08:30 to 13:30: of tank-1 in the even hours, and of tank-2 in the odd."""
    with bench(tmp_path, a=None) as made:
        made.configure(STREAMS)
        with made.running(), made.client.subscribe(after=0) as labels:
            for hour, scan in enumerate(specimens.scans_of(*["air"] * 6), 8):
                made.feeds["a"].put(replace(scan, time=datetime(2026, 1, 5, hour, 30, tzinfo=UTC)))
            receive(labels, 6)
        yield made


def give(lab, rows, stream="tank-1", header="time,od"):
    (lab.folder / "hplc.csv").write_text("\n".join([header, *map(at_start, rows.split())]))
    return lab.client.import_values("a", lab.folder / "hplc.csv", stream)


def at_start(row):
    time, rest = row.split(",", 1)
    return f"{at(time)},{rest}"


def stored(lab):
    with open_store(lab.config) as db:
        return [(stream, value) for (stream, _), value in references.values(db, "a", "od").items()]


def targets(lab):
    with open_store(lab.config) as db:
        return [each.target for each in training_sets.from_references(db, "a", "od", specimens.QUICK).samples]


def test_injections_count_once_each_and_a_correction_can_be_undone(lab):
    assert give(lab, "08:30,4 08:30,6 10:30,70")["import"] == 1
    again = give(lab, "08:30,6 08:30,4 10:30,70")
    assert (again["import"], again["unchanged"], again["replaced"]) == (None, 3, 0)
    corrected = give(lab, "08:30,4 08:30,6 10:30,7 12:30,9", header="time,OD")
    assert (corrected["import"], corrected["unchanged"], corrected["replaced"]) == (2, 2, 1)
    assert targets(lab) == [5, 7, 9]
    assert lab.client.withdraw_values("a", 2) == {"withdrawn": 2, "restored": 1}
    assert targets(lab) == [5, 70]
    listed = [(row["source"], row["active"], row["withdrawn"]) for row in lab.client.value_imports("a")]
    assert listed == [("hplc.csv", 3, 0), ("hplc.csv", 0, 2)]
    assert audit.trail(lab.config)[-1]["change"] == "values-withdraw"
    for number, problem in ((2, "are withdrawn"), (3, "no import 3"), (None, "Give the number")):
        with pytest.raises(InputError, match=problem):
            lab.client.withdraw_values("a", number)


def test_injections_stamped_minutes_apart_share_their_scan(lab):
    give(lab, "08:28,4 08:33,6")
    assert targets(lab) == [5]


def test_discordant_injections_and_rows_that_were_left_out_get_notes(lab):
    assert give(lab, "08:30,0.01 08:30,0.03 10:30,7 12:30,9")["notes"] == []
    discordant, left_out = give(lab, "08:30,1 12:30,9 12:30,90")["notes"]
    assert "od at 2026-01-05T12:30:00.000Z differ widely" in discordant
    assert "lacks od at 2026-01-05T10:30" in left_out


@pytest.mark.parametrize("through_request", [False, True])
def test_clearing_a_day_withdraws_that_streams_values_and_frees_their_scans(lab, through_request):
    give(lab, "08:30,1 10:30,2")
    give(lab, "08:30,3")
    give(lab, "09:30,4", "tank-2")
    with open_store(lab.config) as db:
        protection = Protection(db)
        (_, first_ms), (_, kept_ms), _ = references.values(db, "a", "od")
    day = datetime.fromisoformat(at("10:30")).astimezone().date()
    if through_request:
        request = Label(instrument="a", start="2026-01-04", end=str(day), label=None, stream="tank-1")
        reply = lab.client.change(request)
    else:
        reply = lab.client.label("a", date(2026, 1, 4), day, None, "tank-1")
    assert reply["withdrawn"] == 3
    assert stored(lab) == [("tank-2", 4)]
    with open_store(lab.config) as db:
        protection.update(db)
        assert protection.is_outdated
        assert [Protection(db).covers("a", time_ms) for time_ms in (first_ms, kept_ms)] == [False, True]


def test_a_vessel_column_decides_the_stream(lab):
    rows = "08:30,TANK-1,1 08:30,tank_2,2 08:30,tank-3,3 10:30,,4"
    notes = give(lab, rows, header="time,vessel,od")["notes"]
    assert (stored(lab), len(notes)) == ([("tank-1", 1)], 3)
    give(lab, rows, None, "time,vessel,od")
    assert stored(lab) == [("tank-1", 1), ("tank-2", 2)]


def test_a_value_stays_with_its_batch(lab):
    lab.client.start_batch("a", "A", "tank-1", at("08:00"), until=at("10:32"))
    lab.client.start_batch("a", "B", "tank-1", at("10:33"))
    lab.client.start_batch("a", "C", "tank-2", at("08:00"))
    for row, problem in (("C", "of tank-2, not of tank-1"), ("B", "not running"), ("X", "while batch A")):
        with pytest.raises(InputError, match=problem):
            give(lab, f"08:30,{row},1", header="time,batch,od")
    reply = give(lab, "08:30,A,1 09:30,C,2 10:34,B,3", None, "time,batch,od")
    assert stored(lab) == [("tank-1", 1), ("tank-2", 2), ("tank-1", 3)]
    assert (reply["near_a_scan"], targets(lab)) == (2, [1, 2])


def test_two_vessels_are_never_averaged(lab):
    with pytest.raises(InputError, match="different vessels"):
        give(lab, "08:30,X,1 08:30,Y,2", header="time,batch,od")
    lab.configure()
    with pytest.raises(InputError, match="several vessels"):
        give(lab, "08:30,r1,1 08:30,r2,2", None, "time,reactor,od")


def test_a_salvage_brings_back_a_withdrawal_that_the_backup_lacks(lab):
    give(lab, "08:30,4 08:30,4 08:30,7 10:30,7")
    backup(lab.config, lab.folder / "early.db")
    lab.client.withdraw_values("a", start=at("10:00"), end=at("11:00"), stream="tank-1")
    backup(lab.config, lab.folder / "late.db")
    restore(lab.config, lab.folder / "early.db")
    give(lab, "12:30,9")
    salvage(lab.config, lab.folder / "late.db")
    assert targets(lab) == [5, 9]


def test_format_1_is_read_import_by_import():
    with closing(Database(memory=True)) as db:
        migrations.apply(db, stop_before=migrations.pending(db)[1].name)
        rows = [(1, 4, 100), (1, 6, 101), (2, 70, 101), (2, 7, 105)]
        db.conn.executemany(
            "INSERT INTO reference_values VALUES (NULL, 'a', 'od', NULL, ?, ?, ?, 'me')", rows
        )
        db.conn.executemany(
            "INSERT INTO events VALUES (NULL, 'a', ?, 'values', '{}', 'me')", [(102,), (105,)]
        )
        assert references.values(db, "a", "od") == {(None, 1): 5, (None, 2): 7}


def test_a_known_quantity_under_another_header_gets_a_note(lab):
    assert give(lab, "08:30,4")["notes"] == []
    assert give(lab, "10:30,5,1", header="time,OD,glucose")["notes"] == []
    (note,) = give(lab, "12:30,6", header="time,OD (600 nm)")["notes"]
    assert "'OD (600 nm)' is stored as a quantity of its own" in note
    assert "If it is 'od' in the same unit" in note
