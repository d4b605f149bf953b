import json
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from app.core.visit import Visit
from app.studies.sizing import lucheng
from app.studies.sizing.study import Trial, compare
from app.studies.sizing.week import Week, arrival
from tests.harness import ROOT, chargeloom


def test_allocation_cuts_abandonment_as_the_ratio_grows():
    design = replace(lucheng.design(), connectors=[("fast", 45)] * 10, tariff=None)
    quiet, busy = (compare(design, Trial(fast_ratio=ratio, slow_ratio=0)) for ratio in (2, 7))
    assert quiet["none"]["abandonment_rate"] < 0.01
    assert busy["none"]["waiting_rate"] == 0 < busy["random"]["waiting_rate"]
    for method in ("lowest-power", "random"):
        assert busy[method]["abandonment_rate"] < busy["none"]["abandonment_rate"] - 0.04
        assert busy[method]["idle_rate"] < busy["none"]["idle_rate"]
        assert busy[method]["sessions_per_connector"] == approx(7 * (1 - busy[method]["abandonment_rate"]), rel=0.01)


def test_cars_are_admitted_on_spare_power_and_moved_to_cheap_hours():
    design = replace(lucheng.design(), connectors=[("slow", 10)] * 3)
    week = Week(design, 0, 4 * 3600, 10, "random", 0)
    seats = [
        week.admit(arrival(design, "slow", Visit(0, hours * 3600, kwh, 10)))
        for hours, kwh in ((4, 10), (2, 12), (2, 5))
    ]
    assert [seat and (seat.energy_kwh, seat.scheduled) for seat in seats] == [(10, True), (10, False), None]
    week.schedule(np.repeat([3, 3, 2, 1, 1], 4)[: len(week.kwh)], 0)
    assert week.kwh[:16].reshape(4, 4).sum(axis=1) == approx([0, 10, 0, 10])


def test_a_sweep_gives_json_and_a_report(tmp_path):
    done = chargeloom(
        "size", ROOT / "examples/site.json", "--sweep", "capacity-kw=20,150", "--json", "--html", tmp_path / "a.html"
    )
    result = json.loads(done.stdout)
    assert list(result) == ["none", "lowest-power", "random"]
    small, given = result["random"].pop("sweep")
    assert given == result["random"] | {"capacity_kw": 150}
    assert small["peak_kw"] <= 20
    assert small["abandonment_rate"] > given["abandonment_rate"] + 0.1
    assert (tmp_path / "a.html").read_text().count("<img") == 6


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cars_per_day": {}}, "say what the demand is"),
        ({"tariff": "gone.json"}, "gone.json"),
        ({"capacity": 1}, "capacity"),
    ],
)
def test_a_bad_site_file_is_refused_with_its_cause(tmp_path, changes, cause):
    site = json.loads((ROOT / "examples/site.json").read_text()) | {"tariff": None}
    (tmp_path / "site.json").write_text(json.dumps(site | changes))
    done = chargeloom("size", tmp_path / "site.json")
    assert (done.returncode, cause in done.stderr) == (2, True)
