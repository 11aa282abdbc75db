"""Write the reference in python.md from the code's signatures and docstrings. Run it with ``make docs``.

Signatures are read from the source, so that type aliases keep their names and the page is the same everywhere.
"""

import ast
import inspect
import re
from itertools import pairwise
from pathlib import Path
from pkgutil import resolve_name
from typing import get_type_hints

import ionnose

PAGE = Path(__file__).with_name("python.md")
MARKER = "<!-- The rest of this page is written by `make docs`. Edit the docstrings instead. -->\n"
LINE_LENGTH = 110

# The public surface, by section. An entry is `module:name` under `ionnose.`, then the members to show.
PUBLIC = {
    "Scans and files": [
        "spectra.errors:InputError",
        "spectra.scan:Scan damaged",
        "spectra.scan:Axis of_channels",
        "spectra.scan:Sample",
        "drivers.files:read_samples",
        "drivers.files:read_scans",
        "spectra.contents:describe",
        "spectra.peak_table:find_peaks",
    ],
    "Training and prediction": [
        "models.recipe:Recipe",
        "daemon.toml_file:load_recipe",
        "models.training:train",
        "models.adaptation:adapt",
        "models.adaptation:Adaptation summary",
        "models.adaptation:StandardResult",
        "models.bundle:Bundle load save model.features model.predict model.follow",
    ],
    "The reference trajectory": [
        "drivers.files:read_batches",
        "spectra.batch_record:BatchRecord",
        "models.trajectory.model:Trajectory learn load save check warnings channels is_provisional odd_batches",
        "models.trajectory.follower:Position",
    ],
    "Learners": [
        "models.learners:FuzzyArtmap",
        "models.learners:ShrinkageLda",
        "models.learners:PlsDa",
        "models.learners:PcaLdaKnn",
        "models.learners:PenalisedDiscriminant",
        "models.learners:RandomForest",
        "models.learners:LinearSvm",
        "models.learners:Pls",
        "models.learners:NeuralNetwork",
        "models.learners:RbfNetwork",
        "models.genetic.regressor:GeneticProgram",
    ],
    "Selectors": [
        "models.selection.three_step:ThreeStepSelector fit",
        "models.selection.ranking:RankingSelector",
        "models.selection.elimination:ForestElimination",
        "models.selection.floating:FloatingSelector",
    ],
    "The daemon and its clients": [
        "daemon.config:load_config",
        "daemon.checks:check",
        "daemon.checks:send_test_notification",
        "daemon.service:Daemon wait stop reload dashboard_url",
        "daemon.client:Client status subscribe label import_values reset history bundle promote rollback"
        " value_imports withdraw_values compare_values calibrate_offgas offgas_calibrations"
        " start_batch stop_batch mark_batch batches set_stream alarms acknowledge shelve unshelve",
        "daemon.subscriber:Subscriber receive close",
        "daemon.demo.emulation:emulate",
        "daemon.demo.emulation:Emulation",
        "daemon.demo.emulation:Phase",
    ],
    "Retraining, export and maintenance": [
        "daemon.retraining:retrain",
        "daemon.retraining.adaptation:adapt_active",
        "daemon.good_batches:relearn_trajectory",
        "daemon.export:write_csv",
        "daemon.export:write_jsonl",
        "daemon.export:write_xlsx",
        "daemon.export:results_table",
        "daemon.export:scans_table",
        "daemon.export:render_batch_report",
        "daemon.export:active_bundle",
        "daemon.export_scans:write_table",
        "daemon.export_scans:write_mzml",
        "daemon.backups:backup",
        "daemon.backups:restore",
        "daemon.backups:salvage",
        "daemon.audit:trail",
        "daemon.audit:recompute",
        "daemon.keys:make_keys",
    ],
    "The driver contract": [
        "drivers.base:Driver probe open read close axis has_more valve_positions",
        "spectra.stored:Settings",
        "drivers.base:Context",
        "drivers.base:Clock monotonic now",
        "drivers.base:Memory get set",
        "drivers.base:InstrumentError",
        "drivers.base:NoMoreScans",
        "drivers.transport:Link write poll read read_until drain close",
        "drivers.transport:NoAnswerError",
    ],
}


def render() -> str:
    """Return the whole page: its written part as it is, and the reference as the code gives it now."""
    written = PAGE.read_text(encoding="utf-8").partition(MARKER)[0]
    blocks = []
    for title, entries in PUBLIC.items():
        blocks.append(f"## Reference: {title[0].lower()}{title[1:]}")
        for entry in entries:
            blocks += _entry(*entry.split())
    return written + MARKER + "\n" + "\n\n".join(filter(None, blocks)) + "\n"


