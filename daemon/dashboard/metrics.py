"""Health and the latest results in Prometheus's text format."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

from ...models.inference.prediction import Status
from ..subscriber import Message
from .link import DaemonLink

_COUNTERS = ("scans", "invalid", "dropped")
_STATUSES = get_args(Status)

_Sample = tuple[str, Mapping[str, str], float]
"""A metric's name, its Prometheus labels and its value."""


def metrics_text(links: Sequence[DaemonLink]) -> str:
    families = defaultdict(list)
    for name, labels, value in _samples(links):
        pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
        families[f"ionnose_{name}"].append(f"ionnose_{name}{{{pairs}}} {float(value)}\n")
    lines = []
    for name, samples in families.items():
        metric_type = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# TYPE {name} {metric_type}\n", *samples]
    return "".join(lines)


def _samples(links: Sequence[DaemonLink]) -> Iterator[_Sample]:
    for link in links:
        for instrument in link.instruments():
            yield from _instrument_samples(link, instrument)


def _instrument_samples(link: DaemonLink, instrument: str) -> Iterator[_Sample]:
    labels = {"daemon": link.endpoints.control, "instrument": instrument}
    (health,) = link.latest("status", instrument)
    yield "up", labels, link.is_alive(instrument) and health["state"] == "running"
    yield "storing", labels, health["store_error"] is None
    for counter in _COUNTERS:
        yield f"{counter}_total", labels, health[counter]
    for alarm in link.alarms(instrument):
        yield "alarm", labels | {"stream": alarm["stream"] or "", "alarm": alarm["alarm"]}, alarm["standing"]
    for result in link.results(instrument):
        yield from _result_samples(result, labels | {"stream": result["stream"] or ""})


def _result_samples(result: Message, labels: dict[str, str]) -> Iterator[_Sample]:
    yield "result_age_seconds", labels, result["age_s"]
    for status in _STATUSES:
        yield "result_status", labels | {"status": status}, result["status"] == status
        for name, estimate in result.get("quantities", {}).items():
            yield "value_status", labels | {"name": name, "status": status}, estimate["status"] == status
    for label, probability in result["probabilities"].items():
        yield "probability", labels | {"label": label}, probability
    figures = result.get("values", {}) | result.get("offgas", {})
    for name, value in figures.items():
        yield "value", labels | {"name": name}, value
    if "offgas" in result or "offgas_warning" in result:
        yield "offgas_warning", labels, "offgas_warning" in result
    for key in ("progress", "deviation", "drift"):
        if key in result:
            yield key, labels, result[key]


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
