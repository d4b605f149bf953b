"""An energy register against a limit, over intervals too long for a live test. The car is on three phases of 230 V."""

from collections import defaultdict
from types import SimpleNamespace

import pytest

from app.core.clock import moment
from app.core.steps import ZERO, Steps
from app.live.control.grants import Form, Grant, Outcome, Purpose, Reason
from app.live.intake import draw, obedience
from app.live.intake.batch import Intake
from app.live.intake.charger_events import Measurement, Stamp
from app.store.models import Charger, Connector, Session, Site

START = 1_900_000_000
WH_PER_AMP_SECOND = 690 / 3600


class Meter:
    """A session with no database behind it."""

    def __init__(self, monkeypatch, limit, clock=None):
        site = Site(id="site", voltage=230, phases=3, settle_seconds=10, clock_skew_seconds=10)
        self.connector = Connector(id=1, kind="ac", max_amps=32, min_amps=6, phases=3, line_to_line=False)
        self.charger = Charger(id="cp", site=site, connectors=[self.connector], reported={}, clock=clock)
        self.session = Session(id=1, connector_id=1, uptake=1.0, drift_kwh=0.0, energy_wh=0.0)
        self.session.started_at = self.session.metered_at = moment(START)
        accepted = {"outcome": Outcome.ACCEPTED, "form": Form()}
        grants = defaultdict(list)
        grants["cp", 1] = [
            Grant(1, Purpose.DEFAULT, Reason.DEFAULT, ZERO, sent_at=0, answered_at=1, **accepted),
            Grant(2, Purpose.SESSION, Reason.PLAN, limit, sent_at=START, answered_at=START, session_id=1, **accepted),
        ]
        database = SimpleNamespace(info={}, execute=lambda query: None)
        self.batch = SimpleNamespace(db=database, grants=grants, active={"cp": [self.session]})
        monkeypatch.setattr(obedience, "load_grants", lambda *wanted: grants)
        self.register_wh = 0

    def read(self, at, register_wh, heard_at=None):
        since, gained_kwh = self.session.metered_at, (register_wh - self.register_wh) / 1000
        self.session.metered_at, self.register_wh = moment(at), register_wh
        intake = Intake(self.batch, self.charger, moment(heard_at or at), True)
        draw.measured(intake, self.session, Measurement(Stamp(), "", register_wh), moment(at), since, gained_kwh)

    def follow(self, drawn, every_seconds, step_wh, hours=6):
        """Gives after how many seconds an overdraw was seen, if one was."""
        for at in range(START + every_seconds, START + hours * 3600 + 1, every_seconds):
            self.read(at, drawn.hours(START, at) * 690 // step_wh * step_wh)
            if self.connector.overdrawn_at:
                return at - START
        return None


@pytest.mark.parametrize("step_wh", [1, 100, 250, 1000])
@pytest.mark.parametrize("every_seconds", [10, 60, 900, 7200])
def test_an_obedient_charger_raises_nothing_and_its_car_is_not_taken_for_full(monkeypatch, every_seconds, step_wh):
    limit = Steps.of([START + 1805, START + 3601, START + 5400], [32, 0, 6, 10])
    # Its clock is 10 s slow, and the voltage 6% high.
    drawn = Steps.of([time + 10 for time in limit.times], [1.06 * amps for amps in limit.values])
    meter = Meter(monkeypatch, limit)
    assert meter.follow(drawn, every_seconds, step_wh, hours=4) is None
    assert (meter.session.resting_from, meter.session.cap_amps) == (None, None)


@pytest.mark.parametrize(
    ("amps", "every_seconds", "step_wh", "within_seconds"),
    [
        (32, 10, 1, 20),
        (32, 10, 100, 50),
        (32, 10, 1000, 330),
        (14, 10, 1, 100),
        (32, 60, 1, 60),
        (16, 900, 100, 900),
        (32, 7200, 1000, 7200),
    ],
)
def test_an_overdraw_is_seen_at_any_interval(monkeypatch, amps, every_seconds, step_wh, within_seconds):
    assert Meter(monkeypatch, Steps.constant(10)).follow(Steps.constant(amps), every_seconds, step_wh) <= within_seconds


def test_hours_under_the_limit_buy_no_overdraw_later(monkeypatch):
    drawn = Steps.of([START + 3 * 3600], [6, 32])
    assert Meter(monkeypatch, Steps.constant(10)).follow(drawn, 10, 1) <= 3 * 3600 + 20


@pytest.mark.parametrize(("amps", "is_overdrawn"), [(10, False), (32, True)])
def test_readings_that_come_hours_late_are_judged_by_their_own_time(monkeypatch, amps, is_overdrawn):
    meter = Meter(monkeypatch, Steps.of([START + 3600], [10, 32]))
    meter.read(START + 600, round(600 * amps * WH_PER_AMP_SECOND), heard_at=START + 4 * 3600)
    assert bool(meter.connector.overdrawn_at) == is_overdrawn


def test_a_slow_clocks_readings_are_not_held_against_the_limit_of_an_hour_before(monkeypatch):
    meter = Meter(monkeypatch, Steps.constant(32), clock={"state": "off"})
    meter.session.metered_at = moment(START - 3600)
    meter.read(START - 3540, 367, heard_at=START + 60)
    assert meter.connector.overdrawn_at is None


def test_a_dead_clocks_backlog_is_not_taken_for_one_moments_energy(monkeypatch):
    meter = Meter(monkeypatch, Steps.constant(10), clock={"state": "lost"})
    for count in range(1, 61):
        meter.read(START + 600 + count / 100, 19 * count)
    assert meter.connector.overdrawn_at is None


def test_an_exact_last_reading_after_rounded_ones_is_no_overdraw(monkeypatch):
    meter = Meter(monkeypatch, Steps.constant(10))
    for seconds, register_wh in ((60, 100), (120, 200), (180, 300), (240, 400), (300, 500), (301, 577)):
        meter.read(START + seconds, register_wh)
    assert meter.connector.overdrawn_at is None


def test_five_minutes_under_its_limit_clear_a_charger_that_sends_only_energy(monkeypatch):
    meter, drawn = Meter(monkeypatch, Steps.constant(10)), Steps.of([START + 60], [32, 10])
    states = []
    for at in range(START + 10, START + 420, 10):
        meter.read(at, int(drawn.hours(START, at) * 690))
        states.append(bool(meter.connector.overdrawn_at))
    assert (all(states[1:35]), states[-1]) == (True, False)
