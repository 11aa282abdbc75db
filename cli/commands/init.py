"""``ionnose init``."""

import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated

import typer

from ...spectra.errors import InputError
from ..output.console import remark

# Stand-ins for the keys that have no default.
_EXAMPLES: dict[str, object] = {
    "host": "127.0.0.1",
    "path": "incoming",
    "technique": "ms",
    "first": 1,
    "last": 100,
    "points": 100,
}
_HINTS = {
    "port": "such as COM3, /dev/ttyUSB0, usb:SERIAL or socket://host:port",
    "host": "the instrument's address",
    "filament": "your consent to light it. Give it only if the chamber is below 1e-4 Torr",
    "masses": "single masses, in place of the range",
    "rate": "scans a second",
    "sum_s": "sum each run between two retention times, as in [60, 300]",
}


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("ionnose.toml"),
    driver: Annotated[
        str, typer.Option(metavar="NAME", help="Such as hiden, mks, folder or replay.")
    ] = "srs-rga",
) -> None:
    """List the serial ports, and write a commented config for a driver."""
    from ...drivers.common.serial_ports import serial_ports

    ports = serial_ports()
    examples = _EXAMPLES | {"port": ports[0].name if ports else "/dev/ttyUSB0"}
    examples |= {"replay": {"path": "scans.csv"}, "scpi-scope": {"port": "socket://127.0.0.1:5555"}}.get(
        driver, {}
    )
    text = Template(
        files(__package__).joinpath("config_template.toml").read_text(encoding="utf-8")
    ).substitute(name="offgas", driver=driver, keys="\n".join(_lines(driver, examples)))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror}. Give another path.") from error
    remark("Serial ports:" if ports else "No serial ports were found.")
    for port in ports:
        remark(f"  {port.name}  ({port.device}: {port.description})")
    remark(f"Wrote {path}. Edit it, then try it with `ionnose check {path}`.")


def _lines(driver: str, examples: dict[str, object]) -> list[str]:
    """Return a line for each of the driver's keys. Those with a default are commented out."""
    import msgspec

    from ...drivers.registry import find_driver

    lines = []
    for field in sorted(
        msgspec.structs.fields(find_driver(driver).settings_type), key=lambda field: not field.required
    ):
        value = examples.get(field.name, "") if field.required else field.default
        shown = "" if value in (None, msgspec.NODEFAULT) else json.dumps(value, default=str)
        line = f"{'' if field.required or field.name == 'filament' else '# '}{field.name} = {shown}"
        hint = None if field.name == "port" and not field.required else _HINTS.get(field.name)
        lines.append(f"{line:34} # {hint}" if hint else line.rstrip())
    return lines
