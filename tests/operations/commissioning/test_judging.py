"""Readings and answers in, findings out. The expected values are worked by hand, at 230 V on three phases."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.operations.commissioning import course, history, instruments
from app.operations.commissioning.draws import Draw, Sample, answers_falsely_until, draws
from app.operations.commissioning.history import Call, History
from app.operations.commissioning.history import PastSession as Visit
from app.operations.commissioning.subject import Shape, Subject
from app.operations.commissioning.trial import Result, Seen, Trial, judge
from app.records.chargers.capabilities import Overrides, Reported

NOON = datetime(2030, 1, 5, 12, tzinfo=UTC).timestamp()
SUBJECT = Subject(
    protocol="ocpp1.6",
    overrides=Overrides(),
    reported=Reported(),
    shape=Shape(rate_unit="A"),
    periods=24,
    kind="ac",
    phases=3,
    line_to_line=False,
    lines=None,
    rating_amps=32,
    min_amps=6,
    kw_per_amp=0.69,
    site_zone="Europe/Oslo",
    settle_seconds=10,
    skew_seconds=10,
    patience_seconds=5,
    may_pause=True,
    began_under_zero=True,
    may_reset=False,
)
LOW = Trial(kind="limit", doing="", amps=8, least_amps=1, most_amps=9.8, wait_seconds=30)
STEP = LOW.model_copy(update={"kind": "step", "least_amps": 6.4, "lead_seconds": 30, "periods": 24})


def charging(seconds=120, every=10, *, ahead=0, zone="Z", register=1.0, step_wh=1, watts=6900, amps=(10, 10, 10)):
    """10 A on each phase is 6.9 kW, or 230 Wh in two minutes."""
    return [
        Sample(
            NOON + at + 0.2,
            f"{datetime.fromtimestamp(NOON + at + ahead, UTC):%Y-%m-%dT%H:%M:%S}{zone}",
            (50_000 + at * 6900 / 3600) // step_wh * step_wh * register,
            watts,
            amps,
        )
        for at in range(0, seconds + 1, every)
    ]


def found(samples, topic, **differences):
    checks = instruments.checks(samples, SUBJECT.model_copy(update=differences), NOON)
    last = [check for check in checks if check.topic == topic][-1]
    return last.verdict, last.overrides


BARE = {"watts": None, "amps": (None, None, None)}


@pytest.mark.parametrize(
    "samples",
    [
        charging(),
        charging(amps=(30, None, None)),
        charging(amps=(0, 0, 0)),
        charging(watts=6.9, amps=(None, None, None)),
        charging(every=2, **BARE),
        charging(every=60, **BARE),
        charging(every=2, step_wh=100, **BARE),
        charging(every=2, register=0.001, **BARE),
    ],
)
def test_a_draw_is_read_from_whatever_is_metered(samples):
    read = draws(samples, SUBJECT, NOON)
    assert read
    assert [draw.amps for draw in read] == pytest.approx([10] * len(read), rel=0.125)


def test_a_coarse_register_that_has_not_moved_yet_is_no_pause():
    assert draws(charging(40, every=2, step_wh=1000, **BARE), SUBJECT, NOON) == []


@pytest.mark.parametrize(
    ("samples", "differences", "expected"),
    [
        (charging(), {}, ("good", {})),
        (charging(step_wh=100), {}, ("good", {})),
        (charging(watts=None), {}, ("good", {})),
        (charging(register=1.4), {}, ("problem", {})),
        (charging(register=0.001), {}, ("problem", {"energy_in_kwh": True})),
        (charging(1200, step_wh=1000, register=0.001), {}, ("problem", {"energy_in_kwh": True})),
        (charging(step_wh=1000, register=0.001), {}, ("unknown", {})),
        (charging(register=1000), {"overrides": Overrides(energy_in_kwh=True)}, ("problem", {"energy_in_kwh": False})),
        (charging(**BARE), {}, ("unknown", {})),
        (charging(register=0.001, **BARE), {}, ("problem", {"energy_in_kwh": True})),
    ],
)
def test_the_register_is_held_against_power_or_current(samples, differences, expected):
    assert found(samples, "meter", **differences) == expected


@pytest.mark.parametrize(
    ("clock", "expected"),
    [
        ({"ahead": 8}, ("good", {})),
        ({"zone": ""}, ("good", {})),
        ({"zone": "", "ahead": 3600}, ("good", {})),
        ({"zone": "+09:00", "ahead": 9 * 3600}, ("good", {})),
        ({"zone": "", "ahead": -5 * 3600 + 4}, ("problem", {"timezone": "Etc/GMT+5"})),
        ({"zone": "", "ahead": 400}, ("problem", {})),
        ({"ahead": 3600}, ("problem", {})),
        ({"ahead": -20}, ("unknown", {})),
        ({"ahead": -NOON}, ("problem", {})),
        ({"zone": "banana"}, ("problem", {})),
    ],
)
def test_only_a_clock_in_a_zone_that_it_does_not_name_is_offered_one(clock, expected):
    assert found(charging(**clock), "clock") == expected


def test_a_zone_of_half_an_hour_is_found():
    _, offered = found(charging(zone="", ahead=19_800), "clock")
    assert datetime.fromtimestamp(NOON, ZoneInfo(offered["timezone"])).utcoffset() == timedelta(hours=5.5)


def test_current_on_phases_that_are_not_registered_is_a_problem():
    assert found(charging(), "phases", phases=1, kw_per_amp=0.23) == ("problem", {})
    assert found(charging(amps=(10, 10, None)), "phases", phases=1, line_to_line=True, kw_per_amp=0.4) == ("good", {})
    assert found(charging(amps=(10, None, None)), "phases") == ("unknown", {})


def watched(trial, amps_at, every=2):
    """The first result, as readings come in."""
    for now in range(every, 400, every):
        read = [Draw(at, at, amps_at(at), "currents") for at in range(every, now + 1, every)]
        if result := judge(trial, Seen(0, now, "accepted", 0, draws=read), SUBJECT):
            return result
    raise AssertionError("it never came to a result")


def test_a_car_that_only_passes_through_the_limit_has_not_obeyed_it():
    assert watched(LOW, lambda at: min(32, at)).verdict == "missed"


def test_the_time_to_come_down_lies_between_two_readings():
    assert watched(LOW, lambda at: 13 if at < 25 else 8).lag_seconds == (24, 26)
    assert watched(LOW, lambda at: 13 if at < 25 else 8, every=60).lag_seconds == (0, 60)


@pytest.mark.parametrize(
    ("steps_at", "verdict"),
    [(30, "passed"), (21, "passed"), (45, "passed"), (10, "early"), (0, "early"), (100, "missed")],
)
def test_a_step_counts_only_when_it_is_due(steps_at, verdict):
    assert watched(STEP, lambda at: 13 if at < steps_at else 8).verdict == verdict


def commissioned(drawn, **differences):
    """`drawn` gives the amps that flow in the end under a trial, or a verdict. Gives the checks, and the trials."""
    subject, results, tried = SUBJECT.model_copy(update=differences), [], []
    while trial := (progress := course.progress(subject, results)).next:
        tried.append(trial)
        amps = drawn(trial, len(tried)) if trial.kind in ("limit", "step") else "passed"
        if isinstance(amps, str):
            results.append(Result(verdict=amps))
        else:
            verdict = "passed" if trial.least_amps <= amps <= trial.most_amps else "missed"
            results.append(Result(verdict=verdict, amps=amps, source="currents", lag_seconds=(0, 2), seconds=4))
    return {name: value for check in progress.checks for name, value in check.overrides.items()}, tried


@pytest.mark.parametrize("turn", range(3, 12))
def test_a_car_that_fills_up_or_wakes_at_any_point_gets_its_charger_no_override(turn):
    assert commissioned(lambda trial, at: trial.amps if at < turn else 0)[0] == {}
    assert commissioned(lambda trial, at: trial.amps if at > turn else 0)[0] == {}


@pytest.mark.parametrize("turn", range(3, 10))
def test_one_passing_refusal_gets_a_charger_no_override(turn):
    assert commissioned(lambda trial, at: "refused" if at == turn else trial.amps)[0] == {}


def test_a_charger_that_drops_the_end_of_a_long_schedule_is_offered_no_more_than_it_followed():
    offered, _ = commissioned(lambda trial, at: trial.from_amps if trial.periods > 10 else trial.amps)
    assert 3 < offered["max_periods"] <= 10


def test_a_charger_that_ignores_the_first_limit_after_a_pause_is_not_paused():
    limits = []

    def drawn(trial, at):
        limits.append(trial.amps)
        return 32 if limits[-2:-1] == [0] else trial.amps

    assert commissioned(drawn)[0] == {"can_pause": False}


def test_a_car_that_is_never_to_be_paused_is_not_and_a_dc_charger_gets_no_amps():
    _, tried = commissioned(lambda trial, at: trial.amps, may_pause=False, began_under_zero=False)
    assert 0 not in {trial.amps for trial in tried}
    offered, tried = commissioned(lambda trial, at: 32, kind="dc", shape=Shape(rate_unit="W"))
    assert (offered, {trial.shape.rate_unit for trial in tried if trial.shape}) == ({"managed": False}, {"W"})


def on_record(calls=(), visits=(), has_car=False):
    checks = history.checks(History("ocpp1.6", Overrides(), calls, visits, has_car=has_car))
    return {name: value for check in checks for name, value in check.overrides.items()}


def test_only_a_boot_that_follows_set_up_unasked_is_blamed_on_it():
    boot, write = Call(0, False, "BootNotification"), Call(1, True, "ChangeConfiguration", reply="Accepted")
    again = Call(40, False, "BootNotification")
    assert on_record([boot, write, again]) == {"skip_setup": True}
    assert on_record([boot, write, Call(5, True, "Reset"), again]) == {}
    assert on_record([boot, write, Call(30, False, "Heartbeat"), again]) == {}
    assert on_record([boot, write, Call(900, False, "BootNotification")]) == {}
    assert on_record([boot, Call(1, True, "GetConfiguration"), again]) == {}


def test_only_sessions_that_the_charger_ended_at_once_are_blamed_on_the_default():
    died, lived = Visit(1, 0, True, True, "Other"), Visit(600, 900, True, True, "Local")
    assert on_record(visits=[died], has_car=True) == on_record(visits=[died, died]) == {"zero_default": False}
    assert on_record(visits=[died]) == on_record(visits=[died, died, lived]) == {}
    assert on_record(visits=[Visit(1, 0, True, True, "EVDisconnected")] * 2) == {}
    assert on_record(visits=[Visit(1, 0, False, True, "Other")] * 2) == {}


@pytest.mark.parametrize(
    ("watts", "until"),
    [([0, 9000, 0, 0, 9000, 0, 0], 10), ([0, 9000, 9000, 0, 0, 9000, 0], None), ([0] * 7, None)],
    ids=["only its own readings have power", "it is paused and resumed", "the car is full"],
)
def test_a_charger_that_answers_every_request_with_zero_is_found_out(watts, until):
    assert answers_falsely_until([Sample(2 * at, power_w=each) for at, each in enumerate(watts)]) == until
