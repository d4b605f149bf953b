"""The ledger's rule in small cases worked by hand, on one bound of 32 A."""

from dataclasses import replace

import pytest

from app.core.steps import ZERO, Steps
from app.live.control.dispatch import decide
from app.live.control.grants import Form, Grant, Outcome, Purpose, Reason, book
from app.live.control.ledger import Account, Bound, Ledger, Occupant, Timing

NOW = 10_000
LATER = NOW + 900


def steps(amps):
    return amps if isinstance(amps, Steps) else Steps.constant(amps)


def grant(amps, number=2, purpose=Purpose.SESSION, outcome=Outcome.ACCEPTED, **more):
    more = {"sent_at": 0, "answered_at": 0, "session_id": 1 if purpose == Purpose.SESSION else None} | more
    return Grant(number, purpose, Reason.PLAN, steps(amps), Form(), outcome=outcome, **more)


def connector(name, *grants, target=None, default=0, priority=0, **more):
    session = None if target is None else Occupant(1, "1", (1,), 0, priority, planned=True, target=steps(target))
    held = (grant(default, 1, Purpose.DEFAULT), *grants)
    return Account(name, 1, (1,), 32, default_amps=default, grants=held, session=session, **more)


def ledger(*accounts, capacity=32, now=NOW, skew=0):
    return Ledger([Bound("supply", "L1", steps(capacity), ZERO)], accounts, Timing(10, skew, 5), now)


def sent(*accounts, **more):
    orders = decide(ledger(*accounts, **more), {account.charger_id for account in accounts}).orders
    return {order.account.charger_id: order.grant.amps for order in orders}


def test_lowering_goes_before_raising():
    assert sent(connector("a", grant(32), target=16), connector("b", target=16)) == {"a": steps(16)}


def test_room_is_handed_on_only_after_the_settling_time():
    a = connector("a", grant(32, released_at=NOW + 10), grant(16, 3, answered_at=NOW), target=16)
    b = connector("b", target=16)
    assert sent(a, b, now=NOW + 9) == {}
    assert decide(ledger(a, b, now=NOW + 9), {"a", "b"}).next_at == NOW + 10
    assert sent(a, b, now=NOW + 10) == {"b": steps(16)}


def test_crossing_schedules_go_by_way_of_their_minimum():
    early, late = Steps.of([LATER], [32, 6]), Steps.of([LATER], [0, 26])
    swapped_a, swapped_b = Steps.of([LATER], [6, 32]), Steps.of([LATER], [26, 0])
    a, b = connector("a", grant(early), target=swapped_a), connector("b", grant(late), target=swapped_b)
    assert sent(a, b) == {"a": steps(6), "b": steps(0)}


def test_an_unchanged_profile_is_not_sent_again():
    held = Steps.of([NOW - 500, LATER], [6, 32, 0])
    assert sent(connector("a", grant(held), target=held.since(NOW))) == {}


def test_a_profile_that_may_have_been_lost_is_sent_again():
    assert sent(connector("a", grant(16, doubted=True), target=16)) == {"a": steps(16)}


def test_a_profile_that_may_never_have_applied_is_no_licence_to_raise():
    a = connector("a", grant(32), target=16)
    b = connector("b", grant(32, outcome=Outcome.UNANSWERED), grant(0, 3, doubted=True), target=16)
    assert sent(a, b) == {"a": steps(16), "b": steps(0)}


def test_offline_charger_keeps_its_share():
    assert sent(connector("a", grant(20), target=0, online=False), connector("b", target=32)) == {"b": steps(12)}


def test_a_time_out_narrows_nothing():
    entries = [grant(32), grant(6, 3, outcome=Outcome.PENDING)]
    changed = book(entries, 3, Outcome.UNANSWERED, NOW, 10)
    assert [(each.id, each.released_at) for each in changed] == [(3, None)]
    assert sent(connector("a", entries[0], *changed, target=6), connector("b", grant(0), target=26)) == {}


def test_an_unanswered_raise_counts_and_a_rejected_one_does_not():
    for outcome, expected in ((Outcome.UNANSWERED, 20), (Outcome.REJECTED, 6)):
        assert ledger(connector("a", grant(6), grant(20, 3, outcome=outcome), target=20)).reserved[0, 0] == expected


def test_answers_out_of_order_leave_both_profiles_counted():
    entries = [grant(32, outcome=Outcome.UNANSWERED, released_at=NOW - 1), grant(6, 3)]
    revived, overtaken = book(entries, 2, Outcome.ACCEPTED, NOW, 10)
    assert ledger(connector("a", revived, overtaken, target=6)).reserved[0, 0] == 32
    assert sent(connector("a", revived, overtaken, target=6)) == {"a": steps(6)}


