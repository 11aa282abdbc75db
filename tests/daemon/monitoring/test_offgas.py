"""Off-gas figures in the daemon: calibration, warnings, totals, and models that use them. The head is emulated."""

import csv
import io
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import pytest
from gas_head import FLOW_L_MIN, SPAN, VOLUME_L, Head, outlet, room
from scripted import START, bench
from sqlite_utils import Database
from typer.testing import CliRunner

from ionnose.cli.commands import offgas as command
from ionnose.cli.main import app
from ionnose.cli.output.console import describe_result
from ionnose.daemon import audit, checks
from ionnose.daemon.config.offgas import OffGasSettings
from ionnose.daemon.dashboard.metrics import _result_samples
from ionnose.daemon.export.results import write_csv
from ionnose.daemon.monitoring.offgas_analyser import Analyser
from ionnose.daemon.retraining import retrain
from ionnose.daemon.store.batches import Batch
from ionnose.daemon.store.offgas import Calibrated, totals
from ionnose.drivers.base import Memory
from ionnose.spectra.ms.gas_calibration import calibrate
from ionnose.spectra.ms.gases import AIR

STREAMS = ["air", "tank", "other", "bottle"]
KEYS = {
    "streams.names": STREAMS,
    "streams.by": "valve",
    "reference.stream": "air",
    "offgas.flow_l_min": FLOW_L_MIN,
    "offgas.volume_l": VOLUME_L,
    "offgas.calibration_days": 1e5,
}
HEAD = Head()
VESSEL = outlet(our=40, cer=42)
DAY_MS = 86_400_000


def analyser_of(reference=AIR, seen=None, span=None, memory=None):
    made = span and Calibrated(calibrate(HEAD.scans({}), HEAD.scans(span), span, "He"), 0, "me")
    analyser = Analyser(OffGasSettings(FLOW_L_MIN, VOLUME_L), reference, made, memory or Memory())
    for gas in [reference] if seen is None else seen:
        analyser.add_reference(HEAD.scan(gas))
    return analyser


def on(stream, gas, count=1):
    return HEAD.scans(gas, count, conditions={"valve": STREAMS.index(stream)})


def at(seconds):
    return (START + timedelta(seconds=seconds)).isoformat()


@pytest.mark.parametrize("span", [None, SPAN])
@pytest.mark.parametrize("seen", [[room(0.003)] * 20, [AIR, *[SPAN] * 20], [AIR, *[{}] * 20]])
def test_neither_the_room_nor_a_bottle_on_the_reference_line_moves_co2(span, seen):
    usual, _, _ = analyser_of(span=span).analyse(HEAD.scan(VESSEL), 0)
    fractions, _, _ = analyser_of(seen=seen, span=span).analyse(HEAD.scan(VESSEL), 0)
    assert fractions == pytest.approx(usual, rel=0.001, abs=1e-6)


def test_a_reference_that_is_rich_in_co2_needs_no_span_gas():
    fractions, warning, _ = analyser_of(SPAN).analyse(HEAD.scan(VESSEL), 0)
    assert fractions["CO2"] == pytest.approx(VESSEL["CO2"], rel=0.01)
    assert warning is None


@pytest.mark.parametrize(
    ("settings", "scan", "days", "words"),
    [
        ({}, HEAD.scan(VESSEL), 0, "CO2 is not calibrated"),
        ({"reference": SPAN, "seen": [AIR]}, HEAD.scan(VESSEL), 0, "does not read like reference.gas"),
        ({"span": SPAN}, HEAD.scan(VESSEL), 31, "over 30 days old"),
        ({"span": SPAN}, HEAD.scan(VESSEL, gain=3), 0, "more than twofold"),
        ({"span": SPAN}, replace(HEAD.scan(VESSEL), unit="A"), 0, "unit has changed"),
        ({"span": SPAN, "seen": [AIR | {"O2": 0.17}]}, HEAD.scan(VESSEL), 0, "response to O2 has changed"),
        ({"span": {"CO2": 0.05, "N2": 0.95}, "seen": []}, HEAD.scan(VESSEL), 0, "O2 is not calibrated"),
    ],
)
def test_without_a_usable_calibration_the_figures_stay_and_are_flagged(settings, scan, days, words):
    fractions, warning, _ = analyser_of(**settings).analyse(scan, days * DAY_MS)
    assert fractions["CO2"] == pytest.approx(VESSEL["CO2"], rel=0.35)
    assert words in warning


