"""Replays within circuits and phases. Expected values are worked by hand, at 250 V: 4 A is 1 kW on a phase."""

import json
from dataclasses import replace

import pytest
from pytest import approx

from app.core.errors import InvalidError
from app.core.steps import Steps
from app.files.sessions import SessionOptions, read_sessions
from app.files.text import read_model
from app.studies.replay import offline
from app.studies.replay.inputs import RealCurrents
from app.studies.replay.microgrid import Microgrid
from app.studies.replay.wiring_file import WiringFile
from tests.harness import ROOT, chargeloom
from tests.studies.replay.sites import ZONE, replay, tariff, visit

EVERY_KIND = "asap,otcsa,lookahead,offline"


def charger(phase, circuit="garage", **more):
    return {"circuit": circuit, "connectors": [{"id": 1, "max_amps": 32, "phases": 1, "rotation": phase}], **more}


def wiring_file(chargers, **more):
    described = {"voltage": 250, "phases": 3, "circuits": {"garage": {"max_amps": 32}}, "chargers": chargers} | more
    return read_model(json.dumps(described).encode(), WiringFile)


def within(wiring, visits, strategies=EVERY_KIND, microgrid=None, rates=None, **more):
    microgrid = microgrid or Microgrid()
    wired = wiring.for_replay(visits, 100, microgrid, with_export=False)
    return replay(visits, rates or tariff(), strategies, wiring=wired, microgrid=microgrid, **more).values()


TWO_CARS = [visit(0, 8, 10, 16, 8, connector="a"), visit(0, 8, 10, 16, 8, connector="b/1")]


@pytest.mark.parametrize(
    ("second", "delivered_kwh"), [(charger("L1"), 16), (charger("L2"), 32), (charger("L1", None), 32)]
)
def test_cars_share_only_the_phase_and_the_circuit_that_they_are_both_on(second, delivered_kwh):
    for summary in within(wiring_file({"a": charger("L1"), "b": second}), TWO_CARS):
        assert (summary.delivered_kwh, summary.peak_kw) == approx((delivered_kwh, delivered_kwh / 2))


def test_real_currents_keep_to_a_circuit_too():
    wiring = wiring_file({"a": charger("L1"), "b": charger("L1")}, clock_skew_seconds=0)
    for summary in within(wiring, TWO_CARS, "asap,otcsa", currents=RealCurrents()):
        assert (summary.delivered_kwh, summary.peak_kw) == approx((16, 8))


def test_an_empty_connector_holds_back_its_default_current():
    wiring = wiring_file({name: charger("L1") for name in "abc"}, fallback_amps=8)
    for summary in within(wiring, TWO_CARS):
        assert summary.peak_kw == approx(6)


def test_an_unmanaged_charger_runs_flat_out_and_the_others_get_the_rest():
    chargers = {"a": charger("L1", overrides={"managed": False}), "b": charger("L1")}
    visits = [visit(0, 8, 12, 8, 8, connector="a"), visit(0, 8, 12, 20, 8, connector="b")]
    rates = tariff({"from": "08:00", "to": "09:00", "price_per_kwh": 1})
    (summary,) = within(wiring_file(chargers, circuits={"garage": {"max_amps": 40}}), visits, "otcsa", rates=rates)
    assert (summary.delivered_kwh, summary.cost) == approx((8 + 4 * 2, 10 * 1 + 6 * 0.1))


def test_base_load_takes_its_share_of_each_phase_of_the_supply():
    wiring = wiring_file({"a": charger("L1"), "b": charger("L1")}, max_amps=32)
    for summary in within(wiring, TWO_CARS, microgrid=Microgrid(Steps.constant(9))):
        assert summary.delivered_kwh == approx(2 * (8 - 3))


def test_hindsight_in_batches_does_not_give_a_circuit_twice(monkeypatch):
    monkeypatch.setattr(offline, "_MOST_CELLS", 0)
    visits = [visit(0, 23, 26, 24, 8, connector="a"), visit(1, 0, 2, 16, 8, connector="b")]
    wiring = wiring_file({"a": charger("L1"), "b": charger("L1")})
    (summary,) = within(wiring, visits, "offline", rates=tariff(billing_period="day"))
    assert summary.delivered_kwh == approx(24)


def test_a_session_on_no_listed_connector_counts_on_the_supply_alone():
    visits = [TWO_CARS[0], replace(TWO_CARS[1], connector="gone")]
    for summary in within(wiring_file({"a": charger("L1")}), visits):
        assert summary.delivered_kwh == approx(32)


@pytest.mark.parametrize(
    ("chargers", "more", "cause"),
    [
        ({"a": charger("L1", "shed")}, {}, "charger 'a' is fed from 'shed'"),
        ({"a": charger("L3")}, {"phases": 2}, "connector 1 of charger 'a' is on L3"),
        ({"a": charger("L1")}, {"circuits": {"garage": {"max_amps": 1, "parent": "garage"}}}, "fed from itself"),
        ({"a": charger("L1", None)}, {"circuits": {"supply": {"max_amps": 1}}}, "site's own connection"),
        ({"a": {"connectors": [{"id": 1, "max_amps": 5, "phases": 1}]}}, {}, "under its min_amps"),
        ({"a": {"connectors": [{"id": 1, "max_amps": 16, "phases": 1}] * 2}}, {}, "the same id"),
    ],
)
def test_wiring_that_cannot_be_is_refused_with_its_cause(chargers, more, cause):
    with pytest.raises(InvalidError, match=cause):
        wiring_file(chargers, **more)


def test_sessions_that_name_none_of_the_connectors_are_refused():
    with pytest.raises(InvalidError, match="--column connector=TITLE"):
        within(wiring_file({"a": charger("L1")}), [visit(0, 8, 10, 16)])


def test_a_session_finds_its_connector_in_one_column_or_two_and_takes_its_rating():
    options = SessionOptions(ZONE, ratings_kw={"Bay/1": 8, "Bay/2": 22, "Post": 11, "Post/1": 11})
    stay = "2030-01-01 08:00,2030-01-01 12:00,5"
    rows = [f"{stay},{where}" for where in ("bay,2,", "Bay,1,50", "post,,4", ",BAY/1,", "Shed,1,")]
    data = "\n".join(["arrival,departure,energy_kwh,charger,connector,max_kw", *rows]).encode()
    found = [(each.connector, each.max_kw) for each in read_sessions(data, options).visits]
    assert found == [("Bay/2", 22), ("Bay/1", 8), ("Post", 4), ("Bay/1", 8), ("Shed/1", 7.4)]


def test_the_command_takes_the_example_wiring(tmp_path):
    rows = [f"2030-01-07 08:00,2030-01-07 10:00,14,{name}" for name in ("garage-1", "garage-2", "shed")]
    (sessions := tmp_path / "sessions.csv").write_text("\n".join(["arrival,departure,energy_kwh,charger", *rows]))
    site = "--tariff", ROOT / "examples/tariff.json", "--timezone", "UTC", "--capacity-kw", 100
    result = chargeloom(
        "replay", sessions, *site, "--wiring", ROOT / "examples/wiring.json", "--strategy=asap", "--json"
    )
    assert json.loads(result.stdout)["asap"]["delivered_kwh"] == approx(2 * 40 * 0.23 + 14)
    assert "1 session(s) are on no listed connector, such as 'shed'" in result.stderr
