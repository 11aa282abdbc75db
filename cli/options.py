"""Arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..spectra.errors import InputError

if TYPE_CHECKING:
    from ..daemon.client import Client
    from ..models.bundle.bundle import Bundle

ConfigPath = Annotated[Path, typer.Argument(metavar="CONFIG", help="The config file.", show_default=False)]
Instrument = Annotated[
    str | None, typer.Option("--instrument", metavar="NAME", help="Needed if the config has several.")
]
Instruments = Annotated[
    str | None, typer.Option("--instrument", metavar="NAME", help="Only this instrument.")
]
Stream = Annotated[
    str | None, typer.Option(metavar="NAME", help="The vessel, if the instrument serves several.")
]
ModelOrFile = Annotated[
    str, typer.Argument(metavar="ID|BUNDLE", help="A stored model or a file.", show_default=False)
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON, one object per line.")]
Jobs = Annotated[
    int, typer.Option(min=0, help="Worker processes; 0 for one per core. Does not change the model.")
]


def client_for(config: Path) -> "Client":
    from ..daemon.client import Client
    from ..daemon.config.loader import load_config

    return Client(load_config(config))


def one_instrument(config: Path, instrument: str | None) -> tuple["Client", str]:
    """Return a client and the instrument's name, which may be left out if the config has only one."""
    client = client_for(config)
    return client, client.config.instrument(instrument).name


def chosen_instruments(client: "Client", instrument: str | None) -> list[str]:
    """Return the name of this instrument, or of all if none is given."""
    if instrument:
        return [client.config.instrument(instrument).name]
    return list(client.config.instruments)


def check_destination(out: Path, inputs: list[Path | None]) -> None:
    """Refuse an ``--out`` that cannot be written, now rather than after the fitting."""
    if out.is_dir() or not out.parent.is_dir():
        problem = "is a folder" if out.is_dir() else "is in a folder that does not exist"
        raise InputError(f"--out {out} {problem}. Give the path of a file, such as nose.model.")
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out {out} would overwrite the input. Give another name, such as nose.model.")


def bundle_or_id(model: str) -> "Bundle | str":
    """Load the file of that name if there is one. Otherwise it is a stored model's id."""
    from ..models.bundle.bundle import Bundle

    return Bundle.load(model) if Path(model).is_file() else model
