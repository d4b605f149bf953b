import json
from datetime import date

import numpy as np
import pytest
from pytest import approx
from scipy.stats import ks_2samp

from app.core.errors import UserError
from app.studies.behaviour.fitting import fit
from benchmarks.behaviour import SETS, split, traits
from tests.harness import ROOT, chargeloom, data_file, iso
from tests.studies.replay.sites import ZONE, visit, workplace

WORKING_DAYS = [day for day in range(28) if day % 7 < 5]


def test_habits_and_what_goes_together_survive_the_fit():
    taxis = [visit(day, 12, 12.5, 30, 100, soc_percent=20 + day, battery_kwh=70) for day in range(28)]
    sampled = fit([*workplace(WORKING_DAYS), *taxis], ZONE).sample(date(2030, 1, 7), 140, seed=0)
    slow, fast = ([each for kind, each in sampled if kind == wanted] for wanted in ("slow", "fast"))
    assert (len(slow), len(fast)) == approx((800, 140), rel=0.2)
    assert not any(each.arrival // 86_400 % 7 in (2, 3) for each in slow)
    hours, stays, _ = traits(slow, ZONE)
    assert (np.median(stays[hours < 7]), np.median(stays[hours > 7])) == approx((9, 2), abs=0.3)
    assert all(20 <= each.soc_percent <= 47 and each.battery_kwh == 70 for each in fast)


@pytest.mark.parametrize("name", SETS)
def test_samples_match_held_out_weeks(name):
    _, held, sampled = split(data_file("sessions"), name)
    assert max(ks_2samp(got, wanted).statistic for got, wanted in zip(sampled, held, strict=True)) < 0.08


def test_too_few_sessions_are_refused():
    with pytest.raises(UserError, match="there are 8"):
        fit(workplace([0]), ZONE)


@pytest.mark.slow
async def test_a_sites_own_history_gives_weeks_that_replay_reads(api, wire, tmp_path):
    charger = await wire()
    for day in range(24, 0, -1):
        await charger.end(await charger.begin(at=iso(hours=-24 * day)), 5000 + 100 * day, at=iso(hours=-24 * day + 3))
    (model := tmp_path / "model.json").write_text(json.dumps(await api.ok("GET", f"/sites/{charger.site}/behaviour")))
    first, again, other = (
        chargeloom("behaviour", "sample", model, "--weeks", 2, "--seed", seed).stdout for seed in (1, 1, 2)
    )
    assert first == again != other
    (sessions := tmp_path / "weeks.csv").write_text(first)
    options = [
        "--tariff",
        ROOT / "examples/tariff.json",
        "--timezone",
        "UTC",
        "--capacity-kw",
        100,
        "--strategy",
        "asap",
    ]
    replayed = json.loads(chargeloom("replay", sessions, *options, "--json").stdout)["asap"]
    assert (replayed["sessions"], replayed["unmet_kwh"]) == (first.count("\n") - 1, 0)
    assert 5 < replayed["delivered_kwh"] / replayed["sessions"] < 7.5
