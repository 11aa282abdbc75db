"""Keeping offline work out of the way of live labelling."""

import os
import sys

_WINDOWS_IDLE_PRIORITY_CLASS = 0x40


def yield_to_daemon() -> None:
    """Give this process, and those that it starts, the lowest priority."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), _WINDOWS_IDLE_PRIORITY_CLASS)
    else:
        os.nice(19)
