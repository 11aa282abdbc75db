"""The reference trajectory, off-gas figures and drift. The batches are simulated."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from fermenting import DRY_AIR, course, seen
from ims_runs import STATES
from msgspec import UNSET
from rigs import model_for
from scripted import START, bench
from specimens import scans_of

from ionnose.daemon.monitoring.readings import Readings
from ionnose.daemon.monitoring.trajectory import BatchContext, BatchTracker, _RowReader
from ionnose.daemon.protocol.messages import label_message
from ionnose.daemon.retraining.trajectory import fit_trajectory, relearn_trajectory
from ionnose.daemon.store import batches
from ionnose.drivers.base import Memory
from ionnose.drivers.simulation import Batch, DriftTube, Quadrupole
from ionnose.spectra.ms import gases
from ionnose.spectra.recipe import ChainRecipe

WITH_REFERENCE = {"streams.names": ["air", "vessel"], "streams.by": "valve", "reference.stream": "air"}


@pytest.fixture(scope="module")
def trajectory():
    good = {f"B{seed}": course("lactic culture", seed, 60) for seed in range(6)}
    return fit_trajectory(good, ChainRecipe(), None, [])


def track(tracker, context, sample, readings=()):
    message = label_message({}, sample.scans[0], "a", "t")
    time_ms = int(sample.target * 3_600_000)
    condition, _ = tracker.track(context, sample.scans[0], time_ms, message, Readings(readings))
    return message.progress, message.deviation, message.remaining_h, condition.detail


def running(trajectory, name="b", process="lactic"):
    return BatchContext([batches.Batch(name, None, 0, None, False, "", process)], {"lactic": trajectory})


def test_a_restart_at_every_scan_changes_nothing(trajectory):
    samples = course("clostridial contamination", 20, 60)
    tracker = BatchTracker(Memory())
    steady = [track(tracker, running(trajectory), sample) for sample in samples]
    memory = Memory()
    assert [track(BatchTracker(memory), running(trajectory), sample) for sample in samples] == steady
    assert steady[10][2:] == (pytest.approx(20, abs=2), None)
    assert "channel 2 high" in next(detail for *_, detail in steady if detail)
    assert steady[-1][3].endswith("(the limits are provisional)")
    progress, *_, detail = track(BatchTracker(memory), running(trajectory, "next"), samples[0])
    assert (progress, detail) == (0, None)


def test_a_channel_that_stays_missing_raises_the_alarm_also_across_restarts(trajectory, monkeypatch):
    def read_without_one(*arguments):
        row = read(*arguments)
        row[3] = np.nan
        return row

    read = _RowReader.read
    memory = Memory()
    samples = course("lactic culture", 0, 60)
    with monkeypatch.context() as patch:
        patch.setattr(_RowReader, "read", read_without_one)
        details = [track(BatchTracker(memory), running(trajectory), sample)[3] for sample in samples[:8]]
    assert details[:2] == [None, None]
    assert f"channel {trajectory.channels[3]} has had no value since hour" in details[-1]
    assert track(BatchTracker(memory), running(trajectory), samples[8])[3] is None


def test_a_batch_is_not_compared_with_another_process(trajectory):
    sample = course("lactic culture", 20, 2)[0]
    assert track(BatchTracker(Memory()), running(trajectory, process="ale"), sample)[1] is UNSET


def test_scans_that_the_trajectory_cannot_read_raise_the_alarm(trajectory):
    sample = course("lactic culture", 20, 2)[0]
    sample = replace(sample, scans=[replace(sample.scans[0], technique="ims")])
    assert "cannot be compared" in track(BatchTracker(Memory()), running(trajectory), sample)[3]


def test_the_reading_of_a_model_with_the_same_chain_is_used(trajectory):
    first, last = course("lactic culture", 20, 2)
    readings = [(trajectory.chain, trajectory.chain.follow()(last.scans[0]))]
    shared = track(BatchTracker(Memory()), running(trajectory), first, readings)
    assert shared == track(BatchTracker(Memory()), running(trajectory), replace(last, target=0))


def test_good_batches_teach_the_running_daemon_until_they_are_no_longer_good(tmp_path):
    def now(offset_s=0):
        return (START + timedelta(seconds=lab.seconds + offset_s)).isoformat()

    with bench(tmp_path, a=None) as lab, lab.running():
        for seed in range(4):
            assert not lab.client.start_batch("a", f"B{seed}", at=now(1), process="Lactic")["has_trajectory"]
            lab.measure([sample.scans[0] for sample in course("lactic culture", seed, 60)])
            lab.client.stop_batch("a", at=now(), good=True)
            if seed == 0:
                assert "it takes 3" in relearn_trajectory(lab.config, "a")
        outcome = relearn_trajectory(lab.config, "a")
        assert (
            "for Lactic, the reference trajectory now follows 4 good batches; its limits are prov" in outcome
        )
        assert relearn_trajectory(lab.config, "a") is None
        scans = [sample.scans[0] for sample in course("yeast contamination", 9, 60)]
        lab.client.start_batch("a", "bad", at=now(1))
        assert "deviation" not in lab.measure(scans[:1])[0]
        assert lab.client.mark_batch("a", "bad", process="lactic")["has_trajectory"]
        results = lab.measure(scans[1:])
        assert results[10]["deviation"] < 1 < results[-1]["deviation"]
        assert len(results[10]["remaining_range_h"]) == 2
        assert [alarm["alarm"] for alarm in lab.client.alarms("a")] == ["deviation"]
        for name in ("B0", "B1"):
            lab.client.mark_batch("a", name, good=False)
        assert "is withdrawn: 2 good batches" in relearn_trajectory(lab.config, "a")
        assert "deviation" not in lab.measure(scans[-1:])[0]


def test_rates_against_a_worked_calculation():
    # Of 1000 mmol of air, 790 are inert. They are 80 % of the outlet, which is so 987.5 mmol:
    # 177.75 of O2 and 19.75 of CO2. Uptake is 210 − 177.75, and the quotient 19.75 / 32.25.
    rates = gases.respiration(
        {"N2": 0.78, "Ar": 0.01, "O2": 0.21}, {"N2": 0.79, "Ar": 0.01, "O2": 0.18, "CO2": 0.02}, 1000
    )
    assert rates == pytest.approx({"our_mmol_l_h": 32.25, "cer_mmol_l_h": 19.75, "rq": 0.612403})


def test_off_gas_figures_match_the_simulator(tmp_path):
    state, analyser = Batch("yeast contamination", 3).state(22), Quadrupole(3)
    air = replace(DRY_AIR, hour=state.hour)
    with bench(tmp_path, a=None) as lab:
        lab.configure(
            WITH_REFERENCE
            | {"offgas.volume_l": 2, "offgas.flow_l_min": 2 * state.air_mmol_l_h * 0.022414 / 60}
        )
        with lab.running():
            lab.measure([seen(analyser, air, conditions={"valve": 0}) for _ in range(20)])
        with lab.running():
            results = lab.measure([seen(analyser, state, conditions={"valve": 1}) for _ in range(100)])
    mean = {
        name: np.mean([result["offgas"][name] for result in results])
        for name in ("CO2", "our_mmol_l_h", "cer_mmol_l_h")
    }
    assert mean["CO2"] == pytest.approx(state.gas["CO2"] / (1 - state.gas["water"]), rel=0.02)
    assert mean["cer_mmol_l_h"] == pytest.approx(state.co2_evolution_mmol_l_h, rel=0.02)
    assert mean["our_mmol_l_h"] == pytest.approx(state.oxygen_uptake_mmol_l_h, abs=0.5)


@pytest.mark.parametrize(("correct", "status"), [(True, "ok"), (False, "unknown")])
def test_drift_is_reported_and_corrected(tmp_path, bundle, correct, status):
    tilt = np.linspace(1.6, 0.5, 30)

    def through(valve, label, count, response=1.0):
        scans = scans_of(*[label] * count, conditions={"valve": valve})
        return lab.measure([replace(scan, values=scan.values * response) for scan in scans])[-1]

    with bench(tmp_path, a=bundle) as lab:
        lab.configure(WITH_REFERENCE | {"reference.correct": correct})
        with lab.running():
            assert through(0, "air", 10)["drift"] < 0.05
            assert through(0, "air", 10, tilt)["drift"] > 0.3
            assert [alarm["alarm"] for alarm in lab.client.alarms("a")] == ["drift"]
        with lab.running():
            assert through(1, "beer", 1, tilt)["status"] == status
            lab.client.reset("a", drift=True)
            assert through(0, "air", 10, tilt)["drift"] < 0.05


def test_drift_of_an_ims_is_tracked_in_the_models_channels(tmp_path):
    tube = DriftTube(0)
    with bench(tmp_path, a=model_for("ims")) as lab:
        lab.configure(WITH_REFERENCE)
        with lab.running():
            scans = [
                replace(tube.scan(state), conditions={"valve": 0})
                for state in [STATES[2]] * 10 + [STATES[1]] * 10
            ]
            results = lab.measure(scans)
    assert results[9]["drift"] < 0.2 < results[-1]["drift"]
