"""The files of the daemon that started this dashboard."""

from pathlib import Path
from typing import NamedTuple

from ..store.data_folder import DataFolder


class Installation(NamedTuple):
    """The dashboard reads the database itself, so that no page costs the daemon more than a small query."""

    config_path: Path
    folder: DataFolder
