"""Strategies of installed packages, in real processes."""

import os
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest
from pytest import approx

from optimizer import STRATEGIES, Car, solve, strategy_names
from optimizer.installed import process
from optimizer.strategies import Stored
from optimizer.strategies.fallbacks import counting
from tests.harness import ROOT, wait_until
from tests.optimizer.packages import install, uninstall
from tests.optimizer.problems import make

EVEN = "solve(problem, 'even')"


def van(does=EVEN, **more):
    return make([Car(does, 0, 2, 10, 7)], [0.3, 0.1, 0.2], 22, **more)


def has_ended(pid_file):
    try:
        return psutil.Process(int(pid_file.read_text())).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    install(folder := tmp_path_factory.mktemp("trials"))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder
    process.stop_all()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    process.stop("mine")


def reason(plan):
    assert plan.strategy == "least-laxity"
    assert plan.power_kw[0] == approx([7, 3, 0])
    return plan.fallback_reason


def test_an_installed_strategy_plans_in_one_process_of_its_own(trials):
    assert strategy_names()[: len(STRATEGIES)] == list(STRATEGIES)
    assert "moody" in strategy_names()
    problem, pids = van(), set()
    for _ in range(3):
        plan = solve(problem, "moody")
        assert (plan.strategy, plan.fallback_reason) == ("moody", None)
        assert plan.problem is problem
        assert plan.power_kw[0] == approx([5, 5, 0])
        pids.add(int((trials / "pid").read_text()))
    assert len(pids - {os.getpid()}) == len(pids) == 1
    assert "trials" not in sys.modules


def test_an_urgent_car_is_served_before_an_installed_strategy_plans(trials):
    problem = make([Car(EVEN, 0, 2, 10, 7), Car("hurried", 0, 3, 7, 7, urgent=True)], [0.3, 0.1, 0.2], 22)
    assert solve(problem, "moody").power_kw.tolist() == [approx([5, 5, 0]), approx([7, 0, 0])]


@pytest.mark.parametrize(
    ("does", "words"),
    [
        ("1 / 0", "it raised ZeroDivisionError at "),
        ("fail(KeyError('price'))", "it raised KeyError at trials.py:"),
        ("sys.exit(4)", "it raised SystemExit"),
        ("fail(KeyboardInterrupt())", "it raised KeyboardInterrupt"),
        ("fail(ValueError('two\\nlines\\0\\ud800' + 'x' * 9999))", ": two lines xxx"),
        ("None", "it returned None, and not a Plan"),
        ("np.zeros(problem.shape)", "it returned ndarray, and not a Plan"),
        ("Plan(problem, None)", "power_kw is not an array of numbers"),
        ("Plan(problem, [[1], [1, 2]])", "power_kw is not an array of numbers"),
        ("Plan(problem, np.zeros(3))", "has the shape (3,), where cars by slots is (1, 3)"),
        ("Plan(problem, np.full((1, 3), np.nan))", "has nan"),
        ("Plan(problem, [[10, 0, 0]])", "over its rating"),
        ("Plan(problem, [[0, 5, 5]])", "outside its stay"),
        ("Plan(problem, [[7, 7, 0]])", "more than its need"),
        ("Plan(problem, [[0, 7, 0]])", "leaves 3.00 kWh unmet that could be delivered"),
        (f"problem.prices.fill(0) or {EVEN}", "it changed problem.prices"),
        (f"problem.needs_kwh.fill(1) or {EVEN}", "it changed problem.needs_kwh"),
        (f"object.__setattr__(problem.cars[0], 'max_kw', 50) or {EVEN}", "it changed problem.cars[0].max_kw"),
        ("solve(replace(problem, time_limit_seconds=0))", "otcsa gave no plan: the time limit was reached"),
        ("solve(problem, 'moody')", "it calls itself"),
    ],
)
def test_one_that_fails_falls_back_and_says_why(trials, does, words):
    problem = van(does)
    said = reason(solve(problem, "moody"))
    assert said.startswith("moody gave no plan: ")
    assert words in said
    assert said.isprintable()
    assert len(said) < 500
    assert problem.prices.tolist() == [0.3, 0.1, 0.2]


def test_a_solvers_rounding_is_cleaned_off_and_not_refused(trials):
    plan = solve(van("Plan(problem, [[7.001, 2.998, 1e-5]])"), "moody")
    assert plan.fallback_reason is None
    assert plan.power_kw[0] == approx([7, 3, 0], abs=1e-12)


def test_fallbacks_are_counted(trials):
    with counting() as tally:
        for does in (EVEN, "None", "1 / 0"):
            solve(van(does), "moody")
    assert (tally.plans, tally.fallbacks) == (3, 2)
    assert "returned None" in tally.first_reason


