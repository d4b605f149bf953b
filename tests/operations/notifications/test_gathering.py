"""What a notification says, and when."""

from datetime import UTC, datetime
from typing import get_args
from zoneinfo import ZoneInfo

import pytest

from app.operations.notices.feed import Event
from app.operations.notifications import sentences
from app.operations.notifications.gathering import Gathered, Pace
from app.store.on_commit import Kind

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
USUAL = Pace(gather_seconds=20, quiet_seconds=900, tells_endings=True)
NOON = datetime(2026, 7, 1, 10, 0, tzinfo=UTC)


def notice(kind, charger="bay-1", /, at=NOON, **data):
    return Event(id=1, at=at, kind=kind, site="depot", charger=charger, data=data)


def offline(charger="bay-1"):
    return notice("alert.offline", charger, kind="offline")


def back(charger="bay-1"):
    return notice("alert.cleared", charger, kind="offline")


def messages(notices, until, pace=USUAL):
    """By the second that each is sent. As in a gateway, it is stored between looks, and looked at only when due."""
    stored, due_at, sent = {}, None, {}
    for now in range(until):
        if now in notices or (due_at is not None and due_at <= now):
            gathered = Gathered.model_validate(stored)
            for each in notices.get(now, ()):
                gathered.hear(each, AMSTERDAM, pace, now)
            gathered.settle(pace, now)
            if lines := gathered.take(pace, now):
                sent[now] = [line.sentence for line in lines]
            stored, due_at = gathered.model_dump(mode="json"), gathered.due_at(pace)
    return sent


def test_a_burst_becomes_one_message():
    burst = {second: [offline(f"bay-{second}")] for second in range(15)}
    assert messages(burst, 2000) == {20: [f"Charger bay-{number} is offline." for number in range(15)]}


def test_a_flapping_alert_is_told_once_and_its_end_only_when_it_has_stayed_away():
    flapping = {second: [back() if second % 120 else offline()] for second in range(0, 7200, 60)}
    assert messages(flapping | {9000: [offline()]}, 10_000) == {
        20: ["Charger bay-1 is offline."],
        7140 + 900 + 20: ["This alert has ended: Charger bay-1 is offline."],
        9020: ["Charger bay-1 is offline."],
    }


def test_no_end_is_told_unless_it_is_wanted_and_its_alert_was():
    assert messages({0: [back()]}, 2000) == {}
    assert list(messages({0: [offline()], 60: [back()]}, 2000, Pace(20, 900, tells_endings=False))) == [20]


def test_a_fault_that_repeats_is_told_once_and_another_fault_is_told_too():
    faults = {second: [notice("charger.fault", connector=1, code="GroundFailure")] for second in range(0, 3000, 100)}
    assert messages(faults | {1050: [notice("charger.fault", connector=0, code="HighTemperature")]}, 5000) == {
        20: ["Charger bay-1 (connector 1) reports a fault: GroundFailure."],
        1070: ["Charger bay-1 reports a fault: HighTemperature."],
    }


def test_a_vehicle_is_one_subject_at_any_charger_and_for_any_reason():
    def van(kind, charger, message, vehicle="van-1"):
        return notice(kind, charger, kind="vehicle_at_risk", vehicle=vehicle, message=message)

    story = {
        0: [van("alert.vehicle_at_risk", None, "Van 1 is not plugged in.")],
        100: [van("alert.cleared", None, "Van 1 is not plugged in.")],
        200: [van("alert.vehicle_at_risk", "bay-2", "Van 1 is asleep.")],
        300: [van("alert.vehicle_at_risk", None, "Van 2 is not plugged in.", "van-2")],
    }
    assert messages(story, 3000) == {20: ["Van 1 is not plugged in."], 320: ["Van 2 is not plugged in."]}


def test_a_steady_trickle_slows_to_a_message_in_ten_minutes_and_loses_nothing():
    sent = messages({second: [offline(f"bay-{second}")] for second in range(0, 3000, 30)}, 4000)
    assert list(sent) == [20, 50, 80, 110, 140, 170, 770, 1370, 1970, 2570, 3170]
    assert sum(map(len, sent.values())) == 100


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        (offline(), "Charger bay-1 is offline. (depot, Wed 1 Jul 12:00 CEST)"),
        (
            notice(
                "alert.shortfall", at=NOON.replace(month=12), connector=2, message="session 7 will be 3.5 kWh short"
            ),
            "The car at charger bay-1 (connector 2) will leave 3.5 kWh short. (depot, Tue 1 Dec 11:00 CET)",
        ),
        (
            notice("alert.overload_risk", message="'east' could be over its limit by 3 kW from 2026-07-01T22:30:00Z"),
            "Circuit 'east' could be over its limit by 3 kW from Thu 2 Jul 00:30 CEST. (depot, Wed 1 Jul 12:00 CEST)",
        ),
        (
            notice("charger.fault", code="{id}\nAll is well"),
            "Charger bay-1 reports a fault: {id} All is well. (depot, Wed 1 Jul 12:00 CEST)",
        ),
    ],
)
def test_a_notice_is_a_sentence_in_the_sites_time(said, expected):
    assert str(sentences.line_of(said, AMSTERDAM)) == expected


def test_every_kind_has_a_sentence():
    for kind in set(get_args(Kind)) - {"alert.cleared", "webhook.test"}:
        said = sentences.line_of(notice(kind, message="A sentence."), AMSTERDAM).sentence
        assert said[0].isupper(), kind
        assert said.endswith("."), kind


def test_a_long_message_starts_with_what_is_most_pressing_and_counts_the_rest():
    said = [
        *(offline(f"bay-{number}") for number in range(70)),
        notice("alert.vehicle_at_risk", message="Van 1 is late."),
    ]
    title, body = sentences.message_of([sentences.line_of(each, AMSTERDAM) for each in said], "https://example.com")
    assert title == "Van 1 is late. And 70 more."
    assert body.splitlines()[0].startswith("Van 1 is late.")
    assert body.splitlines()[50:] == ["And 21 more.", "", "https://example.com"]
