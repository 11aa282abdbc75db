import jsonschema
import msgspec
import pytest
import specimens
from lab import ionnose, ionnose_json, receive, running, write_config

from ionnose.daemon.protocol.messages import json_schema
from ionnose.models.training import train


def quantity_model(name, rows):
    return train(rows, msgspec.structs.replace(specimens.QUICK, method="pls", quantity=name), validate=False)


def test_a_classifier_and_two_quantities_run_at_once(tmp_path, bundle):
    bundle.save(tmp_path / "c")
    for name in ("beer", "ale"):
        quantity_model(name, specimens.blends()).save(tmp_path / name)
    specimens.write_table(tmp_path / "t.csv", specimens.samples(each=1, labels=["beer"]))
    keys = {"driver": "replay", "path": "t.csv"}
    assert (
        "two models of one quantity"
        in ionnose("check", write_config(tmp_path, a=keys | {"model": ["ale", "ale"]}), code=2).stderr
    )
    with (
        running(write_config(tmp_path, a=keys | {"model": ["beer", "c", "ale"]})) as (_, client),
        client.subscribe(after=0) as labels,
    ):
        (message,) = receive(labels, 1)
    jsonschema.validate(message, json_schema())
    assert (message["label"], message["model"]) == ("beer", bundle.id)
    assert message["values"] == pytest.approx({"beer": 100, "ale": 100}, abs=10)
    low, high = message["quantities"]["ale"]["interval"]
    assert low < message["values"]["ale"] < high


def test_reference_values_are_imported_and_learned_from(tmp_path):
    rows = specimens.blends()
    specimens.write_table(tmp_path / "t.csv", rows)
    config = write_config(tmp_path, a={"driver": "replay", "path": "t.csv", "rate": 200})
    with running(config) as (_, client), client.subscribe(after=0) as labels:
        times = [message["time"] for message in receive(labels, len(rows))]
    (tmp_path / "hplc.csv").write_text("Time;ethanol\n2001-01-01 10:00;1\n")
    assert "within ten minutes" in ionnose("label", config, "--values", tmp_path / "hplc.csv", code=2).stderr
    lines = [
        f"{time};{row.target:.2f}".replace(".", ",").replace(",", ".", 1)
        for time, row in zip(times, rows, strict=True)
    ]
    (tmp_path / "hplc.csv").write_text("\n".join(["Time;ethanol", *lines[::2]]))
    assert ionnose_json("label", config, "--values", tmp_path / "hplc.csv")[0]["near_a_scan"] == 20
    classifier, ethanol = ionnose_json("retrain", config)
    assert (classifier["outcome"], ethanol["outcome"], ethanol["quantity"]) == (
        "nothing-new",
        "promoted",
        "ethanol",
    )
    assert client.folder.report(ethanol["model"]).exists()
    with running(config) as (_, client), client.subscribe(after=len(rows)) as labels:
        assert [m["values"]["ethanol"] for m in receive(labels, len(rows))] == pytest.approx(
            [r.target for r in rows], abs=12
        )
    assert "no model" in ionnose("model", "rollback", config, "--quantity", "ethanol").stdout
