"""A program or a shell script that was written for a release keeps working."""

import inspect
from enum import Enum
from inspect import Parameter
from pathlib import Path
from pkgutil import resolve_name
from typing import get_type_hints

import pytest
import specimens
from ims_runs import gc_samples
from typer.main import get_command

from ionnose.cli.main import app
from ionnose.spectra.peak_table import find_peaks

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD, Parameter.VAR_POSITIONAL)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def released(file):
    lines = Path(__file__).with_name(file).read_text(encoding="utf-8").splitlines()
    return [line for line in lines if not line.startswith("#")]


def resolve(name):
    """Follow ``module:Class.member``. A field on the way stands for its declared type."""
    module, _, path = name.partition(":")
    found = resolve_name(f"ionnose.{module}")
    for part in path.split("."):
        found = getattr(found, part) if hasattr(found, part) else get_type_hints(found)[part]
    return found


def parse_parameters(text):
    return inspect.signature(eval(f"lambda {text}: None")).parameters


def breaks(old, new):
    """Return the names of the parameters through which a call that suited ``old`` could fail or change."""
    broken = set()
    for position, was in enumerate(old.values()):
        now = new.get(was.name)
        if now is None:
            broken.add(was.name)
            continue
        is_freed = was.kind is Parameter.KEYWORD_ONLY and now.kind is Parameter.POSITIONAL_OR_KEYWORD
        if now.kind is not was.kind and not is_freed:
            broken.add(was.name)
        if was.kind in POSITIONAL and list(new).index(was.name) != position:
            broken.add(was.name)
        if was.default is ... and now.default is Parameter.empty:
            broken.add(was.name)
        if was.default not in (..., Parameter.empty) and now.default != was.default:
            broken.add(was.name)
    added = [now for now in new.values() if now.name not in old and now.kind not in VARIADIC]
    return broken | {now.name for now in added if now.default is Parameter.empty}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a, b=1, *, c=None", ""),
        ("a=0, b=1, d=2, c=(), *, e=3, **more", ""),
        ("x, b=1, *, c=None", "ax"),
        ("a, d=0, b=1, *, c=None", "b"),
        ("a, *, b=1, c=None", "b"),
        ("a, b=2, *, c=None", "b"),
        ("a, b=1, *, c", "c"),
        ("a, b=1", "c"),
        ("a, b=1, *, c=None, d", "d"),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, broken):
    assert breaks(parse_parameters("a, b=1, *, c=..."), parse_parameters(new)) == set(broken)


@pytest.mark.parametrize("line", released("released_names.txt"), ids=lambda line: line.partition("(")[0])
def test_a_released_name_is_where_it_was_and_takes_the_same_arguments(line):
    name, is_callable, parameters = line.partition("(")
    found = resolve(name)
    if is_callable:
        old = parse_parameters(parameters.removesuffix(")"))
        assert breaks(old, inspect.signature(found).parameters) == set()


def test_results_have_the_attributes_that_the_released_manual_used(bundle):
    prediction = bundle.model.predict(specimens.samples()[0])
    assert (prediction.status, prediction.label) == ("ok", "air")
    assert 0 < prediction.confidence <= 1
    assert bundle.training.validation is None
    assert bundle.recipe.seed == specimens.QUICK.seed
    assert find_peaks(gc_samples(each=1)[0].scans).rows


def usage(command):
    """Return a command's arguments and options, written as in ``released_commands.txt``."""
    words = []
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            forms = [parameter.name.upper()]
        elif parameter.is_flag:
            forms = [*parameter.opts, *parameter.secondary_opts]
        else:
            values = type(parameter.default) if isinstance(parameter.default, Enum) else ["VALUE"]
            forms = [f"{flag}={value}" for flag in parameter.opts for value in values]
        if parameter.nargs == -1 or parameter.multiple:
            forms = [f"{form}..." for form in forms]
        words += forms if parameter.required else [f"[{form}]" for form in forms]
    return words


def accepts(now, was):
    """What was required may have become optional, and what came once may come several times."""
    core = was.strip("[].")
    forms = [f"[{core}...]"]
    if "..." not in was:
        forms.append(f"[{core}]")
    if not was.startswith("["):
        forms += [was, f"{core}..."]
    return now in forms


@pytest.fixture(scope="module")
def root_command():
    return get_command(app)


@pytest.mark.parametrize("line", released("released_commands.txt"), ids=lambda line: line.partition(":")[0])
def test_a_released_command_takes_the_same_arguments_and_options(root_command, line):
    path, _, words = line.partition(":")
    command = root_command
    for name in path.split()[1:]:
        command = command.commands[name]
    old = words.split()
    new = usage(command)

    assert [was for was in old if not any(accepts(now, was) for now in new)] == []
    newly_required = [now for now in new if not now.startswith("[") and now.rstrip(".") not in words]
    assert newly_required == []
    old_arguments = [word.strip("[].") for word in old if "--" not in word]
    new_arguments = [word.strip("[].") for word in new if "--" not in word]
    assert new_arguments[: len(old_arguments)] == old_arguments