def test_reference_scans_of_format_1_count_until_a_calibration():
    stored = {"reference currents": "[[1.0, 0.22, 0.015, 0.001]]"}
    assert analyser_of(seen=[], memory=Memory(stored)).analyse(HEAD.scan(VESSEL), 0).fractions
    fractions, _, _ = analyser_of(seen=[], span=SPAN, memory=Memory(stored)).analyse(HEAD.scan(VESSEL), 0)
    assert fractions["Ar"] == pytest.approx(VESSEL["Ar"], rel=0.002)


def test_the_warning_shows_everywhere_until_a_guided_calibration(tmp_path, monkeypatch):
    def calibration_finding():
        return next(finding for finding in checks.check(lab.config) if finding.subject == "offgas").detail

    with bench(tmp_path, a=None) as lab:
        lab.configure(KEYS | {"steady_scans": 1, "alarms.fast.value": "cer_mmol_l_h", "alarms.fast.above": 9})
        assert "CO2 is not calibrated" in calibration_finding()
        with lab.running():
            before = lab.measure(on("air", AIR) + on("tank", VESSEL))[-1]
            assert "but CO2 is not calibrated" in lab.client.alarms("a")[0]["detail"]
            bottles = [on("bottle", SPAN, 6), on("other", VESSEL) + on("bottle", {}, 6)]
            bar = command.progress_bar
            monkeypatch.setattr(command, "progress_bar", lambda text: lab.feed(bottles.pop()) or bar(text))
            arguments = [
                "offgas",
                "calibrate",
                str(lab.config.path),
                "--scans",
                "6",
                "--zero-stream",
                "bottle",
            ]
            done = CliRunner().invoke(app, arguments, input="CO2=5%, O2=15%, Ar=0.01\n\n\n")
            assert "CO2 = 1.149" in done.stdout, done.exception
            after = lab.measure(on("tank", VESSEL))[-1]
        with lab.running():
            restarted = lab.measure(on("air", AIR) + on("tank", VESSEL))[-1]
        assert calibration_finding() == "calibrated"
        write_csv(lab.config, "a", table := io.StringIO())
    for result in (after, restarted):
        assert result["offgas"]["cer_mmol_l_h"] == pytest.approx(42, rel=0.005)
        assert result["offgas"]["our_mmol_l_h"] == pytest.approx(40, rel=0.02)
    rows = [row for row in csv.DictReader(io.StringIO(table.getvalue())) if row["stream"] == "tank"]
    assert [bool(row["offgas_warning"]) for row in rows] == [True, False, False]
    for result, is_flagged in ((before, True), (after, False)):
        assert ("not calibrated" in describe_result(result)) == is_flagged
        assert ("offgas_warning", {}, is_flagged) in _result_samples(result | {"age_s": 0}, {})
    assert [change["change"] for change in audit.trail(lab.config)].count("calibrate") == 1
    assert len(lab.client.offgas_calibrations("a")) == 1


def test_a_script_calibrates_on_recorded_periods_while_the_daemon_is_down(tmp_path):
    def run(*words):
        return CliRunner().invoke(app, ["offgas", words[0], str(lab.config.path), *words[1:]])

    with bench(tmp_path, a=None) as lab:
        lab.configure(KEYS)
        with lab.running():
            lab.measure(on("bottle", {}, 5) + on("bottle", SPAN, 5) + on("tank", VESSEL))
        zero = ("calibrate", "--span-gas", "CO2=5%,O2=15%,Ar=1%", "--zero", at(1), at(5))
        assert "Name one with --span-stream" in str(run(*zero, "--span", at(6), at(11)).exception)
        assert "has no valid scans" in str(run(*zero, "--span", at(20), at(30)).exception)
        assert "not steady" in str(run(*zero, "--span", at(5), at(10)).exception)
        assert lab.client.offgas_calibrations("a") == []
        assert run(*zero, "--span", at(6), at(11), "--span-stream", "bottle").exit_code == 0
        assert "44 = 5e-10" in run("list").stdout
        mistyped = (*zero, "--span", at(6), at(10), "--span-gas", "CO2=7%,O2=15%,Ar=1%")
        assert "by the last calibration" in str(run(*mistyped).exception)
        assert len(lab.client.offgas_calibrations("a")) == 1
        assert run(*mistyped, "--accept-change").exit_code == 0


