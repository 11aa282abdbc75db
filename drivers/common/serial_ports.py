"""Serial ports, and naming them by their USB serial number, which survives replugging."""

from typing import NamedTuple

from serial.tools import list_ports

from ..base import InstrumentError

_USB_PREFIX = "usb:"


class Port(NamedTuple):
    """A serial port. ``name`` is what to write in the config."""

    name: str
    device: str
    description: str


def serial_ports() -> list[Port]:
    """List the ports, those on USB first. Adapters with several ports share one number, and go by their device."""
    found = sorted(list_ports.comports(), key=lambda port: (port.vid is None, port.device))
    serial_numbers = [port.serial_number for port in found]
    ports = []
    for port in found:
        is_unique = port.serial_number and serial_numbers.count(port.serial_number) == 1
        name = f"{_USB_PREFIX}{port.serial_number}" if is_unique else port.device
        ports.append(Port(name, port.device, port.description))
    return ports


def resolve(name: str) -> str:
    """Return the device that a port's name stands for at this moment.

    Raises:
        InstrumentError: No adapter with that USB serial number is plugged in.
    """
    if not name.startswith(_USB_PREFIX):
        return name
    ports = serial_ports()
    for port in ports:
        if port.name.casefold() == name.casefold():
            return port.device
    available = ", ".join(port.name for port in ports) or "none"
    raise InstrumentError(f"{name} is not plugged in. The ports are: {available}")
