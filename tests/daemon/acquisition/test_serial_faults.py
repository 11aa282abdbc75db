"""The ways in which serial lines fail, all at once, on the instruments of one real daemon."""

import os
import resource
import termios
from contextlib import ExitStack, closing

import numpy as np
import pytest
from lab import running, until, write_config

from ionnose.drivers.base import Clock
from ionnose.drivers.simulation.server import on_pty
from ionnose.drivers.srs.emulator import RgaEmulator
from ionnose.drivers.transport import Link


class Head(RgaEmulator):
    """While it ``drips``, a byte comes now and then, and never the end of a line."""

    drips, dripped_at = False, 0

    def __init__(self):
        super().__init__(lambda: np.full(20, 1e-10), scan_s=0.1)

    def exchange(self, received, now_s):
        if not self.drips:
            return super().exchange(received, now_s)
        is_due = now_s > self.dripped_at + 0.1
        self.dripped_at = now_s if is_due else self.dripped_at
        return b"7" * is_due


def keys(host):
    return {"driver": "srs-rga", "port": host.url, "last_mass": 20, "filament": True}


def test_each_faulty_instrument_says_why_and_recovers_while_the_others_carry_on(tmp_path):
    heads = {
        name: Head() for name in ("sound", "unplugged", "taken", "short", "stale", "dripping", "blocked")
    }
    with ExitStack() as stack:
        hosts = {name: stack.enter_context(on_pty(head)) for name, head in heads.items()}
        rival = stack.enter_context(closing(Link(hosts["taken"].url, Clock())))
        config = write_config(tmp_path, **{name: keys(host) for name, host in hosts.items()})
        _, client = stack.enter_context(running(config))
        until(lambda: all(health["scans"] for name, health in client.status().items() if name != "taken"))

        flow = stack.enter_context(os.fdopen(os.open(hosts["blocked"].url, os.O_RDWR | os.O_NOCTTY)))
        termios.tcflow(flow, termios.TCOOFF)
        hosts["unplugged"].unplug()
        heads["short"].inject("lost byte")
        heads["stale"].inject("surplus bytes")
        heads["dripping"].drips = True
        for name, cause in {
            "unplugged": "cannot be",
            "taken": "no other program",
            "blocked": "cannot be written",
        }.items():
            until(lambda name=name, cause=cause: cause in (client.status()[name]["detail"] or ""))
        until(lambda: all(client.status()[name]["invalid"] for name in ("short", "stale", "dripping")))

        termios.tcflow(flow, termios.TCOON)
        # It returns as another device, behind the same link.
        hosts["unplugged"].replug()
        rival.close()
        heads["dripping"].drips = False
        before = {name: health["scans"] - health["invalid"] for name, health in client.status().items()}
        until(
            lambda: all(now["scans"] - now["invalid"] > before[name] for name, now in client.status().items())
        )
        assert client.status()["sound"]["invalid"] == 0


def test_a_port_with_a_descriptor_above_1023_is_reported(tmp_path):
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 1200:
        pytest.skip("this process may not open that many files")
    with ExitStack() as stack:
        host = stack.enter_context(on_pty(Head()))
        held = [stack.enter_context(open(os.devnull)).fileno() for _ in range(1100)]  # noqa: PTH123
        _, client = stack.enter_context(
            running(write_config(tmp_path, a=keys(host)), pass_fds=range(3, max(held)))
        )
        assert "out of range" in until(lambda: client.status()["a"]["detail"])