def test_repeated_failures_do_not_pile_up():
    entries = [grant(6), grant(20, 3, outcome=Outcome.UNANSWERED), grant(20, 4, outcome=Outcome.PENDING)]
    assert [each.id for each in book(entries, 4, Outcome.UNANSWERED, NOW, 10) if each.released_at] == [3]


def test_a_refusal_after_a_time_out_does_not_vouch_for_earlier_tries():
    assert book([grant(20, 4, outcome=Outcome.UNANSWERED)], 4, Outcome.REJECTED, NOW, 10) == []


@pytest.mark.parametrize(("attempt", "seconds"), [(1, 1), (2, 2), (4, 8), (50, 20)])
def test_a_refused_profile_is_tried_again_less_and_less_often(attempt, seconds):
    refusing = connector("a", grant(16, outcome=Outcome.REJECTED, answered_at=NOW, attempt=attempt), target=16)
    assert sent(refusing, now=NOW + seconds - 0.1) == {}
    assert sent(refusing, now=NOW + seconds) == {"a": steps(16)}


def test_a_charger_with_no_default_counts_at_its_rating():
    refused = grant(0, 1, Purpose.DEFAULT, Outcome.REJECTED, answered_at=NOW)
    wild = replace(connector("wild"), grants=(refused,))
    assert sent(wild, connector("b", grant(32), target=32), capacity=40) == {"b": steps(8)}


def test_the_default_is_reserved_on_an_empty_connector():
    assert sent(connector("empty", default=10), connector("b", default=10, target=32)) == {"b": steps(22)}


def test_a_cut_is_in_proportion_and_spares_higher_priorities():
    cars = [connector("a", grant(16), target=16, priority=1), *(connector(n, grant(24), target=24) for n in "bc")]
    assert sent(*cars, capacity=40) == {"b": steps(12), "c": steps(12)}


def test_a_charger_that_refused_a_raise_is_still_asked_to_come_down():
    refusing = connector("a", grant(20), grant(32, 3, outcome=Outcome.REJECTED), target=32)
    assert sent(refusing, capacity=12) == {"a": steps(12)}


def test_a_cut_deepens_at_once_and_eases_only_now_and_then():
    cut = connector("a", replace(grant(20, sent_at=NOW - 5), reason=Reason.CUT), target=32)
    assert sent(cut, capacity=19) == {"a": steps(19)}
    assert sent(cut, capacity=21) == {}
    assert sent(cut, capacity=21, now=NOW + 25) == {"a": steps(21)}


def test_a_cut_leaves_nobody_under_the_minimum():
    assert sent(*(connector(name, grant(10), target=10) for name in "abc"), capacity=10) == {"b": ZERO, "c": ZERO}


def test_defaults_are_cut_too_when_they_no_longer_fit():
    window = Steps.of([LATER, LATER + 900], [32, 10, 32])
    orders = sent(connector("a", default=10), connector("b", default=10), capacity=window)
    assert orders == {"b": Steps.of([LATER, LATER + 900], [10, 0, 10])}


def test_steps_are_kept_apart_by_the_clocks_allowed_error():
    first = connector("a", grant(Steps.of([LATER], [32, 0])), target=Steps.of([LATER], [32, 0]), online=False)
    assert sent(first, connector("b", target=32), skew=10) == {"b": Steps.of([LATER + 20], [0, 32])}


def test_a_one_period_charger_holds_its_limit_for_ever_so_others_make_way():
    one = connector("one", target=Steps.of([LATER], [32, 0]), max_periods=1)
    other = connector("other", grant(Steps.of([LATER], [0, 32])), target=Steps.of([LATER], [0, 32]))
    assert sent(one, other) == {"other": ZERO}
    assert sent(one, replace(other, grants=connector("other", grant(0)).grants)) == {"one": steps(32)}


def test_a_forgetful_charger_is_not_granted_a_rating_that_the_site_lacks():
    assert sent(connector("a", target=32, trusted=False), capacity=16) == {"a": steps(16)}


def test_a_car_that_no_plan_knows_gets_what_is_free_after_a_short_wait():
    new = replace(connector("new"), session=Occupant(1, "1", (1,), arrived_at=NOW))
    planned = connector("planned", grant(20), target=20)
    assert sent(new, planned, now=NOW + 4) == {}
    assert sent(new, planned, now=NOW + 5) == {"new": steps(12)}
