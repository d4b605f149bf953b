import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError
from pytest import approx

from app.records.tariffs.tariff import DAYS, Tariff
from tests.harness import data_file

UTC = ZoneInfo("UTC")
ALL_DAY, EVENING = [[0] * 24] * 12, [[0] * 16 + [1] * 5 + [0] * 3] * 12
ITEM = {
    "energyratestructure": [[{"rate": 0.1, "adj": 0.01, "max": 500}, {"rate": 0.5}], [{"rate": 0.3}]],
    "energyweekdayschedule": EVENING,
    "energyweekendschedule": ALL_DAY,
    "flatdemandstructure": [[{"rate": 5}], [{"rate": 8}]],
    "flatdemandmonths": [0] * 6 + [1] * 6,
    "demandratestructure": [[{"rate": 0}], [{"rate": 12}]],
    "demandweekdayschedule": EVENING,
    "demandweekendschedule": ALL_DAY,
    "fixedchargefirstmeter": 20,
    "lookbackpercent": 0.8,
    "somethingNew": 3,
}


def assert_same_every_hour(tariff, item):
    """Reads the URDB tables directly, for a week of each month."""
    for moment in (
        datetime(2030, month, 8, tzinfo=UTC) + timedelta(hours=hour) for month in range(1, 13) for hour in range(168)
    ):
        days, month = "weekend" if moment.weekday() >= 5 else "weekday", moment.month - 1
        energy = item["energyratestructure"][item[f"energy{days}schedule"][month][moment.hour]][0]
        assert float(tariff.price_at(moment, UTC)) == approx(energy["rate"] + energy.get("adj", 0))
        flat = item["flatdemandstructure"][item["flatdemandmonths"][month]][0]["rate"]
        timed = item["demandratestructure"][item[f"demand{days}schedule"][month][moment.hour]][0]["rate"]
        clock = moment.month, DAYS[moment.weekday()], moment.hour * 60
        ours = [
            each.price_per_kw for each in tariff.demand_charges if any(window.covers(*clock) for window in each.windows)
        ]
        assert float(tariff.demand_charge_per_kw + sum(ours)) == approx(flat + timed)


def test_rates_and_demand_charges_carry_over_and_the_rest_is_named():
    tariff = Tariff.model_validate({"items": [ITEM]})
    assert_same_every_hour(tariff, ITEM)
    for part in ("2 tiers", "a fixed charge (20)", "a demand ratchet", "somethingnew", "holidays"):
        assert any(part in note for note in tariff.not_modelled)
    assert Tariff.model_validate(tariff.model_dump(mode="json")) == tariff


@pytest.mark.parametrize("name", ["urdb_smud_ci_tod3.json", "urdb_sce_tou8_d.json"])
def test_real_urdb_files_are_read_as_they_are(name):
    document = json.loads(data_file(f"tariffs/{name}").read_text())
    tariff = Tariff.model_validate(document)
    assert_same_every_hour(tariff, document["items"][0])
    assert not any("not understood" in note for note in tariff.not_modelled)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"items": [ITEM, ITEM]}, "exactly one"),
        (ITEM | {"energyweekdayschedule": [[7] * 24] * 12}, "energyweekdayschedule: there is no period 7"),
        (ITEM | {"energyweekendschedule": None}, "energyweekendschedule"),
        (ITEM | {"demandratestructure": [[{"rate": "high"}]]}, r"demandratestructure\[0\]"),
    ],
)
def test_a_bad_urdb_file_names_its_field(document, message):
    with pytest.raises(ValidationError, match=message):
        Tariff.model_validate(document)
