"""A program that was written against a release works with this version."""

import inspect

import pytest

from tests.harness import ROOT
from tests.releases.history import unpack
from tests.releases.surface import breaks, describe, unbound


@pytest.mark.slow
def test_all_that_a_release_offered_is_still_offered(release, tmp_path):
    released = describe(release, tmp_path / "released.json")
    found = breaks(released, describe(ROOT, tmp_path / "present.json", released))
    assert not found, "\n".join(found)


# A file of 8de208b, its text, what is put in that text's place, and one of the breaks that this must be found to be.
DAMAGE = [
    ("app/api/sites.py", '"/{site}/status"', '"/{site}/state"', "gone: route GET /api/v1/sites/{site}/status"),
    ("app/console/operator.py", '"/docs"', '"/manual"', "gone: route GET /docs"),
    ("app/server.py", '"/{path:path}"', '"/ocpp/{path}"', "gone: route WebSocketRoute /{path:path}"),
    (
        "app/paging.py",
        "    next: str | None",
        "    more: str | None",
        "gone: route GET /api/v1/keys 200 application/json $.next",
    ),
    ("app/paging.py", "    cursor:", "    after:", "gone: route GET /api/v1/keys query cursor"),
    (
        "app/tracking/setpoints.py",
        "Field(300, ",
        "Field(",
        "newly required: route PUT /api/v1/sites/{site}/setpoint request application/json $.valid_seconds",
    ),
    (
        "optimizer/allocation.py",
        ', "random"',
        "",
        "gone: route PUT /api/v1/sites/{site} request application/json $.allocation.method may be 'random'",
    ),
    ("app/tracking/setpoints.py", "SetpointView", "SetpointReply", "gone: schema SetpointView"),
    ("app/api/setpoints.py", "SetpointView", "SetpointReply", "gone: name app.tracking.setpoints:SetpointView"),
    ("app/cli/main.py", '"--json"', '"--as-json"', "gone: command chargeloom plan --json"),
    ("app/cli/main.py", "cli.command()(size)", "", "gone: command chargeloom size"),
    ("app/settings.py", "keep_plans_days", "keep_plan_days", "gone: setting CHARGELOOM_KEEP_PLANS_DAYS"),
    ("workers/tasks.py", "name=PLAN_TASK", 'name="plan"', "gone: task chargeloom.plan_site"),
    ("app/upkeep/gauges.py", '"chargers_online"', '"online"', "gone: metric chargeloom_site_chargers_online, a gauge"),
    ("app/upkeep/metrics.py", '["of"]', '["kind"]', "gone: metric chargeloom_refused_sign_ins by of"),
    ("app/upkeep/backup.py", "def check_file(", "def check(", "gone: name app.upkeep.backup:check_file"),
    ("app/models/sessions.py", "def note_soc(", "def note(", "gone: name app.models.sessions:Session.note_soc"),
    ("app/intake/plain.py", "self.active", "self.running", "gone: name app.intake.plain:PlainChargers.active"),
    ("app/events.py", "    in_real_time:", "    is_live:", "gone: name app.events:Report.in_real_time"),
    (
        "app/upkeep/backup.py",
        "def restore(url: str, path: Path)",
        "def restore(url: str, path: Path, force: bool)",
        "name app.upkeep.backup:restore: force is newly required",
    ),
]


@pytest.mark.slow
def test_whatever_is_taken_away_is_found(tmp_path):
    tree = unpack("8de208b", tmp_path / "tree")
    released = describe(tree, tmp_path / "released.json")
    assert breaks(released, released) == []
    for name, text, replacement, _ in DAMAGE:
        source = (tree / name).read_text()
        assert text in source, name
        (tree / name).write_text(source.replace(text, replacement))
    (tree / "simulator/fuse.py").unlink()
    found = breaks(released, describe(tree, tmp_path / "damaged.json", released))
    assert {"gone: module simulator.fuse", *(expected for *_, expected in DAMAGE)} - set(found) == set()


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    return [
        (each.name, each.kind.name, each.default is each.empty and not each.kind.name.startswith("VAR_"))
        for each in listed
    ]


@pytest.mark.parametrize(
    ("old", "new", "faults"),
    [
        (lambda a, b=1: 0, lambda a, b=2, c=3, *, d=4: 0, []),
        (lambda a, *, b: 0, lambda a, b=1: 0, []),
        (lambda a, /: 0, lambda renamed: 0, []),
        (lambda a, b: 0, lambda b, a: 0, ["a is no longer argument 1", "b is no longer argument 2"]),
        (lambda a, b=1: 0, lambda a, *, b=1: 0, ["b is no longer argument 2"]),
        (lambda a: 0, lambda a, /: 0, ["a can no longer be given by name"]),
        (lambda *, a=1: 0, lambda: 0, ["a can no longer be given by name"]),
        (lambda a=1: 0, lambda a: 0, ["a is newly required"]),
        (lambda a: 0, lambda a, *, b: 0, ["b is newly required"]),
        (lambda *rest, **more: 0, lambda: 0, ["*rest is gone", "*more is gone"]),
        (lambda *rest: 0, lambda a=1, *rest: 0, ["a takes the first of *rest"]),
    ],
)
def test_a_signature_may_grow_only_where_every_old_call_still_binds(old, new, faults):
    assert list(unbound(parameters(old), parameters(new))) == faults
