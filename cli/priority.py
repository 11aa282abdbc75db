"""Keeping offline work out of the way of live labelling."""

import logging
import os
import sys

log = logging.getLogger(__name__)

# BELOW_NORMAL_PRIORITY_CLASS in the Windows API.
_WINDOWS_BELOW_NORMAL = 0x4000
# At the lowest priority, 19, a busy PC would starve the work.
_NICENESS = 10


def yield_to_daemon() -> None:
    """Lower the priority of this process, and of those that it starts. A refusal is only logged."""
    try:
        _lower_priority()
    except OSError as error:
        log.warning("The priority cannot be lowered (%s), so live labels may come later meanwhile.", error)


def _lower_priority() -> None:
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)  # The pseudo-handle that GetCurrentProcess returns.
        if not ctypes.windll.kernel32.SetPriorityClass(this_process, _WINDOWS_BELOW_NORMAL):
            raise ctypes.WinError()
    else:
        os.nice(max(0, _NICENESS - os.nice(0)))
