"""What the dashboard knows of one daemon: the latest of what it published, and cached replies to requests."""

import json
import threading
import time
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import zmq

from ..protocol.endpoints import Endpoints
from ..subscriber import Message, NoReplyError

# All are judgements. A daemon is stale after five missed heartbeats, and an instrument is gone after missing
# three that others sent. A command may wait for the writer, but a query holds up a page.
_MAX_CACHED = 64
_STALE_S = 5.0
_REMOVED_S = 3.0
_COMMAND_TIMEOUT_S = 20
_QUERY_TIMEOUT_S = 2
_POLL_MS = 200


class DaemonLink:
    """However many pages are open, the daemon gets each query at most once in the time that it is cached."""

    def __init__(self, endpoints: Endpoints) -> None:
        self.endpoints = endpoints
        self._socket = endpoints.socket(zmq.SUB)
        self._latest: dict[tuple[str, str], dict[str | None, tuple[float, bytes]]] = {}
        self._replies: dict[str, tuple[float, Message]] = {}
        self._streams: dict[str, list[str | None]] = {}
        self._asking = threading.Lock()

    def listen(self, stop: threading.Event) -> None:
        with self._socket as socket:
            socket.subscribe("")
            socket.connect(self.endpoints.events)
            while not stop.is_set():
                if socket.poll(_POLL_MS):
                    topic, body = socket.recv_multipart()
                    self._remember(topic, body)

    def _remember(self, topic: bytes, body: bytes) -> None:
        """The dictionaries are replaced and never altered, since the web server's threads read them."""
        kind, instrument, _ = topic.decode().split("/")
        stream = json.loads(body).get("stream") if kind in ("label", "spectrum") else None
        by_stream = self._latest.get((kind, instrument), {}) | {stream: (time.monotonic(), body)}
        self._latest = self._latest | {(kind, instrument): by_stream}

    def instruments(self) -> list[str]:
        """An instrument that is quiet while others are heard has left the config. A quiet daemon keeps its last."""
        heard_at = {name: last[None][0] for (kind, name), last in self._latest.items() if kind == "status"}
        newest = max(heard_at.values(), default=0.0)
        return sorted(name for name, at in heard_at.items() if newest - at < _REMOVED_S)

    def streams(self, instrument: str) -> list[str | None]:
        """Return the streams of the config, or those heard of if the daemon does not say."""
        if self.is_alive(instrument) and (configured := self.overview(instrument).get("streams")):
            self._streams[instrument] = configured
        heard = list(self._latest.get(("label", instrument), [None]))
        return self._streams.get(instrument, heard)

    def results(self, instrument: str) -> list[Message]:
        """Return the last result of each stream that is still in the config, and of no stream if that is the newest."""
        results = self.latest("label", instrument)
        streams = set(self.streams(instrument))
        if results and min(results, key=itemgetter("age_s"))["stream"] is None:
            streams.add(None)
        return [result for result in results if result["stream"] in streams]

    def overview(self, instrument: str) -> Message:
        return self.ask({"op": "overview", "instrument": instrument}, cache_s=1)

    def latest(self, kind: str, instrument: str) -> list[Message]:
        """Return the last message of each stream, with its ``age_s`` by this process's own clock."""
        received = self._latest.get((kind, instrument), {}).values()
        return [json.loads(body) | {"age_s": time.monotonic() - at} for at, body in received]

    def is_alive(self, instrument: str) -> bool:
        return any(health["age_s"] < _STALE_S for health in self.latest("status", instrument))

    def alarms(self, instrument: str) -> list[Message]:
        """A daemon that has gone quiet is not asked, so that it holds up no page."""
        return list(self.overview(instrument).get("alarms", ())) if self.is_alive(instrument) else []

    def ask(self, request: Mapping[str, Any], cache_s: float = 0) -> Message:
        """Return a reply at most ``cache_s`` old. Without that it is a command, which empties the cache."""
        if not cache_s:
            self._replies = {}
            return self._ask_daemon(request, _COMMAND_TIMEOUT_S)
        key = json.dumps(request, sort_keys=True)
        with self._asking:
            asked_at, reply = self._replies.get(key, (-cache_s, {}))
            if time.monotonic() - asked_at >= cache_s:
                reply = self._ask_daemon(request, _QUERY_TIMEOUT_S)
                newest = dict(list(self._replies.items())[-_MAX_CACHED:])
                self._replies = newest | {key: (time.monotonic(), reply)}
            return reply

    def _ask_daemon(self, request: Mapping[str, Any], timeout_s: float) -> Message:
        try:
            return self.endpoints.ask(request, timeout_s)
        except NoReplyError as error:
            return {"ok": False, "error": str(error)}
