"""Testing a config before a run: every problem is found, not only the first."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from ..drivers.base import InstrumentError
from ..models.bundle.bundle import Bundle
from ..spectra.errors import InputError
from .client import Client
from .config.arguments import require_config
from .config.loader import Config, InstrumentConfig
from .config.parsing import load_recipe
from .config.settings import Mqtt
from .monitoring import rule_advice
from .monitoring.offgas import calibration_warning
from .publishing.mqtt_broker import Broker
from .publishing.notifications import wording
from .publishing.notifications.notifier import load_receivers
from .publishing.notifications.receivers import Notification, Receiver
from .store import models
from .store.connection import open_reader
from .subscriber import NoReplyError
from .times import now_ms


class Finding(NamedTuple):
    """The outcome of one test. ``subject`` is ``model``, ``recipe``, ``offgas``, ``alarms``,
    ``connection`` or ``urls``.
    """

    instrument: str
    subject: str
    ok: bool
    detail: str


def check(config: Config) -> list[Finding]:
    """Test each instrument's model, recipe and connection, the MQTT broker, and the URLs to notify.

    An instrument that a running daemon holds is not touched: its status is reported instead. No
    notification is sent.

    Args:
        config: The installation.

    Returns:
        A finding for each test, passed or not.
    """
    client = Client(config)
    try:
        running = client.status() if client.folder.endpoints() else {}
    except NoReplyError:
        running = {}

    def findings_of(instrument: InstrumentConfig) -> list[Finding]:
        return list(_check_instrument(instrument, client.folder.database, running.get(instrument.name)))

    with ThreadPoolExecutor() as pool:
        findings = list(chain.from_iterable(pool.map(findings_of, config.instruments.values())))
    if config.mqtt:
        findings.append(_check_broker(config.mqtt))
    if config.notify:
        findings.append(_check_urls(config))
    return findings


def send_test_notification(config: Config) -> list[Finding]:
    """Send a test message to each receiver of ``[notify]``, and one heartbeat. No daemon is needed.

    Args:
        config: The installation.

    Returns:
        A finding for each receiver, which names it without its secrets.

    Raises:
        InputError: The config has no ``[notify]``, a URL cannot be used, or the extra is missing.
    """
    require_config(config)
    if config.notify is None:
        raise InputError(f'{config.path} has no [notify] table. Add one, with urls = ["json://HOST/PATH"].')
    receivers = load_receivers(config)
    trials = dict.fromkeys(receivers.of_alarms, wording.trial())
    if receivers.of_heartbeat:
        trials[receivers.of_heartbeat] = wording.heartbeat()
    with ThreadPoolExecutor(len(trials)) as pool:
        return list(pool.map(_try_receiver, trials, trials.values()))


def _try_receiver(receiver: Receiver, notification: Notification) -> Finding:
    if failure := receiver.send(notification, threading.Event()):
        return Finding("notify", "connection", False, f"nothing reaches {receiver.address}: {failure}")
    return Finding("notify", "connection", True, f"{receiver.address} accepted the message")


def _check_urls(config: Config) -> Finding:
    try:
        receivers = load_receivers(config)
    except InputError as error:
        return Finding("notify", "urls", False, str(error))
    addresses = [str(each.address) for each in (*receivers.of_alarms, receivers.of_heartbeat) if each]
    return Finding("notify", "urls", True, f"{', '.join(addresses)}. Try them with `ionnose notify test`")


def _check_broker(settings: Mqtt) -> Finding:
    address = f"{settings.host}:{settings.port}"
    try:
        with closing(Broker(settings)) as broker:
            broker.connect()
    except (OSError, ValueError) as error:
        return Finding("mqtt", "connection", False, f"the MQTT broker {address} cannot be used: {error}")
    return Finding("mqtt", "connection", True, f"the broker {address} accepts us")


def _check_instrument(
    instrument: InstrumentConfig, database: Path, health: dict[str, Any] | None
) -> Iterator[Finding]:
    tests: dict[str, Callable[[], str]] = {"model": partial(_check_models, instrument, database)}
    if recipe := instrument.recipe:
        tests["recipe"] = lambda: load_recipe(recipe).method
    if instrument.monitoring.offgas:
        tests["offgas"] = partial(_describe_calibration, instrument, database)
    tests["connection"] = partial(_check_connection, instrument, health)
    for subject, test in tests.items():
        try:
            yield Finding(instrument.name, subject, True, test())
        except InputError as error:
            yield Finding(instrument.name, subject, False, str(error))
    for doubt in _doubt_rules(instrument, database):
        yield Finding(instrument.name, "alarms", True, f"warning: {doubt}")


def _doubt_rules(instrument: InstrumentConfig, database: Path) -> list[str]:
    """A doubtful rule is no failure, since the daemon runs with it."""
    if not instrument.monitoring.alarms:
        return []
    try:
        bundles = _bundles_in_force(instrument, database)
    except InputError:
        # The test of the models reports it.
        bundles = {}
    channels = [channel for bundle in bundles.values() for channel in bundle.model.chain.channels]
    return list(rule_advice.doubts(instrument.monitoring, [*filter(None, bundles), *channels]))


def _bundles_in_force(instrument: InstrumentConfig, database: Path) -> dict[str | None, Bundle]:
    bundles = {bundle.model.quantity: bundle for bundle in instrument.load_models()}
    if database.exists():
        with open_reader(database) as db:
            new = {
                quantity: bundle
                for quantity, bundle in bundles.items()
                if models.is_newly_configured(db, instrument.name, bundle)
            }
            bundles = models.active_bundles(db, instrument.name) | new
        instrument.check_fit(*bundles.values())
    return bundles


def _check_models(instrument: InstrumentConfig, database: Path) -> str:
    bundles = _bundles_in_force(instrument, database)
    known = (*bundles[None].model.classes, "unknown") if None in bundles else ()
    for name, rule in instrument.monitoring.alarms.items():
        if known and rule.state not in (None, *known):
            raise InputError(
                f"{instrument.place}.alarms.{name}.state is {rule.state!r}. Use one of: {', '.join(known)}."
            )
    described = [f"{bundle.id}, on {len(bundle.model.features)} channels" for bundle in bundles.values()]
    return "; ".join(described) or "none yet"


def _describe_calibration(instrument: InstrumentConfig, database: Path) -> str:
    """A missing calibration is no failure, since the daemon must run to record the gases."""
    with open_reader(database) if database.exists() else nullcontext() as db:
        warning = calibration_warning(db, instrument.name, instrument.monitoring, now_ms())
    return f"warning: {warning}." if warning else "calibrated"


def _check_connection(instrument: InstrumentConfig, health: dict[str, Any] | None) -> str:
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
