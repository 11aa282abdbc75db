import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from ionnose.cli.main import app


def groups(command, *words):
    if hasattr(command, "commands"):
        yield pytest.param(command, words, id=" ".join(("ionnose", *words)))
        for name, child in command.commands.items():
            yield from groups(child, *words, name)


@pytest.mark.parametrize(("group", "words"), list(groups(get_command(app))))
def test_each_command_is_listed_with_a_whole_sentence(group, words):
    # Lines may break after a hyphen, so spaces are left out of the comparison.
    listing = "".join(CliRunner().invoke(app, [*words, "--help"]).stdout.split())
    for name, command in group.commands.items():
        sentence = " ".join(command.help.split()).split(". ")[0].removesuffix(".")
        assert f"{name}{sentence}.".replace(" ", "") in listing


def test_the_commands_are_in_sections_and_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ionnose.cli.main", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Try it with no instrument:\n  demo " in done.stdout
    assert "Commands:" not in done.stdout
    assert {line.split()[-1] for line in done.stderr.splitlines()}.isdisjoint({"numpy", "zmq", "sklearn"})
