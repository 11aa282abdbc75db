"""``ionnose init``."""

import json
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Annotated

import typer

from ...spectra.errors import InputError
from ..output.console import remark

if TYPE_CHECKING:
    from msgspec.structs import FieldInfo

# Placeholders for the keys that have no default.
_EXAMPLES: dict[str, object] = {
    "host": "127.0.0.1",
    "path": "incoming",
    "technique": "ms",
    "first": 1,
    "last": 100,
    "points": 100,
}
_EXAMPLES_BY_DRIVER = {"replay": {"path": "scans.csv"}, "scpi-scope": {"port": "socket://127.0.0.1:5555"}}
_HINTS = {
    "port": "such as COM3, /dev/ttyUSB0, usb:SERIAL or socket://host:port",
    "host": "the instrument's address",
    "filament": "true switches it on. Set that only if the chamber is below 1e-4 Torr",
    "masses": "single masses, in place of the range",
    "rate": "scans per second",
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
    examples |= _EXAMPLES_BY_DRIVER.get(driver, {})
    template = Template(files(__package__).joinpath("config_template.toml").read_text(encoding="utf-8"))
    text = template.substitute(name="offgas", driver=driver, keys="\n".join(_key_lines(driver, examples)))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} was not written: {error.strerror}. Give another path.") from error
    remark("Serial ports:" if ports else "No serial ports were found.")
    for port in ports:
        remark(f"  {port.name}  ({port.device}: {port.description})")
    remark(f"Wrote {path}. Edit it, then try it with `ionnose check {path}`.")


def _key_lines(driver: str, examples: dict[str, object]) -> list[str]:
    """Return a line of TOML for each of the driver's keys, the required ones first."""
    import msgspec

    from ...drivers.registry import find_driver

    fields = msgspec.structs.fields(find_driver(driver).settings_type)
    return [_key_line(field, examples) for field in sorted(fields, key=lambda field: not field.required)]


def _key_line(field: "FieldInfo", examples: dict[str, object]) -> str:
    import msgspec

    value = examples.get(field.name, "") if field.required else field.default
    literal = "" if value in (None, msgspec.NODEFAULT) else json.dumps(value, default=str)
    line = f"{field.name} = {literal}"
    # The filament has a default, but is a decision that every user must make.
    if not field.required and field.name != "filament":
        line = f"# {line}"
    # A port with a default is a TCP port, which the hint on serial ports does not suit.
    is_tcp_port = field.name == "port" and not field.required
    if is_tcp_port or field.name not in _HINTS:
        return line.rstrip()
    return f"{line:34} # {_HINTS[field.name]}"
