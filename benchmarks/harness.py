"""What the benchmarks share: the real data, timing, and the form of a result."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


class MissingDataError(Exception):
    """The real measurements are not on this machine."""


@dataclass(frozen=True)
class Figure:
    """One measured result. ``met`` is ``None`` where there is no goal."""

    what: str
    measured: str
    goal: str = ""
    met: bool | None = None


def data(relative: str) -> Path:
    """Find a file of real measurements."""
    path = _DATA / relative
    if not path.exists():
        raise MissingDataError(f"../shared/data/{relative} is not here")
    return path


def best_seconds(work: Callable[[], object], repeats: int = 5, calls: int = 1) -> float:
    """Time one call, as the best of several rounds, after a first call that fills caches."""
    work()
    rounds = []
    for _ in range(repeats):
        start = time.perf_counter()
        for _ in range(calls):
            work()
        rounds.append((time.perf_counter() - start) / calls)
    return min(rounds)


def speed_up(what: str, ours_s: float, peer: str, peer_s: float, at_least: float) -> Figure:
    """Compare our time with a peer's from the same run."""
    ratio = peer_s / ours_s
    measured = f"{ratio:.1f}× {peer} ({_duration(ours_s)} against {_duration(peer_s)})"
    return Figure(what, measured, f"{at_least:g}×", ratio >= at_least)


def _duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"
