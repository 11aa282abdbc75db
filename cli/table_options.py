"""The options that resolve a table's ambiguities, for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

# Each option's type, metavar and help text.
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "label_column": (str | None, "HEADER", "The column that holds the labels."),
    "group_column": (str | None, "HEADER", "The column that holds the groups."),
    "ignore_column": (list[str] | None, "HEADER", "A column to ignore. May be repeated."),
    "channel_column": (list[str] | None, "HEADER", "A column that is a channel, whatever its name."),
    "transpose": (bool, "", "The samples are in columns."),
    "label_case": (str | None, "keep|fold", "Keep apart, or merge, labels that differ only in case."),
    "decimal": (str | None, "MARK", "The decimal mark: . or ,"),
    "encoding": (str | None, "NAME", "The code page, if neither Unicode nor cp1252."),
    "sheet": (str | None, "NAME", "The sheet of a workbook."),
    "dates": (str | None, "dmy|mdy", "How to read 03/04/2026."),
    "repeated_hour": (str | None, "first|second", "Which is meant when the clocks go back."),
}
OF_SAMPLES = tuple(name for name in _OPTIONS if name != "repeated_hour")
OF_VALUES = ("ignore_column", "channel_column", "decimal", "encoding", "sheet", "dates", "repeated_hour")

Command = Callable[..., None]


def with_table_options(names: tuple[str, ...]) -> Callable[[Command], Command]:
    """Add these options to a command. It receives them as one dict, in its keyword parameter ``table``."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**arguments: Any) -> None:
            table = {name: arguments.pop(name) for name in names}
            command(**arguments, table=table)

        own_parameters = [
            parameter
            for parameter in inspect.signature(command).parameters.values()
            if parameter.name != "table"
        ]
        signature = inspect.Signature([*own_parameters, *map(_parameter, names)])
        with_options.__dict__["__signature__"] = signature
        return with_options

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, help_text = _OPTIONS[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar or None, help=help_text)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, option],
    )
