"""The ``ionnose`` command. Each subcommand imports what it needs when it runs, so that help is instant."""

import io
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ..spectra.errors import InputError, TransientError
from .commands import (
    adapt,
    demo,
    emulate,
    export,
    files,
    init,
    maintenance,
    model,
    monitoring,
    notes,
    notify,
    offgas,
    operate,
    retrain,
    run,
    train,
    trajectory,
    values,
)
from .help import SectionedGroup

_SECTIONS: dict[str, list[Callable[..., None] | tuple[str, typer.Typer]]] = {
    "Try it with no instrument": [demo.demo, emulate.emulate],
    "Set up and run": [
        init.init,
        run.check,
        run.run,
        operate.reset,
        ("offgas", offgas.app),
        ("notify", notify.app),
        maintenance.keygen,
    ],
    "Watch a fermentation": [
        operate.status,
        operate.watch,
        monitoring.dashboard,
        ("batch", monitoring.batch),
        ("note", notes.app),
        monitoring.stream,
        ("alarm", monitoring.alarm),
    ],
    "Learn from the record": [
        operate.label,
        ("values", values.app),
        retrain.retrain,
        ("model", model.app),
        ("trajectory", trajectory.app),
    ],
    "Work with files": [train.train, files.predict, adapt.adapt, files.inspect, files.peaks],
    "Keep the record": [
        export.export,
        maintenance.backup,
        maintenance.restore,
        maintenance.salvage,
        maintenance.audit,
        maintenance.recompute,
    ],
}

app = typer.Typer(
    cls=SectionedGroup,
    help="Turn a mass spectrometer or an ion mobility spectrometer into a live electronic nose.",
    epilog="`ionnose COMMAND --help` tells more. New here? Start with docs/tutorial.md.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for title, entries in _SECTIONS.items():
    for entry in entries:
        if isinstance(entry, tuple):
            name, group = entry
            app.add_typer(group, name=name, cls=SectionedGroup, rich_help_panel=title)
        else:
            app.command(rich_help_panel=title)(entry)


def _show_version(requested: bool) -> None:
    if requested:
        from importlib.metadata import version

        print(f"ionnose {version('ionnose')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 on success, 2 for bad input or configuration, and 1 otherwise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows would write a pipe in the local code page, which lacks most of Unicode.
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("ionnose").setLevel(logging.INFO)
    try:
        try:
            app(prog_name="ionnose")
        finally:
            sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(1 if isinstance(error, TransientError) else 2)
    except BrokenPipeError:
        # The reader, such as head, has had enough. Python would fail again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
