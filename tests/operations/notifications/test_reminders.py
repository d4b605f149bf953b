"""A driver's wish to be told, on a real database and with clocks that stand still."""

from datetime import timedelta

import pytest
from sqlalchemy import select, text, update

from app.core.errors import ConflictError, InvalidError
from app.live.intake import charger_events as events
from app.operations.notifications import letters, reminders, setup
from app.operations.notifications.sending import Outcome
from app.store.models import Session
from tests.live.planning.depot import Depot

ADDRESS = "driver@example.com"


class Site(Depot):
    def offer(self, service="mail", **more):
        body = setup.NotificationBody(url="mailto://example.com", **{"for_drivers": True} | more)
        self.run(setup.put, "desk", body, Outcome(service=service), self.now)

    def ask(self, address=ADDRESS):
        self.run(lambda db: reminders.ask(db, db.scalar(select(Session)), address, self.now))

    def change(self, **values):
        self.run(lambda db: db.execute(update(Session).values(**values)))

    def mail_after(self, seconds, outcome=None):
        """As its recipient and its title."""
        now = self.now + timedelta(seconds=seconds)
        self.run(reminders.look, now, self.clock, 30)
        if letter := self.run(letters.claim, now, []):
            self.run(letters.record, letter, outcome or Outcome(), now)
        return letter and (letter.recipient, letter.title)

    def knows_an_address(self):
        rows = text("SELECT t::text FROM reminders t UNION SELECT t::text FROM letters t")
        return "@" in "".join(self.run(lambda db: db.scalars(rows).all()))


@pytest.fixture
def site(migrated):
    (made := Site(migrated)).offer()
    return made


def test_a_session_causes_two_mails_at_most_whoever_is_named(site):
    # An hour at 22 kW is about 28 kWh short of 50.
    site.plug_in(50, 1)
    site.ask()
    assert site.mail_after(0) is site.mail_after(29) is None
    recipient, title = site.mail_after(30)
    said, _, rest = title.partition(" kWh short on ")
    assert (recipient, rest) == (ADDRESS, "Sun 17 Mar 13:00 UTC.")
    assert float(said.removeprefix("Your car at cp will be ")) == pytest.approx(28, abs=2)
    site.ask("another@example.com")
    assert site.mail_after(100) is site.mail_after(200) is None

    site.change(energy_wh=49_900)
    assert site.mail_after(300) == ("another@example.com", "Your car at cp has what it needs, with 49.9 kWh.")
    assert not site.knows_an_address()
    with pytest.raises(ConflictError, match="last mail"):
        site.ask()


def test_a_need_that_is_only_guessed_is_neither_missed_nor_met(site):
    site.report(events.SessionStarted(1, events.Stamp(), 0))
    site.settle()
    site.ask()
    site.change(energy_wh=200_000)
    assert site.mail_after(0) is site.mail_after(100) is None
    site.change(resting_from=site.now)
    assert "has stopped taking power, after 200.0 kWh" in site.mail_after(200)[1]


@pytest.mark.parametrize("how", ["it ends", "it is withdrawn", "a week passes", "the offer ends"])
def test_the_address_is_forgotten_with_no_mail(site, how):
    site.plug_in(5, 8)
    site.ask()
    assert (site.mail_after(0), site.knows_an_address()) == (None, True)
    if how == "it ends":
        site.change(ended_at=site.now, end_reason="EVDisconnected")
    elif how == "it is withdrawn":
        site.run(lambda db: reminders.cancel(db, db.scalar(select(Session))))
    elif how == "the offer ends":
        site.offer(for_drivers=False)
    assert (site.mail_after(7 * 86_400 + 1 if how == "a week passes" else 15), site.knows_an_address()) == (None, False)


def test_a_mail_that_cannot_be_delivered_is_given_up_with_its_address(site):
    site.plug_in(5, 8)
    site.ask()
    site.change(soc_percent=100)
    tries = [site.mail_after(seconds, Outcome(error="it refused the connection")) for seconds in range(0, 9000, 1000)]
    assert tries == [(ADDRESS, "Your car at cp is full, with 0.0 kWh.")] * 6 + [None] * 3
    assert not site.knows_an_address()


def test_only_one_plain_address_is_taken_and_only_where_mail_is_offered(site):
    site.plug_in(5, 8)
    for typed in (
        "",
        "a@example.com,b@example.com",
        f"{ADDRESS}\nBcc: b@example.com",
        f"Name <{ADDRESS}>",
        "a@localhost",
    ):
        with pytest.raises(InvalidError, match="one mail address"):
            site.ask(typed)
    with pytest.raises(InvalidError, match="only by mail"):
        site.offer("Slack")
    site.offer(enabled=False)
    with pytest.raises(ConflictError, match="does not send mail"):
        site.ask()
