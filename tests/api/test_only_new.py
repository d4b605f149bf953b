import asyncio

from tests.harness import iso, unique

ONLY_NEW = {"If-None-Match": "*"}


async def test_what_is_sent_as_new_replaces_nothing_of_the_same_name(api):
    site, connectors = unique("site"), [{"id": 1, "max_amps": 32, "phases": 3}]
    window = {"start": iso(hours=5), "end": iso(hours=6)}
    for route, rest, field in (
        (f"/sites/{site}", {"timezone": "UTC", "voltage": 230, "phases": 3}, "capacity_kw"),
        (f"/sites/{site}/circuits/yard", {}, "max_amps"),
        (f"/sites/{site}/curtailments/yard", window, "capacity_kw"),
        (f"/sites/{site}/loads/yard", {}, "worst_case_kw"),
        (f"/sites/{site}/generators/yard", {"kind": "solar"}, "rated_kw"),
        (f"/chargers/{unique('cp')}", {"site": site, "password": "a password", "connectors": connectors}, "max_amps"),
    ):
        answers = await asyncio.gather(*(api.put(route, json=rest | {field: n}, headers=ONLY_NEW) for n in (16, 20)))
        made, refused = sorted(answers, key=lambda answer: answer.status_code)
        assert (made.status_code, refused.status_code) == (200, 412), route
        assert "already" in refused.json()["detail"]
        assert (await api.ok("GET", route))[field] == made.json()[field]
        assert (await api.ok("PUT", route, rest | {field: 25}))[field] == 25
