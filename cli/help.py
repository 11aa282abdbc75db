"""The list of commands in ``--help``."""

import sys
from collections import defaultdict
from typing import Any

from typer.core import TyperGroup


class SectionedGroup(TyperGroup):
    """Lists commands under their sections' titles, each with the whole of its first sentence."""

    # The types are Click's, or those of Typer's own copy of it, depending on Typer's version.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        sections = defaultdict(list)
        for name, command in self.commands.items():
            title = getattr(command, "rich_help_panel", None)
            row = (name.ljust(width), command.get_short_help_str(limit=sys.maxsize))
            if not command.hidden:
                sections[title if isinstance(title, str) else "Commands"].append(row)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl(rows)
