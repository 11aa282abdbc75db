"""Parts of the record, and the batch report, from a database that is written directly."""

import csv
import html
import io
import json
import re
from dataclasses import replace
from datetime import UTC, datetime
from importlib.resources import files

import msgspec
import openpyxl
import pytest
from lab import ionnose, write_config
from specimens import scans_of

from ionnose.daemon import export
from ionnose.daemon.config import load_config
from ionnose.daemon.export import workbook
from ionnose.daemon.export.batch_charts import CLASS_COLOURS, STATUS_COLOURS
from ionnose.daemon.export.course import BIN_COUNT, MAX_LISTED, Course, Key
from ionnose.daemon.protocol.messages import AlarmMessage, Estimate, LabelMessage
from ionnose.daemon.store import (
    alarms,
    batches,
    events,
    excerpts,
    labels,
    models,
    offgas,
    references,
    results,
    scans,
)
from ionnose.daemon.store.batches import Batch
from ionnose.daemon.store.connection import open_writer
from ionnose.daemon.store.data_folder import open_store
from ionnose.daemon.times import format_ms, to_ms
from ionnose.drivers.files import read_samples
from ionnose.models.bundle import Bundle
from ionnose.spectra.errors import InputError

START_MS = to_ms(datetime(2026, 1, 5, 12, tzinfo=UTC))
NAME = "=Würze <b>1"
NOTE = "=1+1 <script>\x07"


def at(minute):
    return START_MS + 60_000 * minute


def message(time_ms, seq, stream="tank", **fields):
    plain = {"status": "ok", "reason": None, "label": "air", "confidence": 1.0, "model": None}
    return LabelMessage(
        seq=seq,
        time=format_ms(time_ms),
        instrument="a",
        stream=stream,
        probabilities={},
        features={},
        **plain | fields,
    )


@pytest.fixture
def config(tmp_path, bundle):
    """An hour of two streams. The tank's batch was dated back to minutes 10 to 50, and lacks 31 to 39."""
    (tmp_path / "data").mkdir()
    db = open_writer(tmp_path / "data" / "ionnose.db")
    with db.atomic():
        times = [
            (minute, stream) for minute in range(60) for stream in ("tank", "other") if not 30 < minute < 40
        ]
        for seq, ((minute, stream), scan) in enumerate(zip(times, scans_of(*["air"] * 102), strict=True), 1):
            status, reason = ("unknown", "beyond the range") if minute == 45 else ("ok", None)
            result = message(
                at(minute),
                seq,
                stream,
                model=bundle.id,
                state="lag" if minute < 20 else "growth",
                values={"ethanol": minute},
                quantities={"ethanol": Estimate(status, reason, (minute - 1, minute + 1), "abc")},
                offgas={"cer_mmol_l_h": 6.0, "our_mmol_l_h": 3.0},
            )
            (scan_id,) = scans.add(db, [("a", scans.pack(replace(scan, stream=stream), at(minute)))])
            results.add(
                db, [results.row(result, msgspec.json.encode(result), at(minute), (scan_id, None, 0))], 1
            )
        batches.put(db, "a", Batch(NAME, "tank", at(10), at(50), False, NOTE))
        batches.put(db, "a", Batch("golden", "other", at(0), at(59), True, ""))
        references.add(db, "a", "tank", [("ethanol", at(45), 47.5), ("ethanol", at(5), 777)], "ann")
        references.add(db, "a", "other", [("ethanol", at(45), 888)], "ann")
        for number, (stream, text) in enumerate([("tank", "=antifoam <b>1"), ("other", "elsewhere")]):
            note = {"id": number, "time_ms": at(25), "stream": stream, "text": text}
            events.add(db, "a", at(25), "note", json.dumps(note), "cy")
        models.adopt_configured(db, "a", bundle)
        for minute, stream, alarm, event, detail in [
            (1, "tank", "earlier", "raised", None),
            (2, "tank", "earlier", "cleared", None),
            (3, "tank", "foam", "raised", "too high"),
            (20, "other", "elsewhere", "raised", None),
            (55, "tank", "foam", "acknowledged", "by bob"),
        ]:
            fields = {"stream": stream, "alarm": alarm, "event": event, "detail": detail}
            alarms.add(db, AlarmMessage(time=format_ms(at(minute)), instrument="a", **fields))
    db.close()
    return load_config(write_config(tmp_path, a={"driver": "folder", "path": "."}))


