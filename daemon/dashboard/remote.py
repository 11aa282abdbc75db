"""A vessel whose database is on another PC. Its traces are of sampled results, so a spike may be missed."""

from typing import Any

import numpy as np

from ...spectra.errors import TransientError
from ..subscriber import Message
from ..times import format_ms, parse_ms
from .history import figures, traces
from .history.envelopes import Period, Spans
from .link import DaemonLink

# Judgements. Each query costs the daemon up to 1,200 look-ups, and the whole record changes slowly.
_CACHE_S = 2
_WHOLE_RECORD_CACHE_S = 5


class RemoteVessel:
    def __init__(self, link: DaemonLink, instrument: str, stream: str | None) -> None:
        self._link = link
        self._instrument = instrument
        self._stream = stream

    def recorded(self) -> Period | None:
        messages = self._whole_record()["messages"] + self._latest("label")
        times = [parse_ms(message["time"]) for message in messages]
        return Period(min(times), max(times)) if times else None

    def results(self, period: Period) -> list[Message]:
        return list(self._timeline(format_ms(period.from_ms), format_ms(period.to_ms), _CACHE_S)["messages"])

    def spectrum(self) -> dict[str, Any]:
        return {"spectrum": next(iter(self._latest("spectrum")), None)}

    def annotations(self) -> dict[str, Any]:
        labelled = [
            {"from": parse_ms(each["from"]), "to": parse_ms(each["to"]), "label": each["label"]}
            for each in self._whole_record()["labels"]
        ]
        modelled = [label for result in self._latest("label") for label in result["probabilities"]]
        classes = list(dict.fromkeys([*(each["label"] for each in labelled), *modelled]))
        return {
            "labels": labelled,
            "classes": classes,
            "undo": None,
            "notes": [],
            "references": [],
            "readiness": [],
        }

    def catalogue(self) -> dict[str, Any]:
        return {"series": figures.catalogue(self._whole_record()["messages"] + self._latest("label"))}

    def traces(self, ids: list[str], period: Period, points: int) -> dict[str, Any]:
        messages = self.results(period)
        times = np.array([parse_ms(message["time"]) for message in messages], dtype=np.int64)
        numbers = [figures.numbers(message) for message in messages]
        found = []
        for series_id in ids:
            names = figures.columns(series_id)
            values = np.array([[row.get(name, np.nan) for name in names] for row in numbers])
            values = values.reshape(len(numbers), len(names))
            spans = Spans(times, times, values, values)
            found.append(figures.describe(series_id) | traces.drawn(spans, period, points))
        return {"from": period.from_ms, "to": period.to_ms, "pending": False, "traces": found}

    def _latest(self, kind: str) -> list[Message]:
        return [each for each in self._link.latest(kind, self._instrument) if each["stream"] == self._stream]

    def _whole_record(self) -> Message:
        return self._timeline(format_ms(0), "now", _WHOLE_RECORD_CACHE_S)

    def _timeline(self, start: str, end: str, cache_s: float) -> Message:
        request = {"op": "timeline", "instrument": self._instrument, "stream": self._stream}
        reply = self._link.ask(request | {"from": start, "to": end}, cache_s)
        if not reply["ok"]:
            raise TransientError(reply["error"])
        return reply
