"""The README's examples and the tutorial, from an empty folder."""

import re
import shlex
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from lab import COMMAND, TIMEOUT_S, receive, until
from typer.testing import CliRunner

from ionnose import Client, Daemon, load_config
from ionnose.cli.main import app

ROOT = Path(__file__).parents[1]
CONFIG = Path("rehearsal.toml")


def steps(page):
    """Yield the words of each ``ionnose`` command, and ``["append", text]`` for each piece of config."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for language, block in re.findall(r"```(sh|toml)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            yield ["append", block]
        for line in block.splitlines():
            if line.startswith("ionnose "):
                yield shlex.split(line, comments=True)[1:]


def invoke(*words):
    one_job = ["--jobs", "1"] if words[0] == "train" else []
    done = CliRunner().invoke(app, [*words, *one_job], catch_exceptions=False)
    assert done.exit_code == 0, (words, done.output)
    return done.stdout


@contextmanager
def emulating(words):
    """Run the real command, with a batch in four seconds, and yield the lines that it prints for labelling."""
    *arguments, redirection, config = words
    assert (redirection, config) == (">", CONFIG.name)
    command = [COMMAND, *arguments, "--pace", "360"]
    with (
        CONFIG.open("w") as file,
        subprocess.Popen(command, stdout=file, stderr=subprocess.PIPE, text=True) as process,
    ):
        try:
            assert "simulated" in process.stderr.readline()
            # The dashboard has tests of its own, and its port may be another test's.
            CONFIG.write_text(re.sub(r"\[dashboard]\n.*\n", "", CONFIG.read_text()))
            yield (line.split() for line in process.stderr if " --from " in line)
        finally:
            process.terminate()
        assert process.wait(TIMEOUT_S) == 0


def follow(page):
    """Do what a reader does, and return what each command last printed, by its first two words."""
    printed = {}
    with ExitStack() as first_terminal, ExitStack() as second_terminal:
        for words in steps(page):
            match words:
                case ["emulate", *_]:
                    phases = first_terminal.enter_context(emulating(words))
                case ["append", text]:
                    CONFIG.write_text(CONFIG.read_text() + text)
                case ["run", config]:
                    second_terminal.close()
                    client = Client(second_terminal.enter_context(Daemon(load_config(config))).config)
                    with client.subscribe() as labels:
                        printed["run"] = receive(labels, 5)
                case ["label", config, _, "--from", _, "--to", _]:
                    printed["label"] = [invoke("label", config, *next(phases)) for _ in range(9)]
                case ["watch", _]:
                    with client.subscribe() as labels:
                        until(lambda: receive(labels, 1)[0].get("label") == "yeast")
                case ["alarm", "list", _]:
                    printed["alarm list"] = until(lambda: alarm_rows(words))  # noqa: B023
                case _:
                    printed[" ".join(words[:2])] = invoke(*words)
    return printed


def alarm_rows(words):
    return [row for row in invoke(*words).splitlines() if "contamination" in row]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ionnose.cli.priority.yield_to_daemon", lambda: None)


def test_the_examples_of_the_readme_run_from_nothing():
    printed = follow("README.md")
    assert all(label in printed["predict odours.model"] for label in ("sterile", "lactic", "yeast"))
    assert "sterile" in {result.get("label") for result in printed["run"]}


def test_the_tutorial_leads_to_a_model_an_alarm_and_a_report():
    printed = follow("docs/tutorial.md")
    assert [reply.split()[-1] for reply in printed["label"]] == ["sterile.", "lactic.", "yeast."] * 3
    assert "offgas: promoted" in printed["retrain rehearsal.toml"]
    assert printed["alarm acknowledge"] == "Acknowledged: 1.\n"
    assert "contaminated by a yeast" in Path("B-1.html").read_text(encoding="utf-8")
