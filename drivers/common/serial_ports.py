"""Serial ports, and naming them by their USB serial number, which survives replugging."""

from typing import NamedTuple

from serial.tools import list_ports

from ..base import InstrumentError

_BY_SERIAL_NUMBER = "usb:"


class Port(NamedTuple):
    """``name`` is what to write in the config."""

    name: str
    device: str
    description: str


def serial_ports() -> list[Port]:
    """List the ports, those on USB first. Adapters with several ports share one number, and go by their device."""
    found = sorted(list_ports.comports(), key=lambda port: (port.vid is None, port.device))
    numbers = [port.serial_number for port in found]
    return [
        Port(
            f"{_BY_SERIAL_NUMBER}{number}" if number and numbers.count(number) == 1 else port.device,
            port.device,
            port.description,
        )
        for port, number in zip(found, numbers, strict=True)
    ]


def resolve(name: str) -> str:
    """Return the device that a port's name stands for at this moment."""
    if not name.startswith(_BY_SERIAL_NUMBER):
        return name
    ports = serial_ports()
    for port in ports:
        if port.name.casefold() == name.casefold():
            return port.device
    raise InstrumentError(
        f"{name} is not plugged in. The ports are: {', '.join(port.name for port in ports) or 'none'}"
    )
