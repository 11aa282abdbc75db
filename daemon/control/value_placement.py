"""Deciding which stream each reference value is of, so that none lands on another vessel's batch."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from ...spectra.errors import InputError
from ..config.loader import InstrumentConfig
from ..protocol.requests import Value
from ..store.batches import Batch
from ..store.references import Key
from ..times import parse_ms


class _MisplacedError(Exception):
    """A value cannot be given a stream. The message completes "passed over, as …"."""


def place(
    instrument: InstrumentConfig, all_batches: Sequence[Batch], values: Sequence[Value], stream: str | None
) -> tuple[dict[Key, list[float]], list[str]]:
    """Return the injections of each sample, and notes on the values that were passed over.

    With a ``stream``, only that stream's values are taken.

    Raises:
        InputError: No value can be placed, or an instrument without streams is given several vessels' values.
    """
    if stream is not None or not any(value.vessel or value.batch for value in values):
        instrument.stream(stream)
    placer = _Placer(instrument, all_batches, values, stream)
    injections = defaultdict(list)
    vessels = set()
    reasons = Counter[str]()
    for value in values:
        try:
            injections[placer.key_of(value)].append(value.value)
        except _MisplacedError as reason:
            reasons[str(reason)] += 1
        else:
            vessels.add(_plain(value.vessel or ""))
    notes = [f"{count} of the values passed over, as {reason}." for reason, count in reasons.items()]
    if notes and not injections:
        raise InputError(
            f"nothing is stored: {' '.join(notes)} Check --stream, the times and `ionnose batch list`. "
            "If the table's names are not those used here, give that column to --ignore-column."
        )
    vessels.discard("")
    if len(vessels) > 1 and not instrument.monitoring.streams:
        raise InputError(
            f"the values are of several vessels ({', '.join(sorted(vessels))}), but {instrument.name} has no "
            "streams. Keep only the rows of the vessel that it measured, or give that column to --ignore-column."
        )
    return dict(injections), notes


class _Placer:
    def __init__(
        self,
        instrument: InstrumentConfig,
        all_batches: Sequence[Batch],
        values: Sequence[Value],
        stream: str | None,
    ) -> None:
        self._streams = instrument.monitoring.streams.names if instrument.monitoring.streams else ()
        self._batches = {batch.name: batch for batch in all_batches}
        self._chosen_stream = stream
        self._has_several_vessels = len({_plain(value.vessel) for value in values if value.vessel}) > 1
        self._unrecorded_batches: dict[tuple[str | None, int], set[str]] = defaultdict(set)

    def key_of(self, value: Value) -> Key:
        at_ms = parse_ms(value.time)
        name = _match(value.batch, self._batches)
        batch = self._batches[name] if name else None
        stream = self._stream_of(value, batch)
        if batch and not batch.holds(stream, at_ms):
            raise _MisplacedError(f"batch {batch.name} was not running in that vessel at their time")
        if value.batch and not batch:
            self._check_unrecorded_batch(value.batch, stream, at_ms)
        return Key(value.quantity, stream, at_ms)

    def _stream_of(self, value: Value, batch: Batch | None) -> str | None:
        if not self._streams:
            return None
        stream = self._chosen_stream
        if value.vessel:
            stream = _match(value.vessel, self._streams)
            if stream is None:
                raise _MisplacedError(f"{value.vessel!r} is none of the streams {', '.join(self._streams)}")
        elif batch:
            stream = batch.stream
        elif stream is None or self._has_several_vessels:
            raise _MisplacedError("they name no vessel and no recorded batch")
        if self._chosen_stream not in (None, stream):
            raise _MisplacedError(f"they are of {stream}, not of {self._chosen_stream}")
        return stream

    def _check_unrecorded_batch(self, name: str, stream: str | None, at_ms: int) -> None:
        """A lab need not record its batches here, so such a name is a fault only where it contradicts another."""
        for batch in self._batches.values():
            if batch.holds(stream, at_ms):
                raise _MisplacedError(f"they are of batch {name}, while batch {batch.name} was running")
        names = self._unrecorded_batches[stream, at_ms]
        names.add(_plain(name))
        if len(names) > 1:
            raise InputError(
                f"batches {' and '.join(sorted(names))} were sampled at one time, so they are of different "
                "vessels. Enter them with `ionnose batch start`, or keep only one vessel's rows."
            )


def _match(written: str | None, names: Iterable[str]) -> str | None:
    """Find a name as written, or else the only one that differs in no more than case and separators."""
    if not written:
        return None
    alike = {name for name in names if _plain(name) == _plain(written)}
    if written in alike:
        return written
    return alike.pop() if len(alike) == 1 else None


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "-", name.casefold())
