import re
import socket
from importlib.metadata import entry_points

import pytest
from lab import free_port, receive, until

from ionnose import Client, Daemon, InputError, emulate, load_config, read_samples
from ionnose.daemon.demo.table import write_table

LIVE_DRIVERS = sorted(
    {entry.name for entry in entry_points(group="ionnose.drivers") if entry.value.startswith("ionnose.")}
    - {"replay"}
)


@pytest.mark.parametrize("driver", LIVE_DRIVERS)
def test_the_config_of_each_emulator_records_valid_scans(driver, tmp_path):
    path = tmp_path / "ionnose.toml"
    with emulate(driver, pace=120) as emulation:
        path.write_text(emulation.config, encoding="utf-8")
        assert load_config(path).dashboard
        path.write_text(re.sub(r"\[dashboard]\n.*\n", "", emulation.config), encoding="utf-8")
        with Daemon(load_config(path)) as daemon, Client(daemon.config).subscribe(after=0) as results:
            assert [result["status"] for result in receive(results, 3)] == ["no-model"] * 3


def test_phases_come_in_turn_on_the_port_asked_for():
    phases = []
    port = free_port()
    with emulate(
        "serial-lines", scenario="lactic culture", pace=720, port=port, on_phase=phases.append
    ) as lines:
        assert lines.keys["port"] == f"socket://127.0.0.1:{port}"
        until(lambda: len(phases) >= 3)
    assert [(phase.batch, phase.label) for phase in phases[:3]] == [
        (1, "sterile"),
        (1, "lactic"),
        (2, "sterile"),
    ]
    assert phases[0].start < phases[0].end < phases[1].start


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"driver": "replay"}, "no emulator for 'replay'. Use one of: folder, hiden"),
        ({"scenario": "mould"}, "no scenario 'mould'"),
        ({"pace": 0}, "above 0"),
        ({"pace": float("nan")}, "above 0"),
        ({"port": 70_000}, "no port 70000"),
        ({"driver": "folder", "port": 5025}, "has no port"),
        ({"model": "absent.model"}, "absent.model is not a file"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message), emulate(**{"driver": "mks", **arguments}):
        pass


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port} cannot be used"), emulate("mks", port=port):
            pass


def test_the_table_is_grouped_by_batch_and_overwrites_nothing(tmp_path):
    path = tmp_path / "odours.csv"
    count = write_table(path, seed=1)
    with pytest.raises(InputError, match="was not written"):
        write_table(path, seed=0)
    samples = read_samples(path)
    assert len(samples) == count
    assert {sample.group for sample in samples} == {str(batch) for batch in range(12, 24)}
