"""Drivers by name. Ours and a lab's own are found alike, through the ``ionnose.drivers`` entry point."""

from importlib.metadata import entry_points
from typing import Any

from ..spectra.errors import InputError
from .base import Driver

_GROUP = "ionnose.drivers"


def driver_names() -> list[str]:
    """List the installed drivers."""
    return sorted(entry_points(group=_GROUP).names)


def find_driver(name: str) -> type[Driver[Any]]:
    """Import the driver of that name, and no other."""
    for entry in entry_points(group=_GROUP, name=name):
        driver: type[Driver[Any]] = entry.load()
        return driver
    raise InputError(f"there is no driver {name!r}. Use one of: {', '.join(driver_names())}.")
