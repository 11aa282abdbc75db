"""The reference trajectory, off-gas figures and drift. The batches are simulated."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from fermenting import DRY_AIR, course, seen
from ims_runs import STATES
from rigs import model_for
from scripted import START, bench
from specimens import scans_of

from ionnose.daemon.retraining.trajectory import fit_trajectory, relearn_trajectory
from ionnose.drivers.simulation import Batch, DriftTube, Quadrupole
from ionnose.spectra.ms import gases
from ionnose.spectra.recipe import ChainRecipe

WITH_REFERENCE = {"streams.names": ["air", "vessel"], "streams.by": "valve", "reference.stream": "air"}


@pytest.fixture(scope="module")
def trajectory():
    return fit_trajectory([course("lactic culture", seed) for seed in range(8)], ChainRecipe(), None, [])


def followed(trajectory, samples):
    locate = trajectory.follow()
    return [locate(sample.scans[0], sample.target) for sample in samples]


@pytest.mark.parametrize("pace", [1.0, 0.6])
def test_a_slower_batch_is_not_a_faulty_one(trajectory, pace):
    positions = followed(trajectory, course("lactic culture", 20, pace=pace))
    assert max(position.deviation for position in positions) < 1
    assert positions[0].progress < 0.1 < 0.4 < positions[72].progress < 0.65 < 0.85 < positions[-1].progress


def test_a_contaminated_batch_leaves_the_course_at_the_contaminant(trajectory):
    positions = followed(trajectory, course("clostridial contamination", 20))
    assert max(position.deviation for position in positions[:48]) < 1 < positions[-1].deviation
    assert positions[-1].channel in ("1", "2")


def test_good_batches_teach_the_running_daemon(tmp_path):
    with bench(tmp_path, a=None) as lab, lab.running():
        for seed in range(4):
            lab.client.start_batch(
                "a", f"B{seed}", at=(START + timedelta(seconds=lab.seconds + 1)).isoformat()
            )
            lab.measure([sample.scans[0] for sample in course("lactic culture", seed, 100)])
            lab.client.stop_batch("a", at=(START + timedelta(seconds=lab.seconds)).isoformat(), good=True)
            if seed == 0:
                assert "it takes 3" in relearn_trajectory(lab.config, "a")
        assert "follows 4 good batches" in relearn_trajectory(lab.config, "a")
        assert relearn_trajectory(lab.config, "a") is None
        lab.client.start_batch("a", "bad", at=(START + timedelta(seconds=lab.seconds + 1)).isoformat())
        results = lab.measure([sample.scans[0] for sample in course("yeast contamination", 9, 100)])
        assert results[20]["deviation"] < 1 < results[-1]["deviation"]
        assert [alarm["alarm"] for alarm in lab.client.alarms("a")] == ["deviation"]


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