def _entry(path: str, *members: str) -> list[str]:
    module, name = path.split(":")
    subject = resolve_name(f"ionnose.{path}")
    home = f"In `ionnose.{module}`"
    if name in ionnose.__all__:
        home += ", and in `ionnose`"
    blocks = [f"### `{name}`", f"{home}.", *_describe(name, subject)]
    for member in members:
        blocks += [f"#### `{name}.{member}`", *_describe(member.split(".")[-1], _member(subject, member))]
    return blocks


def _member(owner: type, path: str) -> object:
    """A field on the way, as in ``model.predict``, stands for its declared type."""
    *fields, name = path.split(".")
    for field in fields:
        owner = get_type_hints(owner)[field]
    return getattr(owner, name)


def _describe(name: str, subject: object) -> list[str]:
    if inspect.isclass(subject):
        return _describe_class(name, subject)
    getter = getattr(subject, "fget", None) or getattr(subject, "func", None)
    node = _definition(getter or subject)
    result = ast.unparse(node.returns)
    signature = f"{name}: {result}" if getter else _signature(name, _parameters(node), f" -> {result}")
    return [_code(signature), _markdown(inspect.getdoc(getter or subject))]


def _describe_class(name: str, subject: type) -> list[str]:
    node = _definition(subject)
    texts = [ast.get_docstring(node)]
    fields = [item for item in node.body if isinstance(item, ast.AnnAssign)]
    constructor = subject.__init__
    # A dataclass's constructor is generated, and has no source file.
    if inspect.isfunction(constructor) and constructor.__code__.co_filename.endswith(".py"):
        definition = _definition(constructor)
        signature = _signature(name, _parameters(definition))
        texts.append(ast.get_docstring(definition))
    elif fields:
        signature = _signature(name, [ast.unparse(field) for field in fields])
    else:
        signature = f"class {name}({', '.join(map(ast.unparse, node.bases))})".removesuffix("()")
    for field, following in pairwise(node.body):
        if field in fields and isinstance(following, ast.Expr):
            texts.append(f"`{field.target.id}`: {inspect.cleandoc(following.value.value)}")
    return [_code(signature), *map(_markdown, texts)]


def _definition(subject: object) -> ast.ClassDef | ast.FunctionDef:
    source = inspect.getsource(subject)
    if source.startswith(" "):
        return ast.parse(f"class _:\n{source}").body[0].body[0]
    return ast.parse(source).body[0]


def _parameters(node: ast.FunctionDef) -> list[str]:
    arguments = node.args
    positional = [*arguments.posonlyargs, *arguments.args]
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults
    texts = list(map(_parameter, positional, defaults))
    if arguments.vararg:
        texts.append(f"*{ast.unparse(arguments.vararg)}")
    elif arguments.kwonlyargs:
        texts.append("*")
    texts += map(_parameter, arguments.kwonlyargs, arguments.kw_defaults)
    if arguments.kwarg:
        texts.append(f"**{ast.unparse(arguments.kwarg)}")
    return [text for text in texts if text not in ("self", "cls")]


def _parameter(argument: ast.arg, default: ast.expr | None) -> str:
    return f"{ast.unparse(argument)} = {ast.unparse(default)}" if default else ast.unparse(argument)


def _signature(name: str, parameters: list[str], result: str = "") -> str:
    one_line = f"{name}({', '.join(parameters)}){result}"
    if len(one_line) <= LINE_LENGTH:
        return one_line
    return "\n".join([f"{name}(", *(f"    {parameter}," for parameter in parameters), f"){result}"])


def _code(text: str) -> str:
    return f"```text\n{text}\n```"


def _markdown(docstring: str | None) -> str:
    """Turn the sections of a Google-style docstring into lists, and its examples into code."""
    text = (docstring or "").replace("``", "`")
    return re.sub(r"(?m)^(\w[\w ]*):\n((?:\n*    .*\n?)+)", _section, text).strip()


def _section(match: re.Match[str]) -> str:
    title = match[1]
    body = inspect.cleandoc(f"\n{match[2]}")
    if title.startswith("Example"):
        return f"{_code(body)}\n"
    if title in ("Args", "Attributes", "Raises"):
        items = re.sub(r"(?m)^(\S[^:\n]*):", r"- `\1`:", re.sub(r"\n +", " ", body))
        return f"**{title}**\n\n{items}\n"
    return f"**{title}:** {' '.join(body.split())}\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
