from datetime import UTC, datetime, timedelta

import pytest

from ionnose.drivers.base import LATCH, Clock, Context, InstrumentError
from ionnose.drivers.common.filament import FilamentGuard


class SetClock(Clock):
    seconds = 0.0

    def now(self):
        return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=self.seconds)


@pytest.fixture
def context():
    return Context(SetClock())


@pytest.fixture
def guard(context):
    return FilamentGuard(True, context)


def reset(context):
    context.memory.set(LATCH, None)


@pytest.mark.parametrize("direction", [1, -1], ids=["later", "clock set back"])
@pytest.mark.parametrize(("outage_s", "allowed"), [(119.999, True), (120, True), (120.001, False)])
def test_an_outage_of_over_two_minutes_is_a_trip(context, guard, direction, outage_s, allowed):
    guard.switched_on(scanned=True)
    context.clock.seconds = direction * outage_s
    restarted = FilamentGuard(True, context)
    assert restarted.may_switch_on(None) is allowed
    assert ("long loss of contact" in restarted.why_off()) is not allowed


@pytest.mark.parametrize(("scan_at_s", "is_stored"), [(30, False), (30.001, True)])
def test_the_outage_counts_from_a_time_that_is_refreshed_every_half_minute(
    context, guard, scan_at_s, is_stored
):
    guard.switched_on(scanned=True)
    context.memory.take_changes()
    context.clock.seconds = scan_at_s
    guard.switched_on(scanned=True)
    assert bool(context.memory.take_changes()) is is_stored
    context.clock.seconds = 150
    assert guard.may_switch_on(None) is is_stored


def test_a_reset_clears_a_long_outage(context, guard):
    guard.switched_on(scanned=True)
    context.clock.seconds = 3600
    assert not guard.may_switch_on(None)
    reset(context)
    assert guard.may_switch_on(None)


def test_without_consent_it_stays_off_and_nothing_is_latched(context):
    guard = FilamentGuard(False, context)
    assert not any(guard.may_switch_on(None) for _ in range(5))
    assert "set filament = true" in guard.why_off()


def test_a_recorded_fault_trips_once_until_there_has_been_emission(context, guard):
    assert not guard.may_switch_on("overpressure")
    assert not FilamentGuard(True, context).may_switch_on(None)
    assert "tripped (overpressure)" in guard.why_off()
    reset(context)
    assert guard.may_switch_on("overpressure")
    guard.switched_on(scanned=False)
    assert not guard.may_switch_on("overpressure")


def test_three_starts_without_a_scan_are_allowed_after_each_reset(context, guard):
    for _ in range(2):
        assert [guard.may_switch_on(None) for _ in range(4)] == [True, True, True, False]
        assert "3 times without a scan" in guard.why_off()
        reset(context)


@pytest.mark.parametrize("scanned", [True, False])
def test_only_a_scan_clears_the_count_of_starts(guard, scanned):
    for _ in range(3):
        guard.may_switch_on(None)
    guard.switched_on(scanned=scanned)
    assert [guard.may_switch_on(None) for _ in range(4)] == [scanned, scanned, scanned, False]


@pytest.mark.parametrize(
    ("consent", "stopping", "expected"),
    [(True, False, ["off"]), (True, True, ["off"]), (False, True, ["off"]), (False, False, [])],
)
def test_only_a_reconnection_without_consent_leaves_it_on(context, consent, stopping, expected):
    if stopping:
        context.stop.set()
    commands = []
    FilamentGuard(consent, context).shut_down(lambda: commands.append("off"))
    assert commands == expected


def test_time_after_a_shutdown_is_no_outage(context, guard):
    guard.switched_on(scanned=True)
    guard.shut_down(lambda: None)
    context.clock.seconds = 3600
    assert guard.may_switch_on(None)


def test_time_after_a_failed_shutdown_is_an_outage(context, guard):
    def fail():
        raise InstrumentError("unplugged")

    guard.switched_on(scanned=True)
    with pytest.raises(InstrumentError, match="may still be on: unplugged"):
        guard.shut_down(fail)
    context.clock.seconds = 3600
    assert not guard.may_switch_on(None)
