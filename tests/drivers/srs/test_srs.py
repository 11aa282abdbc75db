import numpy as np
import pytest
from driving import HastyClock, next_scan, opened
from lab import until

from ionnose.drivers.base import LATCH, Context, InstrumentError, Memory
from ionnose.drivers.simulation.server import on_pty, on_tcp
from ionnose.drivers.srs.driver import SrsRga
from ionnose.drivers.srs.emulator import RgaEmulator
from ionnose.drivers.srs.settings import SrsSettings
from ionnose.spectra.errors import InputError
from ionnose.spectra.ms.unit_mass import to_unit_masses
from ionnose.spectra.recipe import MsRecipe

AIR = np.zeros(50)
# The words at masses 1 and 2 are made of the bytes that end text replies.
AIR[[0, 1, 17, 27, 31, 39]] = 0x0D0A0D * 1e-16, 0x0A0D0A * 1e-16, 3e-11, 1e-9, 2e-10, 1e-11


@pytest.fixture
def head():
    return RgaEmulator(lambda: AIR, noise=False, scan_s=0.01)


@pytest.fixture
def host(head):
    with on_pty(head) as served:
        yield served


def rga(host, memory=None, **keys):
    settings = SrsSettings(**{"port": host.url, "last_mass": 50, "filament": True} | keys)
    return SrsRga(settings, Context(HastyClock(), memory or Memory()))


def lightings(head):
    return head.commands.count("FL1.00")


def test_the_emulator_speaks_as_the_manual_says(head):
    def say(request):
        return head.exchange(request, 0) + head.exchange(b"", 1)

    assert say(b"id?\r") == b"SRSRGA200VER0.24SN19045\n\r"
    assert say(b"FL*\rMI28\rMF29\rHP?\r") == b"0\n\r2\n\r"
    assert say(b"HS1\r")[:8] == b"\x80\x96\x98\x00" + bytes(4)
    assert say(b"MI30\r") == b""
    assert say(b"ER?\rEC?\rER?\r") == b"1\n\r64\n\r0\n\r"


@pytest.mark.parametrize("serve", [on_pty, on_tcp])
def test_a_histogram_gives_amps_and_exit_leaves_the_head_safe(head, serve):
    with serve(head) as host, opened(rga(host)) as driver:
        scan = next_scan(driver)
        assert head.settings["FL"] == 1
    np.testing.assert_allclose(scan.values, AIR, rtol=0, atol=1e-16)
    assert (scan.fault, scan.unit, scan.axes[0].channels[27], scan.conditions["emission_ma"]) == (
        None,
        "A",
        "28",
        1,
    )
    assert list(head.commands)[-4:] == ["HV0", "FL0", "MR0", "FL?"]


def test_selected_masses_come_in_the_order_given(host):
    with opened(rga(host, masses=(40, 18), multiplier_volts=1200)) as driver:
        scan = next_scan(driver)
    assert scan.axes[0].channels == ("40", "18")
    np.testing.assert_allclose(scan.values, [1e-11, 3e-11], rtol=1e-6)


def test_an_analog_scan_on_a_shifted_axis_reduces_to_the_histogram():
    with (
        on_pty(RgaEmulator(lambda: AIR, scan_s=0.01, mass_offset=0.4)) as host,
        opened(rga(host, mode="analog")) as driver,
    ):
        scan = next_scan(driver)
    assert len(scan.values) == 491
    np.testing.assert_allclose(
        to_unit_masses(scan, MsRecipe()).values[[17, 27, 31, 39]], AIR[[17, 27, 31, 39]], rtol=0.03
    )


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("lost byte", "after 203 of 204 bytes"),
        ("surplus bytes", "surplus bytes"),
        ("stall", "stopped short"),
        ("garble", "garbled"),
        ("supply", "24 V supply: under 22 V"),
    ],
)
def test_a_damaged_scan_is_a_fault_and_the_next_is_right(head, host, fault, reason):
    head.inject(fault)
    with opened(rga(host)) as driver:
        bad, good = next_scan(driver), next_scan(driver)
    assert reason in bad.fault
    assert (good.fault, lightings(head)) == (None, 1)
    np.testing.assert_allclose(good.values, AIR, rtol=0, atol=1e-16)


def test_an_endless_scan_left_by_another_program_is_ended(head):
    head.exchange(b"FL*\rHS\r", 0)
    with on_pty(head) as host, opened(rga(host)) as driver:
        np.testing.assert_allclose(next_scan(driver).values, AIR, rtol=0, atol=1e-16)


def test_closing_in_the_middle_of_a_long_scan_puts_the_filament_out():
    head = RgaEmulator(lambda: AIR)
    with on_pty(head) as host, opened(rga(host)) as driver:
        assert driver.read() is None
        driver.context.stop.set()
    assert head.settings["FL"] == 0


