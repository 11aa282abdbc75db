"""All of a daemon's notifications: a delivery for each receiver, kept in step with the config."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from ....spectra.errors import InputError
from ...config.loader import Config
from ...store.connection import open_reader
from ...store.data_folder import DataFolder
from .deliveries import AlarmDelivery, Delivery, Heartbeat
from .feed import Feed, Unstored, position_files
from .receivers import AppriseReceiver, Receiver, heartbeat_receiver


class Receivers(NamedTuple):
    """Those that a config names."""

    of_alarms: Sequence[Receiver] = ()
    of_heartbeat: Receiver | None = None


def load_receivers(config: Config) -> Receivers:
    """Read the files of URLs and check every URL. Raises ``InputError`` that names all the bad ones."""
    if config.notify is None:
        return Receivers()
    try:
        addresses = config.notify.receivers()
        heartbeat = config.notify.heartbeat()
    except InputError as error:
        raise InputError(f"{config.path}: {error}") from error
    of_alarms: list[Receiver] = []
    of_heartbeat = None
    problems = []
    for address in addresses:
        try:
            of_alarms.append(AppriseReceiver(address))
        except InputError as error:
            problems.append(f"{config.path}: {error}")
    try:
        of_heartbeat = heartbeat_receiver(heartbeat) if heartbeat else None
    except InputError as error:
        problems.append(f"{config.path}: {error}")
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    return Receivers(of_alarms, of_heartbeat)


class Notifier:
    """One thread calls ``configure`` and ``close``, and another may call ``tick``.

    Args:
        folder: The data folder.
        unstored: Returns the alarm events that wait for a failing store.
        report: Is told which receivers keep failing, and ``None`` when none does.
    """

    def __init__(self, folder: DataFolder, unstored: Unstored, report: Callable[[str | None], None]) -> None:
        self._folder = folder
        self._unstored = unstored
        self._report = report
        self._threads: dict[Delivery, threading.Thread] = {}
        self._alarm_deliveries: dict[str, AlarmDelivery] = {}
        self._heartbeat: Heartbeat | None = None

    def configure(self, config: Config, receivers: Receivers) -> None:
        """Start and stop deliveries. One whose URL stays carries on undisturbed, with the new settings."""
        self._alarm_deliveries = self._alarm_deliveries_for(config, receivers.of_alarms)
        self._heartbeat = self._heartbeat_for(config, receivers.of_heartbeat)
        deliveries: list[Delivery] = list(self._alarm_deliveries.values())
        self._run_only([*deliveries, self._heartbeat] if self._heartbeat else deliveries)
        in_use = {delivery.feed.file for delivery in self._alarm_deliveries.values()}
        for file in position_files(self._folder) - in_use:
            with suppress(OSError):
                file.unlink()

    def tick(self, is_making_progress: bool) -> None:
        """Call this every second. It allows a heartbeat, and reports the receivers' health."""
        heartbeat = self._heartbeat
        if heartbeat and is_making_progress:
            heartbeat.progress.set()
        deliveries = list(self._threads)
        problems = [problem for delivery in deliveries if (problem := delivery.problem)]
        # An alarm from before a restart stays active until every receiver has been tried.
        if problems or all(delivery.is_judged for delivery in deliveries):
            self._report("; ".join(problems) or None)

    def close(self) -> None:
        self._run_only([])

    def _alarm_deliveries_for(
        self, config: Config, receivers: Sequence[Receiver]
    ) -> dict[str, AlarmDelivery]:
        if config.notify is None:
            return {}
        deliveries = {}
        for receiver in receivers:
            url = receiver.address.url
            deliveries[url] = self._alarm_deliveries.get(url) or AlarmDelivery(
                receiver, config.notify, Feed(self._folder, url, self._unstored), config
            )
        abandoned = position_files(self._folder) - {delivery.feed.file for delivery in deliveries.values()}
        for url, delivery in deliveries.items():
            if url not in self._alarm_deliveries:
                with open_reader(self._folder.database) as db:
                    delivery.feed.resume(db, config.instruments, sorted(abandoned))
        for receiver, delivery in zip(receivers, deliveries.values(), strict=True):
            delivery.receiver.address = receiver.address
            delivery.settings = config.notify
            delivery.instruments = tuple(config.instruments)
        return deliveries

    def _heartbeat_for(self, config: Config, receiver: Receiver | None) -> Heartbeat | None:
        if config.notify is None or receiver is None:
            return None
        if self._heartbeat and self._heartbeat.receiver.address == receiver.address:
            self._heartbeat.settings = config.notify
            return self._heartbeat
        return Heartbeat(receiver, config.notify)

    def _run_only(self, deliveries: Sequence[Delivery]) -> None:
        ending = self._threads.keys() - deliveries
        for delivery in ending:
            delivery.stop.set()
        for delivery in ending:
            self._threads[delivery].join()
        self._threads = {delivery: self._threads.get(delivery) or _start(delivery) for delivery in deliveries}


def _start(delivery: Delivery) -> threading.Thread:
    thread = threading.Thread(target=delivery.run, name="notifications", daemon=True)
    thread.start()
    return thread
