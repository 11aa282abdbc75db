"""The config's ``[backup]`` table."""

from pathlib import Path
from typing import Annotated

import msgspec

from ...spectra.stored import Settings


class BackupSettings(Settings, frozen=True):
    """The daemon writes a backup into ``folder`` every ``every_hours``, and keeps the newest ``keep``."""

    folder: Path
    every_hours: Annotated[float, msgspec.Meta(gt=0, le=1e5)] = 24.0
    keep: Annotated[int, msgspec.Meta(ge=1)] = 7
