import csv
import io
from dataclasses import replace

import msgspec
import numpy as np
import pytest
import specimens
from lab import ionnose, receive, write_config
from scripted import bench

from ionnose.daemon.client import Client
from ionnose.daemon.config import load_config
from ionnose.daemon.dashboard.metrics import _result_samples
from ionnose.daemon.export import write_csv
from ionnose.daemon.monitoring.lab_agreement import Comparison, has_gone_off
from ionnose.daemon.service import Daemon
from ionnose.models.training import train

RECIPE = msgspec.structs.replace(specimens.QUICK, method="pls", select="none", quantity="beer")


def is_off(errors, unknown=()):
    return has_gone_off([Comparison(at, error, 1, at not in unknown) for at, error in enumerate(errors)])


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([0, 0, 900], False),
        ([0, 1.5, 900, -900], False),
        ([3, 0, -3, 0, 3], True),
        ([3, 0, 0, 3, 0, 3], False),
        ([1.1] * 5, False),
        ([1.1, 0, 1.1, 1.1, 0, 1.1, 1.1, 1.1], True),
        ([3, 3, 3, 0, 0], True),
        ([3, 3, 3, 0, 0, 0], False),
        ([3] * 8 + [0, 0, 0, 900], False),
    ],
)
def test_a_model_is_off_on_lasting_evidence_only(errors, expected):
    assert is_off(errors) == expected


def test_an_unknown_value_shows_no_recovery():
    assert is_off([3, 3, 3, 0, 0, 0], unknown={4})


def test_a_sound_model_seldom_raises_the_alarm_despite_a_typing_error():
    errors = np.random.default_rng(0).normal(0, 1 / 1.645, (300, 30))
    errors[:, 10] = 900
    assert sum(any(is_off(row[:end]) for end in range(3, 31)) for row in errors) <= 3


@pytest.fixture(scope="module")
def model():
    return train(specimens.blends(), RECIPE, validate=False)


def write_values(path, messages, offset):
    rows = [f"{message['time']},{message['values']['beer'] + offset}" for message in messages]
    path.write_text("\n".join(["time,Beer", *rows]))
    return path


def test_the_alarm_follows_the_values_and_the_model(tmp_path, model):
    def standing():
        return [alarm["alarm"] for alarm in lab.client.alarms("a") if alarm["standing"]]

    table = tmp_path / "hplc.csv"
    with bench(tmp_path, a=model) as lab:
        with lab.running(), lab.client.subscribe("a", after=0, kind="alarm") as events:
            results = lab.measure([row.scans[0] for row in specimens.blends()[10:20]])
            (agreement,) = lab.client.import_values("a", write_values(table, results[:3], 50))["agreement"]
            assert (agreement["bias"], agreement["rmse"]) == pytest.approx((-50, 50))
            assert (agreement["samples"], agreement["within_interval"], agreement["off"]) == (3, 0, True)
            assert "bias -50" in receive(events, 1)[0]["detail"]
        with lab.running():
            lab.measure(specimens.scans_of("air"))
            assert standing() == ["lab-disagrees"]
            lab.client.import_values("a", write_values(table, results[3:6], 0))
            assert standing() == []
        lab.client.withdraw_values("a", 2)
        assert standing() == ["lab-disagrees"]
        lab.models["a"] = train(specimens.blends(seed=1), RECIPE, validate=False)
        lab.configure()
        with lab.running():
            assert standing() == []
            assert lab.client.compare_values("a") == []
            lab.client.rollback("a", "beer")
            assert standing() == ["lab-disagrees"]


def test_the_commands_show_the_error_and_withdraw_an_import(tmp_path, model):
    model.save(tmp_path / "beer.model")
    specimens.write_table(tmp_path / "t.csv", specimens.blends()[10:14])
    path = write_config(tmp_path, a={"driver": "replay", "path": "t.csv", "rate": 50, "model": "beer.model"})
    config = load_config(path)
    with Daemon(config), Client(config).subscribe(after=0) as labels:
        table = write_values(tmp_path / "hplc.csv", receive(labels, 4), 50)
    assert "This is import 1" in ionnose("values", "import", path, table).stdout
    assert "beer has gone off" in ionnose("values", "compare", path).stdout
    assert "4 values of a are withdrawn" in ionnose("values", "withdraw", path, 1).stdout
    assert ionnose("values", "list", path).stdout.split()[-3:] == ["0", "0", "4"]


def test_a_quantity_keeps_its_own_status_in_the_export_and_the_metrics(tmp_path, bundle):
    narrow = [replace(row, label=None) for row in specimens.blends()[:12]]
    with bench(tmp_path, a=bundle) as lab, lab.running():
        lab.client.promote("a", train(narrow, RECIPE, validate=False))
        (result,) = lab.measure(specimens.scans_of("beer"))
        write_csv(lab.config, "a", text := io.StringIO())
    (row,) = csv.DictReader(io.StringIO(text.getvalue()))
    assert (row["status"], row["status beer"]) == ("ok", "unknown")
    assert float(row["low beer"]) < float(row["value beer"]) < float(row["high beer"])
    samples = _result_samples(result | {"age_s": 0}, {})
    statuses = {name: labels["status"] for name, labels, value in samples if "status" in labels and value}
    assert statuses == {"result_status": "ok", "value_status": "unknown"}
