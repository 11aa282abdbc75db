"""Keeping offline work out of the way of live labelling."""

import os
import sys

_WINDOWS_BELOW_NORMAL = 0x4000
_NICENESS = 10


def yield_to_daemon() -> None:
    """Give this process, and those that it starts, a low priority. At the lowest, a busy PC would starve it."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), _WINDOWS_BELOW_NORMAL)
    else:
        os.nice(max(0, _NICENESS - os.nice(0)))
