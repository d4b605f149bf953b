import json

import pytest
from pytest import approx

from optimizer import STRATEGIES
from tests.harness import ROOT, chargeloom

EXAMPLE = ROOT / "examples" / "problem.json"
CAR = {"id": "van", "arrival_slot": 0, "departure_slot": 2, "energy_kwh": 30, "max_kw": 11}
PROBLEM = {"slot_minutes": 60, "capacity_kw": 10, "prices": [1, 2], "cars": [CAR]}


def test_json_has_the_plan_its_cost_and_its_shortfall():
    result = json.loads(chargeloom("plan", EXAMPLE, "--json").stdout)
    assert {car: sum(power_kw) for car, power_kw in result["power_kw"].items()} == approx(
        {"taxi": 14, "van": 40, "pool": 20}
    )
    assert result["shortfall_kwh"] == {"taxi": 0, "van": 0, "pool": 0}
    # A kW more peak costs 0.20 and saves 0.11 in each of three cheap hours, until no energy is left to move there.
    assert result["peak_kw"] == approx(17 + 2 / 3)
    assert result["cost"] == approx(14 * 0.38 + 53 * 0.16 + 7 * 0.27 + 0.2 * (2 + 2 / 3))
    assert result["solve_seconds"] > 0


def test_the_table_shows_a_shortfall_and_a_name_as_text(tmp_path):
    (path := tmp_path / "p.json").write_text(
        json.dumps(PROBLEM | {"cars": [CAR | {"id": "[bold]é"}]}), encoding="utf-16"
    )
    result = chargeloom("plan", path, "--strategy", "cost-fairness", "--beta", 0.5)
    assert result.returncode == 0
    assert all(text in result.stdout for text in ("[bold]é", "10.00 kWh short", "Cost 30.00", "cost-fairness"))


def test_the_help_names_every_strategy():
    words = chargeloom("plan", "--help").stdout.replace(",", " ").replace(".", " ").split()
    assert set(STRATEGIES) <= set(words)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "No such file"),
        ("{", [], "line 1"),
        (PROBLEM | {"cars": [CAR | {"departure_slot": 3}]}, [], "car 'van': departure_slot is 3, but prices has 2"),
        (PROBLEM | {"cars": [CAR, CAR]}, [], "'van' is used twice"),
        (PROBLEM | {"cars": [CAR | {"max_kw": 0}]}, [], "cars[0].max_kw"),
        (PROBLEM | {"capacity_kw": [10]}, [], "capacity_kw has 1 slots"),
        (PROBLEM, ["--strategy", "magic"], "choose from otcsa"),
        (PROBLEM, ["--beta", "1.5"], "--beta"),
    ],
)
def test_bad_input_is_one_line_that_names_the_cause(tmp_path, content, options, message):
    path = tmp_path / "p.json"
    if content is not None:
        path.write_text(content if isinstance(content, str) else json.dumps(content))
    result = chargeloom("plan", path, *options)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert message in result.stderr


def test_pareto_gives_its_front_and_takes_a_point(tmp_path):
    car = {"id": "van", "arrival_slot": 0, "departure_slot": 3, "max_kw": 10, "battery_kwh": 50, "soc_percent": 80}
    car |= {"max_discharge_kw": 10, "efficiency": 1, "discharge_efficiency": 1}
    sunny = {"solar": {"area_m2": 50, "irradiance_w_per_m2": [0, 0, 1000]}, "export_prices": [0.5, 0, 0]}
    (path := tmp_path / "problem.json").write_text(
        json.dumps(PROBLEM | sunny | {"prices": [0.5, 0.1, 0.3], "cars": [car]})
    )
    result = json.loads(chargeloom("plan", path, "--strategy", "pareto", "--point", 0, "--json").stdout)
    assert {*result["front"][0]} == {"charging_cost", "load_fluctuation", "renewable_mismatch"}
    assert result["front"][0]["charging_cost"] == result["cost"] == approx(-4)
    assert (result["power_kw"]["van"], result["soc_percent"]["van"]) == (approx([-10, 10, 10]), approx([60, 80, 100]))
    assert "(chosen)" in chargeloom("plan", path, "--strategy", "pareto", "--weights", "charging_cost=1").stdout
    refusal = chargeloom("plan", path, "--strategy", "pareto", "--objectives", "cost,wear")
    assert (refusal.returncode, "charging_cost" in refusal.stderr) == (2, True)
