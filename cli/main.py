"""The ``ionnose`` command. Each subcommand imports what it needs when it runs, so that help is instant."""

import io
import logging
import os
import sys
from typing import Annotated

import typer

from ..spectra.errors import InputError, TransientError
from .commands import (
    adapt,
    demo,
    export,
    files,
    init,
    maintenance,
    model,
    monitoring,
    notify,
    offgas,
    operate,
    retrain,
    run,
    train,
    trajectory,
    values,
)

app = typer.Typer(
    help="Turn a mass spectrometer or an ion mobility spectrometer into a live electronic nose.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    run.check,
    run.run,
    operate.status,
    operate.watch,
    monitoring.dashboard,
    monitoring.stream,
    operate.label,
    retrain.retrain,
    operate.reset,
    export.export,
    maintenance.backup,
    maintenance.restore,
    maintenance.salvage,
    maintenance.audit,
    maintenance.recompute,
    maintenance.keygen,
    train.train,
    adapt.adapt,
    files.predict,
    files.inspect,
    files.peaks,
):
    app.command()(command)
app.add_typer(model.app, name="model")
app.add_typer(values.app, name="values")
app.add_typer(offgas.app, name="offgas")
app.add_typer(monitoring.batch, name="batch")
app.add_typer(trajectory.app, name="trajectory")
app.add_typer(monitoring.alarm, name="alarm")
app.add_typer(notify.app, name="notify")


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
