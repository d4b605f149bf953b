import pytest
from pytest import approx

from tests.api.test_resources import refused
from tests.harness import data_file

TARIFF = {
    "currency": "USD",
    "billing_period": "month",
    "demand_charge_per_kw": 15.51,
    "rates": [
        {"months": [6], "days": ["mon"], "from": "23:00", "to": "07:00", "price_per_kwh": 0.26668},
        {"price_per_kwh": 0.06},
    ],
}


async def prices(api, site, **between):
    items = (await api.ok("GET", f"/sites/{site}/prices", params=between))["items"]
    return [(each["start"][11:16], each["end"][11:16], each["price_per_kwh"]) for each in items]


async def test_a_tariff_is_stored_read_and_deleted_and_survives_a_change_to_its_site(api):
    site = await api.site()
    stored = await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
    assert stored["rates"][0] == TARIFF["rates"][0]
    await api.site(10, site)
    assert await api.ok("GET", f"/sites/{site}/tariff") == stored
    await api.ok("DELETE", f"/sites/{site}/tariff")
    refused(await api.get(f"/sites/{site}/tariff"), 404)


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ([{"from": "25:00", "price_per_kwh": 1}], ["rates[0].from"]),
        ([{"price_per_kwh": 1}, {"days": ["funday"], "price_per_kwh": 1}], ["rates[1].days[0]"]),
        ([{"price_per_kwh": "cheap"}], ["rates[0].price_per_kwh"]),
        ([{"from": "07:00", "to": "23:00", "price_per_kwh": 1}], ["rates", "mon 00:00"]),
    ],
)
async def test_a_bad_tariff_names_its_field_and_changes_nothing(api, rates, words):
    site = await api.site()
    stored = await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
    refused(await api.put(f"/sites/{site}/tariff", json={"rates": rates}), 422, *words)
    assert await api.ok("GET", f"/sites/{site}/tariff") == stored


async def test_an_upload_replaces_only_the_times_it_covers(api):
    site = await api.site(timezone="Europe/Amsterdam")
    await api.ok("PUT", f"/sites/{site}/prices", content="start,end,price\n2030-01-05 11:00,2030-01-05 17:00,0.3")
    spans = [
        {"start": f"2030-01-05T{hour}:00:00Z", "end": f"2030-01-05T{hour}:30:00Z", "price_per_kwh": -0.1}
        for hour in (12, 14)
    ]
    await api.ok("PUT", f"/sites/{site}/prices", {"prices": spans})
    expected = [
        ("10:00", "12:00", 0.3),
        ("12:00", "12:30", -0.1),
        ("12:30", "14:00", 0.3),
        ("14:00", "14:30", -0.1),
        ("14:30", "16:00", 0.3),
    ]
    assert await prices(api, site) == expected
    cursor = (await api.ok("GET", f"/sites/{site}/prices", params={"limit": 2}))["next"]
    assert await prices(api, site, cursor=cursor) == expected[2:]

    bad = "start,price_per_kwh\n2030-01-05T10:00Z,0.5\n2030-01-05T11:00Z,cheap\n"
    refused(await api.put(f"/sites/{site}/prices", content=bad), 422, "row 3", "cheap")
    refused(await api.put(f"/sites/{site}/prices", files={"file": bad}), 422, "--data-binary")
    assert await prices(api, site) == expected
    await api.ok("DELETE", f"/sites/{site}/prices")
    assert await prices(api, site) == []


async def test_an_adder_and_a_tax_are_applied_and_another_currency_is_pointed_out(api):
    site = await api.site()
    await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
    options = {"adder_per_kwh": 0.1, "tax_factor": 1.21}
    reply = await api.ok(
        "PUT", f"/sites/{site}/prices", content="time,Price EUR/MWh\n2030-01-05 10:00,50", params=options
    )
    assert (reply["count"], reply["lowest"]) == (1, approx(0.1815))
    assert "EUR" in reply["notes"][0]


@pytest.mark.parametrize(
    ("name", "count", "between", "expected"),
    [
        (
            "entsoe_FI_2019.csv",
            8760,
            ("2019-10-27T00:00Z", "2019-10-27T02:00Z"),
            [("00:00", "01:00", 0.03146), ("01:00", "02:00", 0.03149)],
        ),
        (
            "entsoe_DE-LU_15min_2023.csv",
            35040,
            ("2023-03-26T00:45Z", "2023-03-26T01:15Z"),
            [("00:45", "01:00", -0.01424), ("01:00", "01:15", 0.21406)],
        ),
    ],
)
async def test_entsoe_exports_upload_as_they_are(api, name, count, between, expected):
    site = await api.site(timezone="Europe/Helsinki")
    reply = await api.ok("PUT", f"/sites/{site}/prices", content=data_file(f"prices/{name}").read_bytes())
    assert (reply["count"], reply["timezone"]) == (count, "Europe/Brussels")
    assert await prices(api, site, **dict(zip(("from", "to"), between, strict=True))) == expected
