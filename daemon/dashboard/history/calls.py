"""What the classifier said over time, as runs of one label and status."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...times import parse_ms
from .gaps import after_gaps


def runs(results: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Join results, which are in the order of time. A run lasts until the next begins, or until a gap."""
    listed = list(results)
    times_ms = np.array([parse_ms(result["time"]) for result in listed], dtype=np.int64)
    calls: list[dict[str, Any]] = []
    for result, time_ms, follows_gap in zip(
        listed, times_ms.tolist(), after_gaps(times_ms, times_ms), strict=True
    ):
        call = {"label": result["label"], "status": result["status"]}
        if calls and not follows_gap:
            calls[-1]["to"] = time_ms
            if call.items() <= calls[-1].items():
                continue
        calls.append({"from": time_ms, "to": time_ms, **call})
    return {"calls": calls}
