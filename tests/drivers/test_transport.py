"""The ways in which serial lines are reported to fail, each on a pseudo-terminal."""

import os
import resource
import termios
import threading
from contextlib import ExitStack, closing

import pytest
from driving import HastyClock

from ionnose.drivers.base import InstrumentError
from ionnose.drivers.transport import Link, NoAnswerError
from ionnose.spectra.errors import InputError


@pytest.fixture
def line():
    master, slave = os.openpty()
    with (
        closing(Link(os.ttyname(slave), HastyClock())) as link,
        os.fdopen(master, "r+b", buffering=0) as far_end,
    ):
        yield link, far_end, slave
    os.close(slave)


@pytest.mark.parametrize(
    "use",
    [lambda link: link.poll(1), lambda link: link.drain(1, 2), lambda link: link.write(b"x")],
    ids=["read", "flush", "write"],
)
def test_an_unplugged_port_raises_one_kind_of_error(line, use):
    link, far_end, _ = line
    far_end.close()
    with pytest.raises(InstrumentError, match=link.name):
        use(link)


def test_a_second_opener_is_refused(line):
    with pytest.raises(InstrumentError, match="no other program has it"):
        Link(line[0].name, HastyClock())


def test_short_data_is_an_error(line):
    link, far_end, _ = line
    far_end.write(b"ab")
    with pytest.raises(NoAnswerError, match="2 of 4 bytes"):
        link.read(4, within_s=0.5)


def test_dripping_bytes_do_not_stretch_a_deadline(line):
    link, far_end, _ = line
    done = threading.Event()

    def drip():
        while not done.wait(0.005):
            far_end.write(b"x")

    with ExitStack() as stack:
        dripper = threading.Thread(target=drip)
        dripper.start()
        stack.callback(dripper.join)
        stack.callback(done.set)
        with pytest.raises(NoAnswerError):
            link.read_until(b"\n", within_s=0.5, longest=10**9)


def test_draining_waits_for_the_rest_of_a_word(line):
    link, far_end, _ = line
    far_end.write(b"\x00\x00")
    late = threading.Timer(0.02, far_end.write, [b"\x02\x00"])
    late.start()
    link.drain(quiet_s=2, within_s=20)
    late.join()
    assert link.poll(4) == b""


def test_a_write_that_flow_control_holds_gives_up(line):
    link, _, slave = line
    termios.tcflow(slave, termios.TCOOFF)
    with pytest.raises(InstrumentError, match="RTS and CTS"):
        link.write(b"x")


def test_a_descriptor_above_1023_is_an_instrument_error():
    if resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 1200:
        pytest.skip("this process may not open 1,200 files")
    with ExitStack() as stack:
        master, slave = os.openpty()
        for descriptor in (master, slave, *(os.dup(master) for _ in range(1030))):
            stack.callback(os.close, descriptor)
        link = stack.enter_context(closing(Link(os.ttyname(slave), HastyClock())))
        with pytest.raises(InstrumentError, match="out of range"):
            link.poll(1)


def test_an_unknown_kind_of_url_is_a_mistake_in_the_config():
    with pytest.raises(InputError, match=r"^port is 'tcp://127"):
        Link("tcp://127.0.0.1:818", HastyClock())
