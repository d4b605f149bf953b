"""What waits for what: a car's first schedule for its plan, and a command for profiles."""

import asyncio
import json
from dataclasses import replace

from app.gateway import calls, frames
from app.gateway.calls import Calls, Urgency
from app.live.control.dispatch import decide
from app.live.control.grants import Outcome, Purpose
from tests.live.control.test_dispatch import NOW, connector, grant, ledger, sent, steps


def waiting(account, *, is_planned):
    return replace(account, session=replace(account.session, need_at=NOW, need_is_planned=is_planned))


def test_the_plan_from_before_a_need_is_sent_only_once_no_new_one_has_come_for_20_seconds():
    car = waiting(connector("a", grant(16, doubted=True), target=16), is_planned=False)
    assert sent(car, now=NOW + 19) == {}
    assert decide(ledger(car), {"a"}).next_at == NOW + 20
    assert sent(car, now=NOW + 20) == {"a": steps(16)}


def test_a_safety_cut_does_not_wait_for_the_plan():
    car = waiting(connector("a", grant(16, doubted=True), target=16), is_planned=False)
    assert sent(car, capacity=10) == {"a": steps(10)}


def test_a_waiting_car_gets_no_part_of_its_schedule_while_others_come_down():
    car = waiting(connector("a", grant(6, doubted=True), target=26), is_planned=True)
    assert sent(car, connector("b", grant(20), target=6)) == {"b": steps(6)}
    assert sent(car, connector("b", grant(6), target=6)) == {"a": steps(26)}


async def test_a_command_goes_after_one_unanswered_profile_however_many_wait():
    wire = asyncio.Queue()
    line = Calls(wire.put, lambda *done: None)
    answers = [line.call("profile", {}, urgency=Urgency.REDUCTION, seconds=0.01, subject=each) for each in range(9)]
    answers.append(line.call("reset", {}, urgency=Urgency.COMMAND, seconds=0.01))
    await asyncio.gather(*answers)
    assert [json.loads(wire.get_nowait())[2] for _ in range(3)] == ["profile", "reset", "profile"]


async def test_a_command_that_has_waited_goes_between_profiles_that_are_answered_slowly(monkeypatch):
    monkeypatch.setattr(calls, "GIVE_WAY_SECONDS", 0)
    wire, actions = asyncio.Queue(), []
    line = Calls(wire.put, lambda *done: None)
    answers = [line.call("profile", {}, urgency=Urgency.REDUCTION, seconds=30, subject=each) for each in range(3)]
    answers.append(line.call("reset", {}, urgency=Urgency.COMMAND, seconds=30))
    for _ in answers:
        _, call_id, action, _ = json.loads(await wire.get())
        actions.append(action)
        line.receive(frames.Reply(call_id, {}))
    assert actions == ["profile", "reset", "profile", "profile"]


def test_a_charger_that_refuses_everything_is_asked_every_five_minutes():
    refused = grant(0, purpose=Purpose.DEFAULT, outcome=Outcome.REJECTED, answered_at=NOW, attempt=17)
    hopeless = replace(connector("a"), grants=(refused,))
    assert sent(hopeless, now=NOW + 299) == {}
    assert sent(hopeless, now=NOW + 300) == {"a": steps(0)}
