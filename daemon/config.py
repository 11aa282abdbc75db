"""The config file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec

from ..drivers.base import Context, Driver
from ..drivers.files import read_text
from ..drivers.registry import find_driver
from ..models.bundle import Bundle
from ..spectra.errors import InputError
from ..spectra.stored import Settings
from .monitoring.settings import Monitoring, StreamSettings
from .toml_file import convert, parse_toml

_ENDPOINT = re.compile(r"tcp://(?P<host>[^/\s]+):(?P<port>\d{1,5}|\*)")
_LOOPBACK = re.compile(r"127(\.\d{1,3}){3}")


class Publish(Settings, frozen=True):
    """Where the daemon listens. A port of ``*`` is chosen by the system."""

    events: str = "tcp://127.0.0.1:5556"
    control: str = "tcp://127.0.0.1:5557"
    secret_key: Path | None = None
    allowed_keys: Path | None = None
    allow_unencrypted: bool = False

    def own_keys(self) -> tuple[str, str] | None:
        """Commands on the daemon's machine connect with the daemon's own key."""
        return (path := str(self.secret_key.absolute()), path) if self.secret_key else None

    def __post_init__(self) -> None:
        if self.allowed_keys and not self.secret_key:
            raise ValueError(
                "allowed_keys needs secret_key, the daemon's own. Make one with `ionnose keygen`"
            )
        if self.allowed_keys and not self.allowed_keys.is_dir():
            raise ValueError(
                f"allowed_keys is {self.allowed_keys}, which is no folder. Make it, for the clients' .key files"
            )
        for key, endpoint in (("events", self.events), ("control", self.control)):
            parts = _ENDPOINT.fullmatch(endpoint)
            if not parts or (parts["port"] != "*" and int(parts["port"]) > 65535):
                raise ValueError(f"{key} is {endpoint!r}. Write it like tcp://127.0.0.1:5556")
            if parts["host"] == "localhost":
                raise ValueError(f"{key} is {endpoint!r}, but ZeroMQ listens on addresses. Write 127.0.0.1")
            if not _LOOPBACK.fullmatch(parts["host"]) and not (self.secret_key or self.allow_unencrypted):
                raise ValueError(
                    f"{key} is {endpoint!r}, where other machines could read every result. "
                    "Use 127.0.0.1, set secret_key to one from `ionnose keygen`, or set allow_unencrypted = true"
                )
        if self.events == self.control and not self.events.endswith("*"):
            raise ValueError("events and control are the same address. Give each its own port")


class Dashboard(Settings, frozen=True):
    """``hosts`` are further names by which browsers may ask for it, such as that of a proxy."""

    listen: str = "127.0.0.1:8050"
    hosts: tuple[str, ...] = ()
    allow_unencrypted: bool = False

    def __post_init__(self) -> None:
        parts = re.fullmatch(r"([\w.-]+):(\d{1,5})", self.listen)
        if not parts or int(parts[2]) > 65535:
            raise ValueError(f"listen is {self.listen!r}. Write it like 127.0.0.1:8050")
        if not (_LOOPBACK.fullmatch(parts[1]) or self.allow_unencrypted):
            raise ValueError(
                f"listen is {self.listen!r}, where the token would cross the network in the clear. "
                "Use 127.0.0.1 behind a TLS proxy, or set allow_unencrypted = true"
            )


class Mqtt(Settings, frozen=True):
    """A site's broker, to forward results and alarms to."""

    host: str
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] = 1883
    prefix: Annotated[str, msgspec.Meta(pattern="^[^#+]+$")] = "ionnose"
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False

    def password(self) -> str | None:
        return read_text(self.password_file).strip() if self.password_file else None


class Storage(Settings, frozen=True):
    """Raw scans are pruned when they are ``raw_days`` old, and while the database is over ``max_gb``."""

    raw_days: Annotated[float, msgspec.Meta(gt=0, le=1e5)] | None = None
    max_gb: Annotated[float, msgspec.Meta(gt=0)] | None = None
    warn_free_gb: Annotated[float, msgspec.Meta(ge=0)] = 1.0


