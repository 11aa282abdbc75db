"""Testing a config before a run: every problem is found, not only the first."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..drivers.base import InstrumentError
from ..spectra.errors import InputError
from .client import Client
from .config.loader import Config, InstrumentConfig
from .config.parsing import load_recipe
from .config.settings import Mqtt
from .publishing.mqtt_broker import Broker
from .store import models
from .store.connection import open_reader
from .subscriber import NoReplyError


class Finding(NamedTuple):
    instrument: str
    subject: str
    ok: bool
    detail: str


def check(config: Config) -> list[Finding]:
    """Try each instrument's model, recipe and connection. An instrument that the daemon holds is left to it."""
    client = Client(config)
    try:
        running = client.status() if client.folder.endpoints() else {}
    except NoReplyError:
        running = {}
    with ThreadPoolExecutor() as pool:
        found = pool.map(
            lambda one: list(_check(one, client.folder.database, running.get(one.name))),
            config.instruments.values(),
        )
        findings = [finding for findings in found for finding in findings]
    return [*findings, _broker(config.mqtt)] if config.mqtt else findings


def _broker(settings: Mqtt) -> Finding:
    address = f"{settings.host}:{settings.port}"
    try:
        with closing(Broker(settings)) as broker:
            broker.connect()
    except (OSError, ValueError) as error:
        return Finding("mqtt", "connection", False, f"the MQTT broker {address} cannot be used: {error}")
    return Finding("mqtt", "connection", True, f"the broker {address} accepts us")


def _check(instrument: InstrumentConfig, database: Path, health: dict[str, Any] | None) -> Iterator[Finding]:
    tests: dict[str, Callable[[], str]] = {"model": partial(_model, instrument, database)}
    if recipe := instrument.recipe:
        tests["recipe"] = lambda: load_recipe(recipe).method
    tests["connection"] = partial(_connection, instrument, health)
    for subject, test in tests.items():
        try:
            yield Finding(instrument.name, subject, True, test())
        except InputError as error:
            yield Finding(instrument.name, subject, False, str(error))


def _model(instrument: InstrumentConfig, database: Path) -> str:
    configured = instrument.load_models()
    bundles = {bundle.model.quantity: bundle for bundle in configured}
    if database.exists():
        with open_reader(database) as db:
            new = {
                b.model.quantity: b for b in configured if models.is_newly_configured(db, instrument.name, b)
            }
            bundles = models.active_bundles(db, instrument.name) | new
        instrument.check_fit(*bundles.values())
    known = (*bundles[None].model.classes, "unknown") if None in bundles else ()
    for name, rule in instrument.monitoring.alarms.items():
        if known and rule.state not in (None, *known):
            raise InputError(
                f"{instrument.place}.alarms.{name}.state is {rule.state!r}. Use one of: {', '.join(known)}."
            )
    return "; ".join(f"{b.id}, on {len(b.model.features)} channels" for b in bundles.values()) or "none yet"


def _connection(instrument: InstrumentConfig, health: dict[str, Any] | None) -> str:
    if health is not None:
        if health["state"] in ("retrying", "hung"):
            raise InputError(f"{instrument.place}: {health['detail']}")
        return f"{health['state']}, in the daemon, which tries any changed keys when it reloads"
    try:
        return instrument.make_driver().probe()
    except InputError as error:
        raise InputError(f"{instrument.place}.{error}") from error
    except InstrumentError as error:
        raise InputError(f"{instrument.place}: {error}") from error
