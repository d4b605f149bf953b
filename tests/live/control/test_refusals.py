"""Which form is tried next, and what is remembered."""

from dataclasses import replace

import pytest

from app.core.steps import ZERO, Steps
from app.live.control import refusals
from app.live.control.grants import Form, Grant, Outcome, Purpose, Reason
from app.records.chargers import capabilities
from app.store.models import Charger, Connector, Site


class Trier:
    """Sends a session's schedule of 8 periods in whichever form is in use, every 5 s."""

    def __init__(self, kind="ac", **fields):
        self.connector = Connector(id=1, kind=kind, unproven=False)
        fields = {"reported": {}, "details": {"firmware": "1"}} | fields
        self.charger = Charger(site=Site(clock_skew_seconds=10), connectors=[self.connector], **fields)
        self.now = 1000
        self.answer(replace(self.grant(), purpose=Purpose.DEFAULT, amps=ZERO, session_id=None), Outcome.ACCEPTED)

    def grant(self):
        charger, periods = self.charger, min(8, capabilities.max_periods(self.charger))
        in_watts = capabilities.rate_unit(charger, self.connector) == "W"
        return Grant(
            0,
            Purpose.DEFAULT if capabilities.is_default_only(charger) else Purpose.SESSION,
            Reason.PLAN,
            Steps.of(range(1, periods), range(6, 6 + periods)),
            Form(690 if in_watts else None, relative=capabilities.is_relative(charger)),
            self.now,
            session_id=1,
        )

    def answer(self, grant, outcome):
        refusals.answered(self.charger, 1, grant, outcome, self.now)
        self.now += 5

    def until_taken(self, takes, failure=Outcome.REJECTED, most=30):
        """Gives the profiles that were sent."""
        sent = []
        while len(sent) < most and not (sent and takes(sent[-1])):
            sent.append(self.grant())
            self.answer(sent[-1], Outcome.ACCEPTED if takes(sent[-1]) else failure)
        return sent

    @property
    def learned(self):
        return capabilities.learned(self.charger).model_dump(exclude_defaults=True)


def periods(grant):
    return len(grant.amps.values)


def test_fewer_periods_are_tried_in_turn_and_kept_until_the_firmware_changes():
    trier = Trier()
    assert list(map(periods, trier.until_taken(lambda grant: periods(grant) <= 4))) == [8, 8, 8, 6, 3]
    refusals.booted(trier.charger, {"firmware": "1"})
    assert trier.learned == {"max_periods": 3}
    refusals.booted(trier.charger, {"firmware": "2"})
    assert trier.learned == {}


def test_a_form_that_has_worked_is_given_up_late_and_only_until_a_boot():
    trier = Trier()
    trier.until_taken(lambda grant: True)
    assert len(trier.until_taken(lambda grant: grant.form.relative)) > 5
    assert trier.learned == {"relative": True}
    refusals.booted(trier.charger, {"firmware": "1"})
    assert trier.learned == {}


def test_once_everything_is_refused_the_usual_form_is_kept_to():
    trier = Trier()
    sent = trier.until_taken(lambda grant: False)
    assert {(each.form, periods(each), each.purpose) for each in sent[12:]} == {(Form(), 8, Purpose.SESSION)}


def test_silence_teaches_nothing():
    trier = Trier()
    assert set(map(periods, trier.until_taken(lambda grant: False, Outcome.UNANSWERED))) == {8}


@pytest.mark.parametrize(
    "fields", [{"overrides": {"rate_unit": "A"}}, {"reported": {"rate_units": ["A"]}}, {"kind": "dc"}], ids=str
)
def test_no_unit_is_tried_that_the_charger_may_misread_or_the_operator_has_ruled_out(fields):
    assert len({each.form.watts_per_amp for each in Trier(**fields).until_taken(lambda grant: False)}) == 1


def test_a_connector_that_may_not_exist_teaches_nothing():
    trier = Trier()
    trier.connector.unproven = True
    assert set(map(periods, trier.until_taken(lambda grant: False))) == {8}