def test_totals_are_of_one_vessel_and_batch_and_outlast_a_restart_and_a_gap(tmp_path):
    def after(minutes, stream="tank"):
        lab.seconds += 60 * minutes - 1
        return lab.measure(on(stream, VESSEL))[0]

    with bench(tmp_path, a=None) as lab:
        lab.configure(KEYS | {f"reference.gas.{gas}": fraction for gas, fraction in SPAN.items()})
        with lab.running():
            lab.measure(on("air", SPAN))
            assert "co2_total_mmol_l" not in after(30)["offgas"]
            cer = after(60)["offgas"]["cer_mmol_l_h"]
            after(30)
            lab.client.start_batch("a", "dated back", "tank", at=at(lab.seconds - 5400))
            assert "co2_total_mmol_l" not in after(15, "other")["offgas"]
            assert after(15)["offgas"]["co2_total_mmol_l"] == pytest.approx(2 * cer)
        with lab.running():
            result = after(60)
            assert result["offgas"]["co2_total_mmol_l"] == pytest.approx(3 * cer)
            assert "offgas_warning" not in result
            result = after(120)
            assert result["offgas"]["co2_total_mmol_l"] == pytest.approx(5 * cer)
            assert result["offgas_warning"] == "the totals bridge 2.0 h without scans"
            lab.client.stop_batch("a", "tank", at=at(lab.seconds))
            lab.client.start_batch("a", "next", "tank", at=at(lab.seconds + 1800))
            assert after(60)["offgas"]["co2_total_mmol_l"] == pytest.approx(cer / 2)


def test_rates_of_format_1_are_summed_as_uncalibrated():
    body = '{"offgas": {"cer_mmol_l_h": 24, "our_mmol_l_h": 48}}'
    with closing(Database(memory=True)) as db:
        rows = [{"instrument": "a", "stream": "tank", "time_ms": DAY_MS // 24, "body": body}]
        db.table("results").insert_all(rows)
        summed = totals(db, "a", Batch("B", "tank", 0, None, False, ""), DAY_MS)
    assert list(summed.figures().values()) == [24, 48, 0, 1]


def test_totals_of_batches_that_were_entered_later_teach_a_model(tmp_path):
    def half_hours(cer, count):
        results = []
        for _ in range(count):
            lab.seconds += 1799
            results += lab.measure(on("tank", outlet(cer, cer)))
        return results

    with bench(tmp_path, a=None) as lab:
        lab.configure(KEYS | {"offgas.inputs.biomass": ["co2_total_mmol_l"]})
        with lab.running():
            lab.measure(on("air", AIR))
            rows = ["time,biomass"]
            for cer in (20, 30, 40):
                start = lab.seconds + 1
                for step, result in enumerate(half_hours(cer, 5), 1):
                    rows.append(f"{result['time']},{0.05 * cer * step + 0.01 * (-1) ** step}")
                lab.client.start_batch("a", f"B{cer}", "tank", at=at(start), until=at(lab.seconds))
            (tmp_path / "lab.csv").write_text("\n".join(rows))
            lab.client.import_values("a", tmp_path / "lab.csv", "tank")
            outcome = retrain(lab.config, "a", "biomass")
            assert outcome.outcome == "promoted"
            assert "the batch's age alone" in outcome.reason
            assert "The clock alone" in lab.client.folder.report(outcome.bundle.id).read_text("utf-8")
            assert half_hours(25, 1)[0]["status"] == "no-model"
            lab.client.start_batch("a", "new", "tank", at=at(lab.seconds + 1))
            result = half_hours(25, 4)[-1]
            assert (result["status"], result["values"]["biomass"]) == ("ok", pytest.approx(5, rel=0.02))
            assert audit.recompute(lab.config, "a", result["seq"])[0]["agrees"]
            lab.seconds += 3600
            assert "without scans" in half_hours(25, 1)[0]["quantities"]["biomass"]["reason"]
            lab.measure(on("bottle", {}, 5) + on("bottle", SPAN, 5))
            zero, span = ((at(lab.seconds - back), at(lab.seconds - back + 4)) for back in (9, 4))
            lab.client.calibrate_offgas("a", zero, span, SPAN)
            assert "only 0 values" in retrain(lab.config, "a", "biomass").reason
