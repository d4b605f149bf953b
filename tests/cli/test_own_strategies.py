"""`plan --verify`, installed strategies on the command line, and which commands import cvxpy."""

import json
import os
import re

import pytest
from pytest import approx

from app.cli import gap
from optimizer import Car, solve
from tests.harness import ROOT, chargeloom
from tests.optimizer import batteries
from tests.optimizer.packages import install
from tests.optimizer.problems import make

VAN = {"id": "van", "arrival_slot": 0, "departure_slot": 3, "energy_kwh": 10, "max_kw": 7}


@pytest.fixture
def problem(tmp_path, monkeypatch):
    install(tmp_path / "packages")
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path / 'packages'}{os.pathsep}{ROOT}")
    described = {"slot_minutes": 60, "capacity_kw": 22, "prices": [0.3, 0.1, 0.2], "cars": [VAN]}
    (path := tmp_path / "problem.json").write_text(json.dumps(described))
    return path


def imported(log):
    return set(re.findall(r"(?m)^import time:.*\| +(\w+)", log))


def test_verify_gives_the_gap_of_an_installed_strategy(problem, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    result = chargeloom("plan", problem, "--strategy", "steady", "--verify", "--json")
    plan = json.loads(result.stdout)
    assert (plan["strategy"], plan["fallback_reason"]) == ("steady", None)
    assert plan["gap"] == approx(2 / 1.3 - 1, abs=1e-5)
    assert plan["verify"] == approx({"bill": 2, "optimum": 1.3, "bound": 1.3, "avoidable_shortfall_kwh": 0}, abs=1e-5)
    assert "what a strategy prints" in result.stderr
    assert "cvxpy" in imported(result.stderr)


@pytest.mark.parametrize("arguments", [["--help"], ["plan", ROOT / "examples/problem.json"]])
def test_help_and_a_plain_plan_do_not_import_cvxpy(arguments, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    result = chargeloom(*arguments)
    assert result.returncode == 0
    assert "typer" in imported(result.stderr)
    assert "cvxpy" not in imported(result.stderr)


def van(prices, **more):
    return make([Car("van", 0, 3, 10, 7)], prices, 22, **more)


def test_the_gap_in_words():
    assert gap.as_lines(solve(van([0.3, 0.1, 0.2]), "asap")) == [
        "Gap 84.62%: a bill of 2.40 against an optimum of 1.30."
    ]
    assert gap.as_lines(solve(van([0.3, 0, 0]), "asap")) == ["Gap 2.10: a bill of 2.10 against an optimum of 0.00."]
    hogged = make([Car("early", 0, 2, 7, 7), Car("brief", 0, 1, 7, 7)], [0.1, 0.1], 7)
    assert "could deliver 7.00 kWh more" in gap.as_lines(solve(hogged, "asap"))[1]
    assert "is not convex" in gap.as_lines(solve(batteries.microgrid(0, cars=2, awkward=True), "asap"))[1]


def test_a_gap_that_is_not_found_in_time_is_null():
    plan = solve(van([0.3, 0.1, 0.2], time_limit_seconds=0), "asap")
    assert gap.as_json(plan) == {"gap": None, "verify": {"error": "the time limit was reached"}}
    assert gap.as_lines(plan) == ["The gap is not known: the time limit was reached."]


@pytest.mark.slow
def test_a_replay_says_how_often_a_strategy_fell_back(problem, tmp_path):
    options = ["--tariff", ROOT / "examples/tariff.json", "--timezone", "Europe/Amsterdam", "--capacity-kw", 60]
    options += ["--from", "2025-06-02", "--to", "2025-06-04", "--needs", "unknown", "--html", tmp_path / "report.html"]
    result = chargeloom(
        "replay", ROOT / "examples/sessions.csv", *options, "--strategy", "even,steady,by_day", "--json"
    )
    results = json.loads(result.stdout)
    assert results["steady"] == approx(results["even"], abs=0.011)
    ((name, fallbacks, plans),) = re.findall(r"Note: (\w+) fell back to least-laxity in (\d+) of (\d+) ", result.stderr)
    assert name == "by_day"
    assert 0 < int(fallbacks) < int(plans)
    assert result.stderr.count("too dark") == 1
    assert "too dark" in (tmp_path / "report.html").read_text()
