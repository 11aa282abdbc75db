"""Where scans are stored, together with their results, alarms, events and driver memory."""

from collections.abc import Sequence

import msgspec
from msgspec import UNSET
from sqlite_utils import Database

from ..store import alarms, driver_memory, events, results, scans
from .records import Record


def insert_records(db: Database, records: Sequence[Record], stored_ms: int) -> list[tuple[str, bytes]]:
    """Insert records within the caller's transaction.

    Returns:
        The instrument and the body of each result to publish after the commit. Those that already went
        out during an outage are left out.
    """
    packed = [(record.instrument, scan) for record in records for scan in record.scans]
    last_scan_id = scans.add(db, packed, stored_ms).start - 1
    unpublished = []
    rows = []
    for record in records:
        last_scan_id += len(record.scans)
        if record.result:
            message, reading, follows, has_scan = record.result
            body = msgspec.json.encode(message)
            scan_id = last_scan_id if has_scan else None
            rows.append(results.row(message, body, record.time_ms, (scan_id, reading, follows)))
            if message.outage_id is UNSET:
                unpublished.append((record.instrument, body))
        for alarm in record.alarms:
            alarms.add(db, alarm)
        driver_memory.apply(db, record.instrument, record.memory)
        if record.event:
            events.add(db, record.instrument, record.time_ms, *record.event)
    results.add(db, rows, stored_ms)
    return unpublished
