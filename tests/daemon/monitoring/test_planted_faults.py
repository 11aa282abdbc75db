"""Faults that must not pass in silence, planted in an emulated head's scans and run through the pipeline."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from gas_head import FLOW_L_MIN, FLOW_MMOL_L_H, RESIDUAL, SPAN, VOLUME_L, Head, outlet

from ionnose.daemon.config.monitoring import AlarmRule, Monitoring, ReferenceSettings, StreamSettings
from ionnose.daemon.config.offgas import OffGasSettings
from ionnose.daemon.labelling.pipeline import Pipeline
from ionnose.daemon.monitoring import offgas, rule_advice
from ionnose.daemon.monitoring.monitor import BatchContext, Monitor
from ionnose.daemon.store.batches import Batch
from ionnose.daemon.store.offgas import Calibrated
from ionnose.drivers.base import Memory
from ionnose.spectra.errors import InputError
from ionnose.spectra.ms.gas_calibration import calibrate, require_agreement
from ionnose.spectra.ms.gases import AIR

STREAMS = ("air", "tank", "bottle")
HEAD = Head()
VESSEL = outlet(30, 30)
CALIBRATION = calibrate(HEAD.scans({}), HEAD.scans(SPAN), SPAN, "He")


def settings_of(alarms=None, **keys):
    return Monitoring(
        streams=StreamSettings(STREAMS, "valve"),
        reference=ReferenceSettings("air"),
        offgas=OffGasSettings(FLOW_L_MIN, VOLUME_L, **keys),
        alarms=alarms or {},
    )


class Rig:
    """A batch that runs on the tank from time zero, after five scans of air."""

    def __init__(self, is_calibrated=True, **keys):
        self.settings = settings_of(**keys)
        self.calibrated = Calibrated(CALIBRATION, 0, "me") if is_calibrated else None
        self.memory = Memory()
        self.time = datetime.fromtimestamp(0, UTC)
        self.alarms = {}
        self.restart()
        self.feed("air", HEAD.scan(AIR), 5, minutes=0)

    def restart(self):
        batches = [Batch("B", "tank", 0, None, False, "")]
        figures = offgas.OffGas(self.settings.offgas, self.settings.reference, self.memory)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(offgas.offgas, "active_calibration", lambda *_: self.calibrated)
            patch.setattr(offgas.offgas, "totals", lambda *_: None)
            patch.setattr(offgas.batches, "all_of", lambda *_: batches)
            figures.follow(None, "a")
        monitor = Monitor("a", self.settings, self.memory, self.alarms, BatchContext(batches, None))
        self.pipeline = Pipeline("a", {}, monitor, None, figures)

    def feed(self, stream, scan, count=1, minutes=6):
        for _ in range(count):
            self.time += timedelta(minutes=minutes)
            timed = replace(scan, time=self.time, conditions={"valve": STREAMS.index(stream)})
            (record,) = self.pipeline.process([timed])
            for event in record.alarms:
                self.alarms[event.alarm, event.stream] = event.detail
        self.alarms = {key: detail for key, detail in self.alarms.items() if detail}
        return record.result.message


def scaled(mass, factor, gas=VESSEL):
    scan = HEAD.scan(gas)
    scan.values[HEAD.masses.index(mass)] *= factor
    return scan


@pytest.mark.parametrize("is_calibrated", [True, False])
@pytest.mark.parametrize(
    ("scan", "alarm"),
    [
        (HEAD.scan(VESSEL, gain=0), "invalid"),
        (HEAD.scan(VESSEL, gain=np.nan), "invalid"),
        (HEAD.scan(VESSEL, gain=1e-5), "no-offgas"),
        (scaled(40, np.nan), "no-offgas"),
        (scaled(44, 0), "no-offgas"),
    ],
)
def test_a_batch_without_signal_or_figures_raises_an_alarm(is_calibrated, scan, alarm):
    rig = Rig(is_calibrated)
    rig.restart()
    assert (rig.feed("tank", scan, 5).status == "invalid") == (alarm == "invalid")
    assert list(rig.alarms) == [(alarm, "tank")]
    rig.feed("tank", HEAD.scan(VESSEL), 5)
    assert not rig.alarms


def test_a_reference_that_collapses_too_does_not_become_the_usual_signal():
    rig = Rig(is_calibrated=False)
    rig.feed("air", HEAD.scan(AIR, gain=1e-5), 25)
    assert "too little signal" in rig.feed("tank", HEAD.scan(VESSEL, gain=1e-5)).offgas_warning


@pytest.mark.parametrize(
    ("mass", "factor", "rates"),
    [
        (28, 0.02, set()),
        (28, 0.7, set()),
        (28, 1.8, set()),
        (40, 0, set()),
        (32, 3, set()),
        (32, 0, {"cer_mmol_l_h"}),
        (44, 0, {"our_mmol_l_h"}),
    ],
)
def test_an_implausible_scan_is_flagged_and_is_a_gap_in_the_totals(mass, factor, rates):
    rig = Rig()
    rig.feed("tank", HEAD.scan(VESSEL), 7)
    bad = rig.feed("tank", scaled(mass, factor))
    assert str(mass) in bad.offgas_warning
    assert bad.offgas.keys() & {"cer_mmol_l_h", "our_mmol_l_h", "rq"} == rates
    after = rig.feed("tank", HEAD.scan(VESSEL), 2).offgas
    totals = [after[name] for name in ("co2_total_mmol_l", "o2_total_mmol_l", "total_gap_h")]
    assert totals == pytest.approx([30, 30, 0.2], rel=0.02)


@pytest.mark.parametrize(
    ("inlet", "gas"),
    [
        (AIR, AIR),
        (AIR, outlet(AIR["O2"] * FLOW_MMOL_L_H, 300)),
        (AIR | {"N2": 0.73, "CO2": 0.051}, {"N2": 0.73, "Ar": 0.0093, "O2": 0.26, "CO2": 0.001}),
        ({"N2": 1.0}, {"N2": 0.9, "CO2": 0.1}),
        ({"N2": 1.0}, {"N2": 1.0}),
    ],
)
def test_idle_starved_photosynthetic_and_anaerobic_vessels_are_believed(inlet, gas):
    assert not Rig(inlet=inlet).feed("tank", HEAD.scan(gas)).offgas_warning


def test_without_argon_in_the_inlet_a_dropout_of_nitrogen_shows_in_the_signal():
    result = Rig(inlet={"N2": 1.0}).feed("tank", scaled(28, 0.1, {"N2": 0.9, "CO2": 0.1}))
    assert "cer_mmol_l_h" not in result.offgas


@pytest.mark.parametrize("useless", [None, HEAD.scan({}), HEAD.scan(AIR, gain=0), HEAD.scan(SPAN)])
def test_a_reference_that_stays_away_flags_the_figures_and_raises_an_alarm(useless):
    rig = Rig()
    assert not rig.feed("tank", HEAD.scan(VESSEL), 24, minutes=60).offgas_warning
    rig.restart()
    if useless:
        rig.feed("air", useless)
    assert "no usable scan for 24" in rig.feed("tank", HEAD.scan(VESSEL)).offgas_warning
    assert list(rig.alarms) == [("no-reference", "air")]
    rig.feed("air", HEAD.scan(AIR))
    assert not rig.alarms


def test_figures_are_flagged_while_the_drift_alarm_stands():
    rig = Rig()
    dirty = Head({mass: 4 * level for mass, level in RESIDUAL.items()})
    rig.feed("air", dirty.scan(AIR, gain=1.4), 10, minutes=0)
    assert ("drift", "air") in rig.alarms
    assert "drifted" in rig.feed("tank", dirty.scan(VESSEL, gain=1.4)).offgas_warning


@pytest.mark.parametrize(("keys", "is_raised"), [({}, True), ({"bottle_stream": "bottle"}, False)])
def test_rules_leave_the_bottles_stream_alone(keys, is_raised):
    rig = Rig(alarms={"fast": AlarmRule(value="cer_mmol_l_h", above=9)}, **keys)
    rig.feed("bottle", HEAD.scan(SPAN), 5)
    assert bool(rig.alarms) == is_raised


@pytest.mark.parametrize(
    ("entered", "last", "reference", "words"),
    [
        ({"CO2": 0.08}, CALIBRATION.sensitivities, {}, "8.00% of CO2, but by the last calibration"),
        ({"O2": 0.21}, {}, {"O2": 0.82}, "21.00% of O2, but by the reference stream"),
    ],
)
def test_a_mistyped_certificate_is_refused(entered, last, reference, words):
    wrong = {"CO2": 0.05, "O2": 0.15, "Ar": 0.01} | entered
    with pytest.raises(InputError, match=words):
        require_agreement(calibrate(HEAD.scans({}), HEAD.scans(SPAN), wrong, "He"), wrong, last, reference)
    require_agreement(CALIBRATION, SPAN, last, reference)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"value": "RQ"}, "Did you mean rq?"),
        ({"value": "cer"}, "Did you mean cer_mmol_l_h?"),
        ({"value": "biomas"}, "Did you mean biomass?"),
        ({"value": "rq", "below": 2}, "always raised"),
        ({"value": "rq", "below": 0.5}, None),
        ({"value": "ethanol"}, None),
        ({"value": "rip_ms"}, None),
        ({"value": "44"}, None),
    ],
)
def test_a_doubtful_rule_gets_advice(rule, words):
    settings = settings_of({"mine": AlarmRule(above=1, **rule)})
    doubts = list(rule_advice.doubts(settings, ["biomass", "ethanol", "144"]))
    assert [words in doubt for doubt in doubts] == ([True] if words else [])
