"""What the benchmarks share: the real data, timing, and the form of a result."""

import subprocess
import sys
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


def peak_megabytes(*arguments: object) -> float:
    """Run the ionnose command, and return the most memory that it held. Linux only."""
    # The kernel's own count, unlike getrusage, starts afresh in the new program.
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    code = f"{report}; from ionnose.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, check=True
    )
    return status_megabytes(done.stdout, "VmHWM")


def status_megabytes(status: str, field: str) -> float:
    """Read a size out of the text of /proc/PID/status."""
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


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