def test_without_consent_the_filament_stays_off(head, host):
    assert rga(host).probe() == "RGA200, serial 19045, firmware 0.24, filament off"
    with opened(rga(host, filament=False)) as driver:
        assert "filament = true" in next_scan(driver).fault
    assert [command for command in head.commands if command.startswith("FL") and command != "FL?"] == []


@pytest.mark.parametrize("when", ["in a scan", "while away", "on lighting"])
def test_a_trip_is_latched_until_reset(head, host, when):
    memory = Memory()
    {"in a scan": lambda: head.inject("trip"), "while away": head.trip, "on lighting": lambda: None}[when]()
    head.overpressure = when == "on lighting"
    for _ in range(2):
        with opened(rga(host, memory)) as driver:
            assert "pressure too high" in next_scan(driver).fault
    assert lightings(head) == (when != "while away")
    head.overpressure = False
    memory.set(LATCH, None)
    with opened(rga(host, memory)) as driver:
        assert next_scan(driver).fault is None


@pytest.mark.parametrize("serve", [on_pty, on_tcp])
@pytest.mark.filterwarnings(
    "ignore::pytest.PytestUnraisableExceptionWarning"
)  # pyserial leaves a reset socket to the GC
def test_after_unplugging_and_a_power_cycle_it_opens_again(head, serve):
    with serve(head) as host:
        driver = rga(host)
        driver.open()
        host.unplug()
        with pytest.raises(InstrumentError):
            until(lambda: driver.read() and None)
        with pytest.raises(InstrumentError, match="filament may still be on"):
            driver.close()
        head.power_cycle()
        host.replug()
        with opened(driver):
            assert next_scan(driver).fault is None


def test_a_filament_that_went_out_in_a_long_power_cut_is_not_relit(head, host):
    memory = Memory({"filament burning at": "2026-01-01T00:00:00+00:00"})
    with opened(rga(host, memory)) as driver:
        assert "long loss of contact" in next_scan(driver).fault
    assert lightings(head) == 0


def test_a_lasting_fault_does_not_cycle_the_filament_for_ever(head, host):
    driver = rga(host)
    for _ in range(4):
        with opened(driver):
            pass
    assert (lightings(head), "without a scan" in driver.context.memory.get(LATCH)) == (3, True)


def test_a_lost_reply_does_not_delay_putting_the_filament_out(head):
    class Mute:
        def exchange(self, received, now_s):
            reply = head.exchange(received, now_s)
            if received == b"FL1.00\r":
                driver.context.stop.set()
                return b""
            return reply

    with (
        on_pty(Mute()) as host,
        pytest.raises(InstrumentError, match="stopping"),
        opened(driver := rga(host)),
    ):
        pass
    assert (lightings(head), head.settings["FL"]) == (1, 0)


def test_settings_that_the_head_cannot_take_are_named(head, host):
    with pytest.raises(InputError, match=r"^last_mass is 250, but this head \(RGA200\) ends at 200"):
        rga(host, last_mass=250).probe()
    head.refused.add("NF")
    with (
        pytest.raises(InstrumentError, match="refused NF7, and stays at 4"),
        opened(rga(host, noise_floor=7)),
    ):
        pass
    assert lightings(head) == 0


def test_the_vendors_client_scans_our_emulator(head, host):
    from srsinst.rga import RGA100

    client = RGA100("serial", host.url, 28800)
    try:
        client.filament.turn_on()
        client.scan.set_parameters(1, 50, 4, 10)
        histogram, analog = client.scan.get_histogram_scan(), client.scan.get_analog_scan()
        single = client.scan.get_single_mass_scan(28)
    finally:
        client.disconnect()
    np.testing.assert_allclose(histogram * 1e-16, AIR, rtol=0, atol=1e-16)
    assert (len(analog), analog.argmax(), single) == (491, 270, 10_000_000)


@pytest.mark.parametrize(
    "keys", [{}, {"mode": "analog"}, {"masses": (5, 18, 28)}], ids=["histogram", "analog", "masses"]
)
def test_our_driver_scans_the_labmcp_simulator(keys):
    from labmcp_srs_rga.simulator import RGASimulator

    simulator = RGASimulator()

    class Outside:
        def exchange(self, received, _now_s):
            return simulator.handle_bytes(received) if received else b""

    with on_pty(Outside()) as host, opened(rga(host, **keys)) as driver:
        scan = next_scan(driver)
    assert scan.fault is None
    assert scan.axes[0].values[scan.values.argmax()] == pytest.approx(18, abs=0.2)