def written(write, config, **options):
    write(config, "a", output := io.StringIO(), **options)
    return output.getvalue()


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def test_every_format_holds_a_batch_by_its_stream_and_both_its_ends(config, monkeypatch):
    monkeypatch.setattr(excerpts, "_ROWS_PER_PAGE", 7)
    expected = [format_ms(at(minute)) for minute in [*range(10, 31), *range(40, 51)]]
    rows = list(csv.DictReader(written(export.write_csv, config, batch=NAME).splitlines()))
    assert [(row["time"], row["batch"]) for row in rows] == [(time, f"'{NAME}") for time in expected]
    lines = written(export.write_jsonl, config, batch=NAME).splitlines()
    assert [json.loads(line)["time"] for line in lines] == expected
    rows = list(csv.DictReader(written(export.write_table, config, batch=NAME).splitlines()))
    assert [(row["sample"].split()[-1], row["stream"]) for row in rows] == [
        (time, "tank") for time in expected
    ]
    assert written(export.write_mzml, config, batch=NAME).count("<spectrum ") == len(expected)
    for table in (export.results_table(config, "a", batch=NAME), export.scans_table(config, "a", batch=NAME)):
        assert [format_ms(to_ms(time)) for time in table["time"]] == expected
        assert {len(column) for column in table.values()} == {len(expected)}
        assert set(table["batch"]) == {NAME}


def test_conditions_narrow_each_other_and_a_date_includes_its_day(config):
    def count(**part):
        return len(export.results_table(config, "a", **part)["time"])

    day = datetime.fromtimestamp(at(59) / 1000, UTC).astimezone().date()
    assert count(end=day) == count(end=str(day)) == 102
    assert count(start=format_ms(at(1)), end=format_ms(at(2))) == 4
    assert count(stream="other") == 51
    assert count(batch=NAME, start=format_ms(at(49))) == 2


@pytest.mark.parametrize(
    ("part", "complaint"),
    [
        ({"batch": "B9"}, "no batch 'B9'"),
        ({"stream": "tnak"}, "no stream 'tnak'"),
        ({"batch": NAME, "stream": "other"}, "did not run on"),
        ({"batch": NAME, "start": "2026-02-01"}, "outside that period"),
        ({"start": "2026-02-01", "end": "2026-01-01"}, "Swap"),
        ({"end": "soon"}, "--to"),
    ],
)
def test_a_part_that_cannot_exist_is_refused(config, part, complaint):
    with pytest.raises(InputError, match=complaint):
        written(export.write_csv, config, **part)


def test_a_table_that_names_streams_is_read_as_samples(config, tmp_path):
    (tmp_path / "t.csv").write_text(written(export.write_table, config), encoding="utf-8")
    samples = read_samples(tmp_path / "t.csv")
    assert len(samples) == 102
    assert next(iter(samples[0].scans)).values.tolist() == scans_of("air")[0].values.tolist()


def test_a_workbook_keeps_text_as_text_and_goes_on_past_a_full_sheet(config, monkeypatch):
    monkeypatch.setattr(workbook, "_MAX_ROWS", 21)
    export.write_xlsx(config, "a", output := io.BytesIO(), batch=NAME)
    book = openpyxl.load_workbook(output)
    assert [book[name].max_row for name in ("results", "results 2", "batches", "notes")] == [21, 13, 2, 2]
    assert book["results"]["B2"].value.replace(tzinfo=UTC) == datetime(2026, 1, 5, 12, 10, tzinfo=UTC)
    cells = [book["results"]["E2"], book["batches"]["F2"]]
    assert [(cell.value, cell.data_type) for cell in cells] == [(NAME, "s"), ("=1+1 <script>\ufffd", "s")]


def test_the_report_holds_its_own_batch_with_every_flag(config, bundle):
    page = export.render_batch_report(config, "a", NAME)
    assert not re.search(r"<script|<b>1|(src|href)=\"(?!data:)", page)
    text = text_of(page)
    for expected in [
        f"Batch {NAME}",
        "32 ok",
        "age (min)",
        "m/z ",
        "15.00 =antifoam <b>1 cy",
        "good batches golden",
        "10.00 growth 30 min",
        "CO₂ made 4 mmol/L",
        "ethanol 47.5 45 unknown: beyond the range 44 to 46 missed -2.5",
        "foam (warning) too high still active 2026-01-05 12:55:00 by bob",
        "12:30:00 20.00 2026-01-05 12:40:00 10 min",
        f"{bundle.id} , lda",
    ]:
        assert expected in text
    assert not re.search(r"earlier|elsewhere| 777 | 888 ", text)


