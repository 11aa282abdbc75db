"""Health and the latest results in Prometheus's text format."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from .link import DaemonLink

_COUNTERS = ("scans", "invalid", "dropped")


def metrics_text(links: Sequence[DaemonLink]) -> str:
    families = defaultdict(list)
    for name, labels, value in _samples(links):
        pairs = ",".join(f'{key}="{_escaped(text)}"' for key, text in labels.items())
        families[f"ionnose_{name}"].append(f"ionnose_{name}{{{pairs}}} {float(value)}\n")
    return "".join(
        f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n{''.join(lines)}"
        for name, lines in families.items()
    )


def _samples(links: Sequence[DaemonLink]) -> Iterator[tuple[str, Mapping[str, str], float]]:
    for link in links:
        for instrument in link.instruments():
            own, (health,) = (
                {"daemon": link.endpoints.control, "instrument": instrument},
                link.latest("status", instrument),
            )
            yield "up", own, link.is_alive(instrument) and health["state"] == "running"
            yield "storing", own, health["store_error"] is None
            yield from ((f"{counter}_total", own, health[counter]) for counter in _COUNTERS)
            for alarm in link.alarms(instrument):
                yield (
                    "alarm",
                    own | {"stream": alarm["stream"] or "", "alarm": alarm["alarm"]},
                    alarm["standing"],
                )
            for result in link.latest("label", instrument):
                where = own | {"stream": result["stream"] or ""}
                yield "result_age_seconds", where, result["age_s"]
                yield from (
                    ("probability", where | {"label": label}, p)
                    for label, p in result["probabilities"].items()
                )
                figures = result.get("values", {}) | result.get("offgas", {})
                yield from (("value", where | {"name": name}, value) for name, value in figures.items())
                yield from (
                    (key, where, result[key]) for key in ("progress", "deviation", "drift") if key in result
                )


def _escaped(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
