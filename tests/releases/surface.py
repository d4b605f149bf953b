"""A version's surface is all that it offers to outside programs. This finds what a later version has taken from it."""

import json
import subprocess
import sys
from pathlib import Path

from tests.harness import environment

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
NAMED = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")


def describe(tree, output, earlier=None):
    """Describes the version in the folder `tree`, in a process of its own. Nothing connects to the two URLs."""
    settings = environment(database_url="postgresql://127.0.0.1/unused", redis_url="redis://127.0.0.1/0")
    command = [sys.executable, "-P", Path(__file__).with_name("describe.py"), output, *([earlier] if earlier else [])]
    done = subprocess.run(command, cwd=tree, env=settings | {"PYTHONPATH": str(tree)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return output


def breaks(earlier, later):
    """Each way in which a program written against one description could fail on the other."""
    old, new = (json.loads(each.read_text()) for each in (earlier, later))
    offered = set(old["offered"])
    gone = offered.difference(new["offered"])
    found = [f"gone: {each}" for each in gone if not _is_part_of_any(each, gone)]
    for label, holder in new["demanded"].items():
        if holder in offered and label not in old["demanded"]:
            found.append(f"newly required: {label}")
    for label in old["calls"].keys() & new["calls"].keys():
        found += [f"{label}: {each}" for each in unbound(old["calls"][label], new["calls"][label])]
    return sorted(found)


def _is_part_of_any(label, others):
    """So that a class that is gone is named once, and not with each of its members."""
    return any(label[:at] in others for at, character in enumerate(label) if character in " .[")


def unbound(old, new):
    """Why a call that suited the old parameters might not suit the new."""
    in_order = [name for name, kind, _ in new if kind in POSITIONAL]
    by_name = {name for name, kind, _ in new if kind in NAMED}
    kinds = {kind for _, kind, _ in new}
    always_given = set()
    for at, (name, kind, is_required) in enumerate(old):
        in_its_place = in_order[at] if at < len(in_order) else None
        if kind == "POSITIONAL_ONLY" and in_its_place:
            name = in_its_place
        if kind in POSITIONAL and in_its_place != name:
            yield f"{name} is no longer argument {at + 1}"
        elif kind in NAMED and name not in by_name:
            yield f"{name} can no longer be given by name"
        elif kind.startswith("VAR_") and kind not in kinds:
            yield f"*{name} is gone"
        elif kind == "VAR_POSITIONAL" and in_its_place:
            yield f"{in_its_place} takes the first of *{name}"
        if is_required:
            always_given.add(name)
    yield from (f"{name} is newly required" for name, _, is_required in new if is_required and name not in always_given)
