"""A connection to an MQTT broker, on which every failure is raised and none is only logged."""

import json
import time
from collections.abc import Callable
from typing import Any

from ...spectra.errors import import_extra
from ..config.settings import Mqtt
from ..subscriber import Message

# A broker that takes longer to acknowledge counts as gone. A judgement.
_REPLY_TIMEOUT_S = 10.0
_POLL_S = 0.1


class Broker:
    """Its methods raise ``OSError`` if the broker cannot be reached, refuses us or falls silent."""

    def __init__(self, settings: Mqtt) -> None:
        self._mqtt = import_extra("paho.mqtt.client", "mqtt", "[mqtt] in the config")
        self._settings = settings
        self._password = settings.password()
        self._password_in_use: str | None = None
        self._client: Any = None

    @property
    def description(self) -> str:
        return f"the MQTT broker {self._settings.host}:{self._settings.port}"

    def reload_password(self) -> None:
        """Any thread may call this. A changed password ends the connection at the next ``keep_alive``."""
        self._password = self._settings.password()

    def connect(self) -> None:
        replies: list[Any] = []
        self._password_in_use = self._password
        self._client = self._mqtt.Client(self._mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda _client, _data, _flags, reason, _properties: replies.append(reason)
        self._client.username_pw_set(self._settings.username, self._password_in_use)
        if self._settings.tls:
            self._client.tls_set()
        self._client.connect(self._settings.host, self._settings.port)
        self._wait(lambda: bool(replies), "the connection")
        if replies[0].is_failure:
            raise ConnectionError(
                f"it refuses the connection ({replies[0]}). Check mqtt.username and mqtt.password_file, and reload"
            )

    def keep_alive(self) -> None:
        if self._password != self._password_in_use:
            self.close()
            self.connect()
        if failure := self._client.loop(0):
            raise ConnectionError(self._mqtt.error_string(failure))

    def send(self, kind: str, message: Message) -> None:
        self.publish(f"{self._settings.prefix}/{kind}/{message['instrument']}", json.dumps(message))

    def publish(self, topic: str, payload: str) -> None:
        """Return once the broker has acknowledged the message."""
        self._wait(self._client.publish(topic, payload, qos=1).is_published, "a message")

    def close(self) -> None:
        if self._client and (connection := self._client.socket()):
            connection.close()
        self._client = None

    def _wait(self, is_done: Callable[[], bool], subject: str) -> None:
        deadline = time.monotonic() + _REPLY_TIMEOUT_S
        while not is_done():
            has_failed = self._client.loop(_POLL_S) or time.monotonic() > deadline
            if has_failed and not is_done():
                raise ConnectionError(f"it does not acknowledge {subject}")