def test_a_class_has_the_colour_that_the_dashboard_gives_it(config):
    script = (files("ionnose.daemon.dashboard") / "static" / "colours.js").read_text("utf-8")
    palette = json.loads(re.search(r"PALETTE = (.*);", script)[1])
    assert list(CLASS_COLOURS) == palette
    assert f'["unknown", {{ fill: "{STATUS_COLOURS["unknown"]}"' in script
    assert not set(palette) & set(STATUS_COLOURS.values())
    db = open_writer(config.data_dir / "ionnose.db")
    with db.atomic():
        for minute, label in enumerate(["sterile", "lag", "growth"]):
            labels.add(db, "a", at(minute), at(minute), label, "ann", "tank")
    db.close()
    page = export.render_batch_report(config, "a", NAME)
    assert f'{palette[1]}"></i>lag' in page
    assert f'{palette[2]}"></i>growth' in page


def test_an_empty_export_says_so(config):
    assert "is empty" in ionnose("export", config.path, "--from", "2026-02-01").stderr


def test_a_running_batch_with_no_results_is_one_gap(config):
    db = open_writer(config.data_dir / "ionnose.db")
    with db.atomic():
        batches.put(db, "a", Batch("new", "tank", at(100), None, False, ""))
    db.close()
    text = text_of(export.render_batch_report(config, "a", "new"))
    assert "still running" in text
    assert "Results none" in text
    assert "Gaps 1" in text


def test_the_report_sums_as_the_daemon_does(config, monkeypatch):
    monkeypatch.setattr(excerpts, "_ROWS_PER_PAGE", 7)
    with open_store(config) as db:
        batch = batches.all_of(db, "a")[1]
        stored = excerpts.results_by_time(db, excerpts.Excerpt.of_batch("a", batch))
        course = Course(batch, batch.stop_ms, 120_000, stored)
        assert course.totals == offgas.totals(db, "a", batch, 120_000)
    assert course.totals.total_gap_h == pytest.approx(1 / 6)


def course_of(messages):
    stored = [excerpts.StoredResult(1, ms, "tank", msgspec.json.encode(each), False) for ms, each in messages]
    return Course(Batch("B", "tank", 0, None, False, ""), stored[-1].time_ms, 1, stored)


def test_a_long_course_stays_small_and_keeps_a_spike():
    course = course_of(
        (1000 * n, message(n, n + 1, state="ab"[n % 2], values={"x": 9.0 * (n == 1234)})) for n in range(3000)
    )
    extremes = course.figures[Key("value", "x"), True].by_bin
    assert (len(extremes), max(high for _, high in extremes.values())) == (BIN_COUNT, 9)
    assert (len(course.phases.listed), course.phases.count, course.gaps) == (MAX_LISTED, 3000, [])


def test_other_vessels_turns_are_no_gaps_but_an_outage_is():
    turns = [turn for turn in range(20) if not 10 <= turn < 15]
    times = [(600_000 * turn + 1000 * n, 100 * turn + n + 1) for turn in turns for n in range(10)]
    assert course_of((ms, message(ms, seq)) for ms, seq in times).gaps == [(5_409_000, 9_000_000)]


def test_the_commands_write_whole_files_and_spare_the_record(config, tmp_path, bundle):
    assert (
        "is empty" not in ionnose("export", config.path, "--batch", NAME, "--out", tmp_path / "b.xlsx").stderr
    )
    assert openpyxl.load_workbook(tmp_path / "b.xlsx")["results"].max_row == 33
    ionnose("model", "export", config.path, "--out", tmp_path / "m.model")
    assert Bundle.load(tmp_path / "m.model").id == bundle.id
    for out in (tmp_path / "m.model", config.data_dir / "ionnose.db"):
        before = out.read_bytes()
        name = "B9" if out.suffix == ".model" else NAME
        ionnose("batch", "report", config.path, name, "--out", out, code=2)
        assert out.read_bytes() == before
    assert not list(tmp_path.glob(".*partial"))
