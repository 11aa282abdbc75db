"""Drivers by name. Ours and a lab's own are found alike, through the ``ionnose.drivers`` entry point."""

from importlib.metadata import entry_points
from typing import Any

from ..spectra.errors import InputError
from .base import Driver

_ENTRY_POINT_GROUP = "ionnose.drivers"


def driver_names() -> list[str]:
    """Return the names of the installed drivers, sorted."""
    return sorted(entry_points(group=_ENTRY_POINT_GROUP).names)


def find_driver(name: str) -> type[Driver[Any]]:
    """Import one driver, and no other.

    Args:
        name: The config's ``driver`` key.

    Returns:
        The driver's class.

    Raises:
        InputError: No installed driver has that name.
    """
    for entry in entry_points(group=_ENTRY_POINT_GROUP, name=name):
        driver: type[Driver[Any]] = entry.load()
        return driver
    raise InputError(f"there is no driver {name!r}. Use one of: {', '.join(driver_names())}.")
