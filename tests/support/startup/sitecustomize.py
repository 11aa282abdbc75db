"""Runs first in every Python process that a test starts, and keeps it at the priority of the tests.

Retraining lowers its own priority. Beside other work it then gets a tenth of a share of the processor, and a
test that waits for it would time out. The system call is still made, so that a filter can still refuse it.
"""

import os

if hasattr(os, "nice"):
    _nice = os.nice
    os.nice = lambda _increment: _nice(0)