def test_one_that_overruns_in_native_code_is_ended_with_its_children(trials):
    assert "overran the time limit of 1 s" in reason(solve(van("spin()", time_limit_seconds=1), "moody"))
    assert has_ended(trials / "pid")
    wait_until(lambda: has_ended(trials / "child"))
    process.stop("moody")


@pytest.mark.slow
def test_one_that_overruns_or_crashes_is_ended_and_at_last_set_aside(trials, monkeypatch):
    assert "its process exited with 3" in reason(solve(van("os._exit(3)"), "moody"))
    assert "overran" in reason(solve(van("loop()", time_limit_seconds=0), "moody"))
    assert has_ended(trials / "pid")
    assert "its process died: Killed" in reason(solve(van("os.kill(os.getpid(), 9)"), "moody"))
    assert "set aside after 3 failures in 10 minutes; the last time, its process died" in reason(solve(van(), "moody"))
    monkeypatch.setattr(process, "LOSSES_WITHIN_SECONDS", 0)
    assert solve(van(), "moody").fallback_reason is None
    process.stop("moody")


@pytest.mark.slow
def test_a_strategy_does_not_outlive_a_planner_that_is_killed(tmp_path):
    install(tmp_path)
    script = "from tests.optimizer.test_installed import *; solve(van('spin()', time_limit_seconds=600), 'moody')"
    with subprocess.Popen([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}) as one:
        try:
            wait_until(lambda: (tmp_path / "child").exists() and (tmp_path / "child").read_text(), seconds=120)
            assert not has_ended(tmp_path / "pid")
        finally:
            one.kill()
    wait_until(lambda: has_ended(tmp_path / "pid") and has_ended(tmp_path / "child"))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import nowhere", "mine:plan cannot be imported: ModuleNotFoundError at mine.py:1: No module named 'nowhere'"),
        pytest.param("raise SystemExit", "cannot be imported: SystemExit", marks=pytest.mark.slow),
        pytest.param("", "has no attribute 'plan'", marks=pytest.mark.slow),
        pytest.param("plan = 3", "mine:plan is not a function", marks=pytest.mark.slow),
        pytest.param("import os; os._exit(7)", "its process exited with 7", marks=pytest.mark.slow),
    ],
)
def test_one_that_cannot_be_imported_falls_back(folder, source, words):
    install(folder, "mine", source, mine="mine:plan")
    assert words in reason(solve(van(), "mine"))


def test_an_import_that_hangs_is_ended(folder, monkeypatch):
    install(folder, "mine", "import time; time.sleep(600)", mine="mine:plan")
    monkeypatch.setattr(process, "IMPORT_SECONDS", 0.1)
    before = set(psutil.Process().children())
    assert "not imported within 0.1 s" in reason(solve(van(), "mine"))
    assert set(psutil.Process().children()) <= before


@pytest.mark.slow
def test_a_new_version_is_taken_up_without_a_restart(folder):
    install(folder, "mine", "def plan(problem): pass", mine="mine:plan")
    assert "returned None" in reason(solve(van(), "mine"))
    uninstall(folder, "mine")
    install(folder, "mine", "from optimizer.rules import even as plan", "2.0", mine="mine:plan")
    assert solve(van(), "mine").power_kw[0] == approx([5, 5, 0])


def test_a_name_that_is_gone_is_an_error_unless_it_was_stored():
    with pytest.raises(ValueError, match="there is no strategy 'gone'; choose from otcsa"):
        solve(van(), "gone")
    assert "no installed package offers a strategy 'gone'" in reason(solve(van(), Stored("gone")))


def test_a_built_in_name_is_not_taken_over(folder, caplog):
    install(folder, "mine", "raise SystemExit", **dict.fromkeys(("otcsa", "offline", "a,b"), "mine:plan"))
    assert strategy_names().count("otcsa") == 1
    assert {"offline", "a,b"}.isdisjoint(strategy_names())
    assert caplog.text.count("of the package mine is ignored") == 3
    assert solve(van(), "otcsa").power_kw[0] == approx([3, 7, 0])


def test_a_name_that_two_packages_offer_is_refused(folder):
    for package in ("one", "two"):
        install(folder, package, "", mine=f"{package}:plan")
    with pytest.raises(ValueError, match="the packages one and two each offer"):
        solve(van(), "mine")
    assert "one and two" in reason(solve(van(), Stored("mine")))


def test_damaged_metadata_hides_no_other_package(folder):
    (install(folder, "damaged") / "entry_points.txt").write_text("[chargeloom.strategies]\nno target\n")
    install(folder, "mine", "", mine="mine:plan")
    assert "mine" in strategy_names()


def test_a_problem_that_cannot_be_sent_falls_back(trials):
    problem = replace(van(), scenarios=(lambda: None,))
    assert "cannot be sent to its process" in reason(solve(problem, "moody"))
