"""Passing results and alarms on to a site's MQTT broker. The store is the queue, so an outage loses nothing."""

import json
import logging
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ..spectra.errors import import_extra
from .data_folder import Endpoints
from .settings import Mqtt
from .subscriber import Message, Subscriber

log = logging.getLogger(__name__)

_RETRY_S = 2.0
_ACKNOWLEDGE_S = 10.0
_SAVE_EVERY_S = 1.0


class Forwarder:
    """Sends each message at least once and in order. After a crash the last few may repeat, with their ``seq``."""

    def __init__(self, settings: Mqtt, folder: Path) -> None:
        self._mqtt = import_extra("paho.mqtt.client", "mqtt", "[mqtt] in the config")
        self._settings = settings
        self._password = settings.password()
        self._file = folder / "mqtt-position.json"
        self._sent: dict[str, dict[str, int]] = {"label": {}, "alarm": {}}
        self._reported = False

    def run(self, endpoints: Endpoints, last_seqs: dict[str, dict[str, int]], stop: threading.Event) -> None:
        """``last_seqs`` is where to start for a topic that was never forwarded."""
        with suppress(OSError, ValueError):
            self._sent = json.loads(self._file.read_text(encoding="utf-8"))
        self._sent = {kind: seqs | self._sent.get(kind, {}) for kind, seqs in last_seqs.items()}
        while not stop.is_set():
            try:
                self._session(endpoints, stop)
            except (OSError, RuntimeError, ValueError) as error:
                if not self._reported:
                    log.warning("MQTT forwarding waits for %s: %s", self._settings.host, error)
                self._reported = True
                stop.wait(_RETRY_S)
            finally:
                self._save()

    def _session(self, endpoints: Endpoints, stop: threading.Event) -> None:
        client = self._mqtt.Client(self._mqtt.CallbackAPIVersion.VERSION2)
        client.username_pw_set(self._settings.username, self._password)
        if self._settings.tls:
            client.tls_set()
        client.connect(self._settings.host, self._settings.port)
        with ExitStack() as stack:
            stack.callback(lambda: client.socket() and client.socket().close())
            sources = {
                kind: stack.enter_context(endpoints.subscribe(after=sent, kind=kind))
                for kind, sent in self._sent.items()
            }
            save_at = 0.0
            while not stop.is_set():
                if failure := client.loop(0):
                    raise ConnectionError(self._mqtt.error_string(failure))
                for kind, source in sources.items():
                    self._forward(client, kind, source)
                if time.monotonic() > save_at:
                    save_at = time.monotonic() + _SAVE_EVERY_S
                    self._save()

    def _forward(self, client: Any, kind: str, source: Subscriber) -> None:
        message: Message | None = source.receive(0.1 if kind == "label" else 0)
        if message is None:
            return
        receipt = client.publish(
            f"{self._settings.prefix}/{kind}/{message['instrument']}", json.dumps(message), qos=1
        )
        deadline = time.monotonic() + _ACKNOWLEDGE_S
        while not receipt.is_published():
            if client.loop(0.1) or time.monotonic() > deadline:
                raise ConnectionError("the broker does not acknowledge")
        self._sent[kind] |= source.position
        self._reported = False

    def _save(self) -> None:
        text = json.dumps(self._sent)
        with suppress(OSError):
            if not self._file.exists() or self._file.read_text(encoding="utf-8") != text:
                self._file.with_suffix(".partial").write_text(text, encoding="utf-8")
                self._file.with_suffix(".partial").replace(self._file)
