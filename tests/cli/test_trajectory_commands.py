"""``ionnose trajectory``, on made-up batches."""

import json

import numpy as np
from typer.testing import CliRunner

from ionnose.cli.main import app


def write_table(path, leaks_by_batch):
    random = np.random.default_rng(0)
    lines = ["batch,hours,co2,oxygen"]
    for hours in range(30):
        for name, leak in leaks_by_batch.items():
            co2, oxygen = random.normal((hours / 6, 21 - hours / 10 + leak * (hours >= 15)), 0.02)
            lines.append(f"{name},{hours},{co2},{oxygen}")
    path.write_text("\n".join(lines) + "\n")


def run(command):
    return CliRunner().invoke(app, ["trajectory", *command.split()], catch_exceptions=False).stdout


def test_a_table_is_learned_checked_in_its_own_order_and_drawn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "good.csv", dict.fromkeys("abcd", 0))
    write_table(tmp_path / "new.csv", {"fine": 0, "leaky": 8})
    assert "provisional" in run("learn good.csv --out t")
    rows = [json.loads(line) for line in run("check t new.csv --json").splitlines()]
    assert [(row["batch"], row["hours"]) for row in rows[:3]] == [("fine", 0), ("leaky", 0), ("fine", 1)]
    assert [(row["batch"], row["hours"]) for row in rows if row["alarm"]] == [
        ("leaky", h) for h in range(15, 30)
    ]
    assert "oxygen high since hour 15" in run("check t new.csv --plot p.svg")
    assert "leaky: oxygen high" in (tmp_path / "p.svg").read_text()


def test_values_that_vanish_are_not_passed_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "good.csv", dict.fromkeys("abcd", 0))
    run("learn good.csv --out t")
    lines = ["batch,hours,co2,oxygen"]
    for hours in range(30):
        co2, oxygen = hours / 6, 21 - hours / 10
        lines.append(f"blank,{hours},{co2},{oxygen}" if hours < 20 else f"blank,{hours},,")
        lines.append(f"lame,{hours},{co2},{oxygen if hours < 20 else ''}")
    (tmp_path / "new.csv").write_text("\n".join(lines) + "\n")
    output = CliRunner().invoke(app, ["trajectory", "check", "t", "new.csv"]).output
    assert "it has no values after hour 19" in output
    assert "batch blank has no values from hour 20 to 29" in output
    assert "the last rows of batch lame lack" in output
