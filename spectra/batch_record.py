"""A batch as a table of numbers: the form in which a reference trajectory reads it."""

from dataclasses import dataclass

import numpy as np

from .channels import channel_name
from .errors import InputError
from .scan import Floats


@dataclass(frozen=True, eq=False)
class BatchRecord:
    """What was measured during one batch.

    Attributes:
        name: The batch's name.
        channels: The name of each column of ``values``.
        hours: For each row, the hours since the batch began. They never fall.
        values: Rows × channels, with NaN where a value is missing.
        lines: For each row, its line in the file that it was read from, if any.

    Raises:
        InputError: The parts do not fit together, or the hours fall.
    """

    name: str
    channels: tuple[str, ...]
    hours: Floats
    values: Floats
    lines: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "channels", tuple(map(channel_name, self.channels)))
            object.__setattr__(self, "hours", np.asarray(self.hours, dtype=float))
            object.__setattr__(self, "values", np.asarray(self.values, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"batch {self.name}: {error}. Give names, and arrays of numbers.") from error
        if self.hours.ndim != 1 or self.values.shape != (len(self.hours), len(self.channels)):
            raise InputError(
                f"batch {self.name}: values has the shape {self.values.shape}. "
                "Give a row for each of the hours, and a column for each channel."
            )
        if not np.isfinite(self.hours).all() or (np.diff(self.hours) < 0).any():
            raise InputError(f"batch {self.name}: its hours fall, or one is missing. Sort the rows by time.")
