"""Reading and checking the config file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec

from ...drivers.base import Context, Driver
from ...drivers.files import read_text
from ...drivers.registry import find_driver
from ...models.bundle.bundle import Bundle
from ...spectra.errors import InputError
from ...spectra.stored import Settings
from .backup import BackupSettings
from .monitoring import Monitoring, StreamSettings
from .notify import Notify, without_secrets
from .parsing import convert, parse_toml, spelt_like, toml_path
from .settings import Dashboard, Mqtt, Publish, Storage
from .urls import hide_urls_in_toml


class _File(Settings, frozen=True):
    data_dir: Path
    publish: Publish = Publish()
    storage: Storage = Storage()
    dashboard: Dashboard | None = None
    mqtt: Mqtt | None = None
    backup: BackupSettings | None = None
    notify: Notify | None = None
    instruments: dict[str, Any] = msgspec.field(default_factory=dict)


class _DriverKey(Settings, frozen=True):
    driver: str


class _CommonKeys(Monitoring, frozen=True, kw_only=True):
    driver: str
    model: tuple[Path, ...] = ()
    recipe: Path | None = None
    raw_average: Annotated[int, msgspec.Meta(ge=1, le=1000)] | None = None


@dataclass(frozen=True)
class InstrumentConfig:
    """One ``[instruments.NAME]`` table. ``place`` starts any message about one of its keys."""

    name: str
    place: str
    driver: str
    settings: Settings
    models: tuple[Path, ...]
    recipe: Path | None
    raw_average: int | None
    monitoring: Monitoring

    def stream(self, name: str | None) -> str | None:
        """Check the name of a stream, which an instrument with several needs and one without refuses."""
        known = self.monitoring.streams.names if self.monitoring.streams else (None,)
        if name in known:
            return name
        problem = "several streams" if name is None else f"no stream {name!r}"
        cure = (
            "Leave --stream out" if None in known else f"Give --stream one of: {', '.join(map(str, known))}"
        )
        raise InputError(f"{self.name} has {problem}. {cure}.")

    def has_same_acquisition(self, other: Self) -> bool:
        """Tell whether the two differ at most in their models and recipe."""
        return self._scanning_keys() == other._scanning_keys()

    def _scanning_keys(self) -> tuple[object, ...]:
        monitoring = [getattr(self.monitoring, key) for key in Monitoring.__struct_fields__]
        return self.driver, self.settings, self.raw_average, monitoring

    def make_driver(self, context: Context | None = None) -> Driver[Any]:
        return find_driver(self.driver)(self.settings, context)

    def load_models(self) -> list[Bundle]:
        """Load the bundles that the config names, and check them and the driver against each other."""
        try:
            bundles = [Bundle.load(path) for path in self.models]
        except InputError as error:
            raise InputError(f"{self.place}.model: {error}") from error
        if len({bundle.model.quantity for bundle in bundles}) < len(bundles):
            raise InputError(
                f"{self.place}.model names two classifiers, or two models of one quantity. "
                "Keep one, or train each with its own --quantity."
            )
        self.check_fit(*bundles)
        return bundles

    def check_fit(self, *bundles: Bundle) -> None:
        """Refuse a model of another technique, or one whose channels this instrument does not scan."""
        try:
            driver = self.make_driver()
            # A lab's driver that is older than this method may use its name for an attribute.
            technique = driver.technique() if callable(driver.technique) else None
            axis = driver.axis()
        except InputError as error:
            raise InputError(f"{self.place}.{error}") from error
        for bundle in bundles:
            if technique and (trained := bundle.model.other_technique(technique)):
                raise InputError(
                    f"{self.place} cannot use model {bundle.id}: the model's technique is {trained}, but this "
                    f"instrument's is {technique}. Use a model trained on such scans."
                )
            if axis is not None and (missing := bundle.model.missing_channels(axis)):
                raise InputError(
                    f"{self.place} cannot use model {bundle.id}: {missing}, which this "
                    "instrument does not scan. Widen the scan, or train on the channels that it has."
                )


@dataclass(frozen=True)
class Config:
    """A config file, checked, with its paths resolved."""

    path: Path
    text: str = field(repr=False)
    data_dir: Path
    publish: Publish
    storage: Storage
    dashboard: Dashboard | None
    mqtt: Mqtt | None
    instruments: Mapping[str, InstrumentConfig]
    backup: BackupSettings | None = None
    notify: Notify | None = None

    def public_text(self) -> str:
        """Return the text without the secrets that the URLs of notifications may hold."""
        urls = (*self.notify.urls, self.notify.heartbeat_url or "") if self.notify else ()
        return hide_urls_in_toml(self.text, set(urls) - {""})

    def instrument(self, name: str | None) -> InstrumentConfig:
        """Find an instrument. The name may be left out if there is only one."""
        if not isinstance(name, str | None):
            raise InputError(f"instrument is {name!r}, but must be one of: {', '.join(self.instruments)}.")
        if name is None and len(self.instruments) == 1:
            return next(iter(self.instruments.values()))
        if name is None or name not in self.instruments:
            problem = "has several instruments" if name is None else f"has no instrument {name!r}"
            raise InputError(
                f"{self.path} {problem}. Give --instrument one of: {', '.join(self.instruments)}."
            )
        return self.instruments[name]


def load_config(path: str | PathLike[str]) -> Config:
    """Read and check a config file, touching no instrument and no data.

    Args:
        path: The TOML file. Paths in it are relative to its folder.

    Returns:
        The config, with defaults filled in.

    Raises:
        InputError: The file cannot be read, or a key is missing, unknown or wrong.
    """
    path = toml_path(path)
    text = read_text(path)
    table = {"data_dir": "data", **parse_toml(text, path)}
    try:
        file = convert(table, _File, path)
    except InputError as error:
        raise InputError(without_secrets(str(error))) from None
    if not file.instruments:
        raise InputError(f"{path} has no instruments. Add a table such as [instruments.offgas].")
    instruments = {name: _instrument(path, name, table) for name, table in file.instruments.items()}
    return Config(
        path,
        text,
        file.data_dir,
        file.publish,
        file.storage,
        file.dashboard,
        file.mqtt,
        instruments,
        file.backup,
        file.notify,
    )


def _instrument(path: Path, name: str, table: object) -> InstrumentConfig:
    place = f"instruments.{name}"
    if not isinstance(table, dict):
        raise InputError(f"{path}: {place} is not a table. Put each instrument under [instruments.NAME].")
    if not re.fullmatch(r"[\w.-]+", name):
        raise InputError(
            f"{path}: the name {name!r} goes into topics. Use only letters, digits, _, - and dots."
        )
    if "model" in table and not isinstance(table["model"], list):
        table = {**table, "model": [table["model"]]}
    common_keys = _CommonKeys.__struct_fields__
    driver_name = convert(spelt_like("driver", table), _DriverKey, path, place).driver
    try:
        driver = find_driver(driver_name)
    except InputError as error:
        raise InputError(f"{path}: {place}.driver: {error}") from error
    driver_keys = {key: value for key, value in table.items() if key not in common_keys}
    # A mistyped common key lands among these. It must be named before anything is found to be missing.
    settings = convert(driver_keys, driver.settings_type, path, place, also=common_keys)
    common = convert({key: table[key] for key in common_keys if key in table}, _CommonKeys, path, place)
    positions = driver(settings).valve_positions()
    if positions is not None:
        streams = _valve_streams(common.streams, positions, f"{path}: {place}")
        common = msgspec.structs.replace(common, streams=streams)
    return InstrumentConfig(
        name,
        f"{path}: {place}",
        common.driver,
        settings,
        common.model,
        common.recipe,
        common.raw_average,
        common,
    )


def _valve_streams(
    streams: StreamSettings | None, positions: Sequence[int], place: str
) -> StreamSettings | None:
    """Name the streams after the valve's positions, or check those of the config against them."""
    if streams is None:
        if not positions:
            return None
        return StreamSettings(tuple(f"valve-{n}" for n in range(max(positions) + 1)), "valve")
    if streams.by != "valve":
        return streams
    named = range(streams.first_position, streams.first_position + len(streams.names))
    if not positions or not set(positions) <= set(named):
        raise InputError(
            f"{place}.valve_positions is {list(positions)}, but streams.names are for positions {named[0]} to "
            f"{named[-1]}. List some of those, or change streams.first_position."
        )
    return streams