class _File(Settings, frozen=True):
    data_dir: Path
    publish: Publish = Publish()
    storage: Storage = Storage()
    dashboard: Dashboard | None = None
    mqtt: Mqtt | None = None
    instruments: dict[str, Any] = msgspec.field(default_factory=dict)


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
        if name not in known:
            cure = (
                "Leave --stream out"
                if None in known
                else f"Give --stream one of: {', '.join(map(str, known))}"
            )
            raise InputError(
                f"{self.name} has {'several streams' if name is None else f'no stream {name!r}'}. {cure}."
            )
        return name

    def scans_as(self, other: Self) -> bool:
        """Tell whether the two differ at most in their models and recipe."""
        own, others = (
            (
                one.driver,
                one.settings,
                one.raw_average,
                [getattr(one.monitoring, key) for key in Monitoring.__struct_fields__],
            )
            for one in (self, other)
        )
        return own == others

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
        """Refuse a model whose channels this instrument does not scan."""
        try:
            axis = self.make_driver().axis()
        except InputError as error:
            raise InputError(f"{self.place}.{error}") from error
        for bundle in bundles:
            if axis is not None and (misfit := bundle.model.misfit(axis)):
                raise InputError(
                    f"{self.place} cannot use model {bundle.id}: {misfit}, which this "
                    "instrument does not scan. Widen the scan, or train on the channels that it has."
                )


@dataclass(frozen=True)
class Config:
    """A config file, checked, with its paths resolved."""

    path: Path
    text: str
    data_dir: Path
    publish: Publish
    storage: Storage
    dashboard: Dashboard | None
    mqtt: Mqtt | None
    instruments: Mapping[str, InstrumentConfig]

    def instrument(self, name: str | None) -> InstrumentConfig:
        """Find an instrument. The name may be left out if there is only one."""
        if name is None and len(self.instruments) == 1:
            return next(iter(self.instruments.values()))
        if name is None or name not in self.instruments:
            problem = "has several instruments" if name is None else f"has no instrument {name!r}"
            raise InputError(
                f"{self.path} {problem}. Give --instrument one of: {', '.join(self.instruments)}."
            )
        return self.instruments[name]


def load_config(path: str | PathLike[str]) -> Config:
    """Read and check a config file, touching no instrument and no data."""
    path = Path(path)
    text = read_text(path)
    file = convert({"data_dir": "data", **parse_toml(text, path)}, _File, path)
    if not file.instruments:
        raise InputError(f"{path} has no instruments. Add a table such as [instruments.offgas].")
    instruments = {name: _instrument(path, name, table) for name, table in file.instruments.items()}
    return Config(
        path, text, file.data_dir, file.publish, file.storage, file.dashboard, file.mqtt, instruments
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
    common = convert({key: table[key] for key in common_keys if key in table}, _CommonKeys, path, place)
    try:
        driver = find_driver(common.driver)
    except InputError as error:
        raise InputError(f"{path}: {place}.driver: {error}") from error
    own = {key: value for key, value in table.items() if key not in common_keys}
    settings = convert(own, driver.settings_type, path, place, also=common_keys)
    if (positions := driver(settings).valve_positions()) is not None:
        common = msgspec.structs.replace(
            common, streams=_valve_streams(common.streams, positions, f"{path}: {place}")
        )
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
    if streams is None:
        return (
            StreamSettings(tuple(f"valve-{n}" for n in range(max(positions) + 1)), "valve")
            if positions
            else None
        )
    if streams.by != "valve":
        return streams
    named = range(streams.first_position, streams.first_position + len(streams.names))
    if not positions or not set(positions) <= set(named):
        raise InputError(
            f"{place}.valve_positions is {list(positions)}, but streams.names are for positions {named[0]} to "
            f"{named[-1]}. List some of those, or change streams.first_position."
        )
    return streams
