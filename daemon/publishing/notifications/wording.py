"""The text of notifications. What users wrote is kept to one line, and in a title to characters without effect."""

import re
import socket
from collections.abc import Sequence
from datetime import datetime

from .outbox import Summary, rank
from .receivers import Notification

# What can be taken in on a phone. Judgements.
_MAX_LISTED_ALARMS = 30
_MAX_DETAIL_CHARACTERS = 500
_MAX_TITLE_CHARACTERS = 120
_NOT_FOR_TITLES = re.compile(r"[^\w .,:()/%+-]")


def about_alarms(summaries: Sequence[Summary]) -> Notification:
    """Word one alarm or a digest. The most urgent comes first, since a service may cut the text short."""
    ordered = sorted(summaries, key=_urgency, reverse=True)
    first = ordered[0]
    lines = [_line(summary) for summary in ordered[:_MAX_LISTED_ALARMS]]
    if unlisted := ordered[_MAX_LISTED_ALARMS:]:
        lines.append(f"And {len(unlisted)} more. See them with: ionnose alarm list")
    body = "\n".join([*lines, _signature()])
    if first.cleared:
        return Notification(_title(ordered), body, "warning" if first.raisings else "success")
    severity = first.event.severity
    return Notification(_title(ordered), body, "failure" if severity == "critical" else severity)


def trial() -> Notification:
    return Notification(
        "ionnose: test", f"This is a test. Alarms will arrive this way.\n{_signature()}", "info"
    )


def heartbeat() -> Notification:
    return Notification("ionnose: heartbeat", _signature(), "info")


def _urgency(summary: Summary) -> tuple[bool, bool, int]:
    return not summary.cleared, not summary.is_reminder, rank(summary.event.severity)


def _title(ordered: Sequence[Summary]) -> str:
    first = ordered[0]
    state: str = "cleared" if first.cleared else first.event.severity
    if first.is_reminder:
        state = f"reminder, {state}"
    elif first.raisings > 1:
        state = f"{state}, raised {first.raisings} times"
    elif first.raisings and first.cleared:
        state = "raised and cleared"
    name = _NOT_FOR_TITLES.sub(" ", _name(first))[:_MAX_TITLE_CHARACTERS]
    others = f" and {len(ordered) - 1} more" if len(ordered) > 1 else ""
    return f"ionnose: {_one_line(name)} ({state}){others}"


def _line(summary: Summary) -> str:
    event = summary.event
    facts = []
    if summary.raisings > 1:
        facts.append(
            f"raised {summary.raisings} times since {_local(summary.since)}, last at {_local(event.time)}"
        )
    elif event.event == "raised":
        facts.append(f"raised at {_local(event.time)}")
    if summary.is_reminder:
        facts += ["cleared since" if summary.cleared else "still active", "not acknowledged"]
    else:
        facts.append(f"cleared at {_local(summary.cleared)}" if summary.cleared else "active")
    if summary.is_acknowledged:
        facts.append("acknowledged")
    detail = _one_line(event.detail or "")
    if len(detail) > _MAX_DETAIL_CHARACTERS:
        detail = f"{detail[:_MAX_DETAIL_CHARACTERS]}..."
    what = f"{_one_line(_name(summary))}: {detail}" if detail else _one_line(_name(summary))
    return f"{what} ({event.severity}; {'; '.join(facts)})"


def _name(summary: Summary) -> str:
    event = summary.event
    source = f"{event.instrument}/{event.stream}" if event.stream else event.instrument
    return f"{event.alarm} on {source}"


def _one_line(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split())


def _local(time: str) -> str:
    return datetime.fromisoformat(time).astimezone().isoformat(" ", "seconds")


def _signature() -> str:
    return f"Sent by ionnose on {socket.gethostname()}."
