"""The errors that every layer tells apart from a defect in the program."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The message names the place, the cause and the cure."""


class TransientError(InputError):
    """Something is out of reach for now, such as a locked database. Trying again may be all that it takes."""


class InvalidScanError(Exception):
    """A scan cannot be trusted. The message is published as the reason for the status ``invalid``."""


class UnsuitableScansError(InputError, InvalidScanError):
    """The scans passed to a function of the API cannot be analysed. It can be caught as either base class."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or raise ``InputError`` naming the extra that ``purpose`` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs an extra. Install it with: pip install "ionnose[{extra}]"'
        ) from error
