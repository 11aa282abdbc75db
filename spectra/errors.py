"""The two kinds of trouble that every layer tells apart from a defect in the program."""


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The message names the place, the cause and the cure."""


class InvalidScanError(Exception):
    """A scan cannot be trusted. The message is published as the reason for the status ``invalid``."""
