"""The import paths of earlier releases, in each way that a program may use them."""

import ast
import pickle
import shutil
import subprocess
import sys
from importlib import import_module
from unittest.mock import patch

import pytest

from app.core import clock, steps, visit
from app.core.old_names import MOVED
from app.live.control import ledger
from app.records.sites import lookup
from tests.harness import ROOT, environment

OLD_MODULES = {old for old in MOVED if ":" not in old}


def run_afresh(program, tree=ROOT):
    """In a process that has imported nothing yet."""
    env = environment() | {"PYTHONPATH": str(tree)}
    done = subprocess.run([sys.executable, "-c", program], cwd=tree, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    "program",
    [
        "import app.upkeep.logs; found = app.upkeep.logs.set_up",
        "import app.upkeep.logs as logs; found = logs.set_up",
        "from app.upkeep import logs; found = logs.set_up",
        "from app import upkeep; found = upkeep.logs.set_up",
        "from app.upkeep.logs import set_up as found",
        "from app.upkeep.logs import *; found = set_up",
    ],
)
def test_each_form_of_import_gives_the_very_same_object(program):
    assert run_afresh(f"{program}; from app.core.logs import set_up; print(found is set_up)") == ["True"]


def test_a_name_that_left_its_module_is_found_by_each_form_too():
    names = {}
    exec("from app.sessions.history import *", names)
    assert names["Visit"] is import_module("app.sessions.history").Visit is visit.Visit
    assert "Visit" in dir(import_module("app.sessions.history"))


def test_a_package_that_was_a_module_keeps_the_modules_names_beside_its_own():
    server = import_module("app.server")
    assert server.create_app is import_module("app.server.application").create_app
    assert server.stack is import_module("app.server.stack")


@pytest.mark.parametrize(
    ("old_path", "home", "name"),
    [("app.clock.moment", clock, "moment"), ("app.sites.sites.get_site", lookup, "get_site")],
)
def test_a_patch_through_an_old_path_reaches_the_present_module_and_is_undone(old_path, home, name, monkeypatch):
    original = getattr(home, name)
    with patch(old_path) as stand_in:
        with patch(old_path) as inner:
            assert getattr(home, name) is inner
        assert getattr(home, name) is stand_in
    assert getattr(home, name) is original
    monkeypatch.setattr(old_path, "another")
    assert getattr(home, name) == "another"
    monkeypatch.undo()
    assert getattr(home, name) is original


def test_a_pickle_that_a_release_wrote_is_read(release):
    program = """
import pickle
from app.control.ledger import Ledger
from app.sessions.history import Visit
from app.steps import Steps
print(pickle.dumps([Ledger, Visit(0, 3600, 7, 11), Steps.of([60], [16, 0])]).hex())
"""
    written = bytes.fromhex(*run_afresh(program, release))
    assert pickle.loads(written) == [ledger.Ledger, visit.Visit(0, 3600, 7, 11), steps.Steps.of([60], [16, 0])]


def test_what_never_was_fails_as_it_always_did():
    with pytest.raises(ModuleNotFoundError, match=r"app\.sites\.nothing"):
        import_module("app.sites.nothing")
    with pytest.raises(ImportError, match="nothing"):
        exec("from app.clock import nothing")
    assert not hasattr(import_module("app.sites"), "nothing")
    assert not hasattr(import_module("app"), "nothing")


def test_an_old_folder_that_holds_only_caches_hides_nothing(tmp_path):
    shutil.copytree(ROOT / "app/core", tmp_path / "app/core")
    shutil.copy(ROOT / "app/__init__.py", tmp_path / "app")
    for folder in ("app/upkeep/__pycache__", "app/clock/__pycache__"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "app/upkeep/__pycache__/logs.cpython-311.pyc").write_bytes(b"stale")
    program = (
        "from app.upkeep import logs; from app.clock import Clock; print(logs.set_up.__module__, Clock.__module__)"
    )
    assert run_afresh(program, tmp_path) == ["app.core.logs", "app.core.clock"]


def test_every_row_leads_somewhere():
    for old, new in MOVED.items():
        module, _, name = new.partition(":")
        assert is_a_file(module), old
        assert not name or hasattr(import_module(module), name), old


def is_a_file(module):
    path = ROOT.joinpath(*module.split("."))
    return path.with_suffix(".py").exists() or (path / "__init__.py").exists()


def old_paths_in(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules = [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules = [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            yield from MOVED.keys() & {f"{node.module}:{each.name}" for each in node.names}
        else:
            continue
        yield from (each for each in modules if each in OLD_MODULES and not is_a_file(each))


def test_our_own_code_uses_only_the_present_paths():
    sample = "import app.clock\nfrom app import db, server\nfrom app.console.pages import origin, render"
    assert list(old_paths_in(sample)) == ["app.clock", "app.db", "app.console.pages:origin"]
    folders = ("app", "optimizer", "simulator", "workers", "migrations", "benchmarks", "examples", "tests")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert [(str(path), old) for path in files for old in old_paths_in(path.read_text())] == []
