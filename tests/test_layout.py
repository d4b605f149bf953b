"""The pages that describe the code are held to it."""

import re
import subprocess
import sys
from importlib import import_module

import pytest

from tests.harness import ROOT

DOCS = ROOT / "docs"
QUOTED = re.compile(r"`([^`\n]+)`")


def table_rows(page):
    return [line.strip("|").split("|") for line in (DOCS / page).read_text().splitlines() if line.startswith("| `")]


def test_app_has_at_most_fourteen_names():
    assert len([each for each in (ROOT / "app").iterdir() if each.is_file() or any(each.glob("*.py"))]) <= 14


@pytest.mark.parametrize("page", ["development/architecture.md", "reference/glossary.md"])
def test_every_path_that_a_page_names_is_there(page):
    paths = [each for each in QUOTED.findall((DOCS / page).read_text()) if re.fullmatch(r"\w+/[\w/.]*", each)]
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_each_step_from_a_plug_in_to_its_profile_names_something_in_its_file():
    steps = [row for row in table_rows("development/architecture.md") if row[0].strip().endswith(".py`")]
    assert len(steps) > 20
    for file, words in steps:
        name = QUOTED.findall(words)[0]
        assert re.search(rf"(def|class) {name}\b", (ROOT / file.strip(" `")).read_text()), (file, name)


def test_the_supported_names_import_and_the_example_prints_what_it_says():
    rows = table_rows("reference/python.md")
    assert rows
    for module, names, _ in rows:
        assert set(QUOTED.findall(names)) <= set(dir(import_module(module.strip(" `"))))
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / "reference/python.md").read_text(), re.DOTALL)
    printed = subprocess.run([sys.executable, "-c", example], capture_output=True, text=True, check=True, cwd=ROOT)
    assert printed.stdout == example.rpartition("# ")[2]
