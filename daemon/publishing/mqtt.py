"""Passing results and alarms on to a site's MQTT broker."""

from pathlib import Path

from ..config.settings import Mqtt
from .mqtt_broker import Broker
from .relay import Relay


class Forwarder(Relay):
    """Relays each message to the topic ``PREFIX/KIND/INSTRUMENT``."""

    def __init__(self, settings: Mqtt, folder: Path) -> None:
        self._broker = Broker(settings)
        super().__init__(self._broker, folder, "mqtt-position.json", kinds=("label", "alarm"))

    def reload_password(self) -> None:
        """Read the password's file again. Raises ``InputError`` if that fails."""
        self._broker.reload_password()
