import threading
from dataclasses import replace
from types import SimpleNamespace

import jsonschema
import pytest
import specimens
from scripted import bench
from typer.testing import CliRunner

from ionnose.cli.main import app
from ionnose.daemon.labelling import shadow
from ionnose.daemon.protocol.messages import json_schema
from ionnose.models.inference.prediction import Prediction
from ionnose.models.training import train
from ionnose.spectra.errors import InputError

AIR = Prediction("ok", label="air")


@pytest.fixture
def ample_time(monkeypatch):
    monkeypatch.setattr(shadow, "_BURST_S", 100)
    monkeypatch.setattr(shadow, "_MAX_WAIT_S", 100)


def candidate(labeller):
    return shadow.Shadow(
        SimpleNamespace(id="c", model=SimpleNamespace(quantity=None, follow=lambda: labeller))
    )


@pytest.mark.usefixtures("ample_time")
def test_a_candidate_changes_nothing_survives_a_restart_and_ends_with_its_promotion(tmp_path, bundle):
    renamed = [replace(row, label=row.label.replace("beer", "ale")) for row in specimens.samples(each=20)]
    other = train(renamed, specimens.QUICK, validate=False)
    air, beer, _ = (row.scans[0] for row in specimens.samples(each=1))
    with bench(tmp_path, a=bundle) as lab:
        with lab.running():
            (before,) = lab.measure([beer])
            lab.client.start_shadow("a", other)
            (during,) = lab.measure([beer])
        with lab.running():
            lab.measure([beer, air, beer])
            assert [line["shadow"] for line in lab.client.history("a")] == [False, True]
            lab.client.promote("a", other.id)
            assert "shadow" not in lab.measure([beer])[0]
        with pytest.raises(InputError, match="already active"):
            lab.client.start_shadow("a", other.id)
        with pytest.raises(InputError, match="runs no candidate"):
            lab.client.stop_shadow("a")
        (report,) = lab.client.shadows("a")
        shown = CliRunner().invoke(app, ["model", "shadow", "show", str(lab.config.path)]).stdout
    jsonschema.validate(during, json_schema())
    assert {key for key in during if during[key] != before.get(key)} == {"seq", "time", "shadow"}
    periods = [(p["scans"], p["active"]["label"], p["candidate"]["label"]) for p in report["disagreements"]]
    assert periods == [(2, "beer", "ale"), (1, "beer", "ale")]
    assert f"{other.id} (ended) disagreed on 3 of 4 scans" in shown


@pytest.mark.usefixtures("ample_time")
def test_a_candidate_that_fails_is_invalid():
    (result,) = candidate(lambda scan: 1 / 0).compare(specimens.scans_of("air"), [AIR])
    assert (result.status, result.agrees) == ("invalid", False)


def test_a_candidate_that_hangs_is_skipped_and_not_called_again():
    release = threading.Event()
    calls = []
    hanging = candidate(lambda scan: calls.append(scan) or release.wait())
    results = [hanging.compare(specimens.scans_of("air"), [AIR])[0] for _ in range(3)]
    assert len(calls) <= 1
    release.set()
    assert {(result.status, result.agrees) for result in results} == {("skipped", None)}


@pytest.mark.usefixtures("ample_time")
@pytest.mark.parametrize(("value", "agrees"), [(6.5, True), (7.5, False)])
def test_values_agree_within_an_interval(value, agrees):
    estimate = Prediction("ok", value=value, interval=(value - 1, value + 1))
    active = Prediction("ok", value=5, interval=(3, 7))
    assert candidate(lambda scan: estimate).compare(specimens.scans_of("air"), [active])[0].agrees is agrees
