"""Who is acting, and the config's place in the audit trail."""

import getpass
import sys
from contextlib import suppress

from sqlite_utils import Database

from ..config.loader import Config
from ..times import now_ms
from . import events


def user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def note_config(db: Database, config: Config) -> None:
    """Store the config's text if it has changed. The system tells only who owns a file, not who edited it."""
    text = config.public_text()
    if events.last_detail(db, "config") != text:
        who = user()
        if sys.platform != "win32":
            with suppress(KeyError, OSError):
                who = f"{who} (the file is {config.path.owner()}'s)"
        events.add(db, "", now_ms(), "config", text, who)
