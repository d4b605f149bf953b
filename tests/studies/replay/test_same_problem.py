"""A day is lived through on Postgres, and then replayed from the site's own history. Each solver call is compared."""

from dataclasses import asdict
from decimal import Decimal

import numpy as np
import pytest
from pytest import approx

from app.core.clock import moment
from app.core.span import Span
from app.live.planning import planner
from app.operations.setup import circuits
from app.records.access import tokens
from app.records.sites import generators, loads
from app.records.sites.circuits import CircuitBody, CurtailmentBody
from app.records.tariffs import site_prices
from app.store.models import Site
from app.studies.replay import online
from app.studies.replay.jobs import ReplayBody
from app.studies.replay.own_history import load_inputs
from app.studies.replay.results import compare
from optimizer.rounding import solve_beside_spare
from tests.studies.replay.lived_day import SITE, LiveSite, Stay
from tests.studies.replay.sites import at, tariff

ONE_PHASE, THREE_PHASES, DC = 0.23, 0.69, 0.69 * 0.95
DEAR = {"from": "09:00", "to": "10:20", "price_per_kwh": 0.4}


def wired_site(engine, **settings):
    """Every kind of bound: phases, circuits in a tree, a charger's shared rating, a curtailment and other load."""
    site = LiveSite(engine, at(0, 7), capacity_kw=55, settle_seconds=0, **settings)
    site.run(circuits.put_circuit, SITE, "garage", CircuitBody(max_amps=40), site.now)
    site.run(circuits.put_circuit, SITE, "corner", CircuitBody(parent="garage", max_amps=25), site.now)
    cut = CurtailmentBody(start=moment(at(0, 10.6)), end=moment(at(0, 11.1)), capacity_kw=30)
    site.run(circuits.put_curtailment, SITE, "grid", cut)
    rates = tariff(DEAR, demand_charge_per_kw=0.5, export_price_factor=0.5)
    site.run(site_prices.put_tariff, SITE, rates, site.now)
    site.run(loads.put, SITE, "lift", loads.LoadBody(circuit="garage"))
    site.run(loads.put_forecast, SITE, "lift", [Span(moment(at(0, 9)), moment(at(0, 10)), Decimal(4))])
    site.run(generators.put, SITE, "roof", generators.GeneratorBody(kind="solar", rated_kw=10))
    sun = [Span(moment(at(0, 10.1)), moment(at(0, 12)), Decimal(6))]
    site.run(generators.put_forecast, SITE, "roof", sun, "power")
    on_l2 = {"id": 1, "max_amps": 32, "phases": 1, "rotation": "L2"}
    site.add_charger("a", circuit="corner", connectors=[on_l2])
    site.add_charger("b", circuit="garage", max_amps=32, connectors=[on_l2, {"id": 2, "max_amps": 32, "phases": 3}])
    site.add_charger("c", connectors=[{"id": 1, "kind": "dc", "max_kw": 25, "phases": 3}])
    return site


def stays(energy_kwh):
    return [
        Stay("b", 2, THREE_PHASES, at(0, 8) + 70, at(0, 11.5) + 13, energy_kwh[0]),
        Stay("a", 1, ONE_PHASE, at(0, 8.4), at(0, 11.9), energy_kwh[1], tag="van"),
        Stay("c", 1, DC, at(0, 8.7), at(0, 10.8), energy_kwh[2]),
        Stay("b", 1, ONE_PHASE, at(0, 9.3), at(0, 11.3), energy_kwh[3]),
    ]


def record_problems(monkeypatch, module):
    problems = []

    def solve(problem, supplies, strategy):
        if problem.cars:
            problems.append(described(problem, supplies))
        return solve_beside_spare(problem, supplies, strategy)

    monkeypatch.setattr(module, "solve_beside_spare", solve)
    return problems


def described(problem, supplies):
    """Every number, by its path. Cars go by their place in the problem, as a replay has no session ids."""
    whole = asdict(problem) | {"supplies": [asdict(supply) for supply in supplies]}
    del whole["search_seconds"]
    for limit in whole["limits"]:
        limit["per_kw"] = [limit["per_kw"][car.id] for car in problem.cars]
    for car in whole["cars"]:
        del car["id"]
    return dict(leaves("problem", whole))


def leaves(path, value):
    if isinstance(value, dict):
        for name, each in value.items():
            yield from leaves(f"{path}.{name}", each)
    elif isinstance(value, list | tuple | np.ndarray):
        for index, each in enumerate(value):
            yield from leaves(f"{path}[{index}]", each)
    else:
        yield path, value.item() if isinstance(value, np.generic) else value


def replay(site, strategy, needs):
    body = ReplayBody(needs=needs, real_currents=True)
    inputs = site.run(lambda db: load_inputs(db, db.get_one(Site, SITE), body))
    return compare(inputs, [strategy])[strategy].summary


@pytest.mark.parametrize("settings", [{}, {"fallback_amps": 6, "first_charge_minutes": 10, "scheduling_window": True}])
def test_the_same_day_gives_the_same_problems_live_and_in_replay(migrated, monkeypatch, settings):
    live, replayed = record_problems(monkeypatch, planner), record_problems(monkeypatch, online)
    site, day = wired_site(migrated, **settings), stays([18, 9, 22, 3])
    site.run(tokens.put, "van", tokens.TokenBody(status="accepted", priority=3, never_pause=True), site.now)
    site.live_through(day, needs_are_stated=True)
    assert [stay.taken_kwh for stay in day] == approx([18, 9, 22, 3])

    summary = replay(site, "otcsa", "true")

    assert summary.delivered_kwh == approx(52)
    assert len(replayed) == len(live) > 15
    for in_replay, when_live in zip(replayed, live, strict=True):
        assert in_replay == approx(when_live, abs=1e-3)
    assert {"corner L2", "garage L1", "charger/b L3", "supply kW"} < set(live[0].values())


@pytest.mark.parametrize("settings", [{}, {"usage": "workplace"}, {"usage": "public", "peak_target_kw": 20}])
def test_so_does_a_day_of_cars_that_say_nothing(migrated, monkeypatch, settings):
    """They want more than they can get, so each stays hungry past the departure that was guessed for it."""
    live, replayed = record_problems(monkeypatch, planner), record_problems(monkeypatch, online)
    site, day = wired_site(migrated, default_need={"energy_kwh": 90, "leave_at": "10:35"}, **settings), stays([200] * 4)
    van = tokens.TokenBody(status="accepted", default_need={"energy_kwh": 70, "stay_hours": 3})
    site.run(tokens.put, "van", van, site.now)
    site.live_through(day, needs_are_stated=False)

    replay(site, "otcsa", "unknown")

    # A replayed car is full once it has what it really got, so only the plans before that can be the same.
    compared = list(zip(replayed, live, strict=False))[:12]
    for in_replay, when_live in compared:
        assert in_replay == approx(when_live, abs=1e-3)
    assert len(compared) == 12
