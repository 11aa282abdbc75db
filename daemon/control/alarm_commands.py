"""Acknowledging and shelving alarms, each on its own stream."""

from collections.abc import Sequence
from typing import Any

from sqlite_utils import Database

from ...spectra.errors import InputError
from ..config.loader import Config
from ..protocol.requests import Acknowledge, Shelve, Unshelve
from ..store import alarms
from ..times import format_ms, now_ms

# An alarm that is shelved for longer is forgotten. A week covers a holiday weekend and a spare part.
_MAX_SHELF_DAYS = 7
_S_PER_DAY = 86_400


def acknowledge(db: Database, config: Config, command: Acknowledge) -> dict[str, Any]:
    listed = alarms.needing_attention(db, command.instrument)
    waiting = [alarm for alarm in listed if not alarm["acknowledged"]]
    if command.alarm is None:
        selected = [alarm for alarm in waiting if command.stream in (None, alarm["stream"])]
        if command.stream is not None and not selected:
            config.instrument(command.instrument).stream(command.stream)
    elif command.stream is None and any(alarm["alarm"] == command.alarm for alarm in waiting):
        selected = [alarm for alarm in waiting if alarm["alarm"] == command.alarm]
    else:
        selected = [_select(waiting, command, "acknowledge")]
    for alarm in selected:
        alarms.acknowledge(db, alarm, f"by {command.who}")
    return {"acknowledged": len(selected)}


def shelve(db: Database, _config: Config, command: Shelve) -> dict[str, Any]:
    if not 0 < command.duration_s <= _MAX_SHELF_DAYS * _S_PER_DAY:
        raise InputError(
            f"an alarm cannot be shelved for {command.duration_s:g} s. "
            f"Give a time above 0 and of at most {_MAX_SHELF_DAYS} days."
        )
    alarm = _select(alarms.needing_attention(db, command.instrument), command, "shelve")
    until = format_ms(now_ms() + round(1000 * command.duration_s))
    detail = f"by {command.who}: {command.note}" if command.note else f"by {command.who}"
    alarms.acknowledge(db, alarm, detail, shelved_until=until)
    return {"stream": alarm["stream"], "shelved_until": until}


def unshelve(db: Database, _config: Config, command: Unshelve) -> dict[str, Any]:
    shelved = [alarm for alarm in alarms.needing_attention(db, command.instrument) if alarm["shelved_until"]]
    alarm = _select(shelved, command, "unshelve")
    alarms.acknowledge(db, alarm, f"unshelved by {command.who}", shelved_until=format_ms(now_ms()))
    alarms.end_shelving(db, command.instrument)
    return {"stream": alarm["stream"]}


def _select(listed: Sequence[alarms.Row], command: Acknowledge | Shelve | Unshelve, verb: str) -> alarms.Row:
    """Return the one alarm that is meant. Its stream may be left out if no other has an alarm of that name."""
    by_stream = {alarm["stream"]: alarm for alarm in listed if alarm["alarm"] == command.alarm}
    if command.stream in by_stream:
        return by_stream[command.stream]
    if command.stream is not None or not by_stream:
        place = f" on {command.stream!r}" if command.stream is not None else ""
        raise InputError(
            f"{command.instrument} has no alarm {command.alarm!r}{place} to {verb}. See `ionnose alarm list`."
        )
    if len(by_stream) > 1:
        raise InputError(
            f"{command.instrument} has the alarm {command.alarm!r} on several streams. "
            f"Give --stream one of: {', '.join(by_stream)}."
        )
    return next(iter(by_stream.values()))
