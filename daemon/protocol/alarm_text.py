"""An alarm in one line, the same in the log and in commands."""

from collections.abc import Mapping
from typing import Any


def describe_alarm(alarm: Mapping[str, Any]) -> str:
    """Describe an alarm's message, or its row in the list of those that need attention."""
    place = f"{alarm['instrument']}/{alarm['stream']}" if alarm["stream"] else alarm["instrument"]
    states = [alarm["event"]]
    if "standing" in alarm:
        states = ["active" if alarm["standing"] else "cleared"]
    if alarm.get("acknowledged"):
        states.append("acknowledged")
    if alarm.get("shelved_until"):
        states.append(f"shelved until {alarm['shelved_until']}")
    # A daemon of the first release sends no severity.
    text = f"{place}: {alarm.get('severity', 'warning')} alarm {alarm['alarm']} {', '.join(states)}"
    return f"{text}: {' '.join(alarm['detail'].split())}" if alarm["detail"] else text
