import csv
import io

import openpyxl
import pytest

from app.core.errors import InvalidError
from app.files.spreadsheet import as_csv
from app.records.access.token_file import TokenOptions, read_tokens
from tests.harness import VERSIONS, eventually, iso, unique


async def authorize(charger, tag):
    if charger.version == "ocpp1.6":
        return (await charger.call("Authorize", {"idTag": tag}))["idTagInfo"]
    return (await charger.call("Authorize", {"idToken": {"idToken": tag, "type": "ISO14443"}}))["idTokenInfo"]


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_charger_is_told_of_a_tokens_expiry_and_group(api, wire, version):
    charger, tag, later = await wire(version), unique("Card"), iso(hours=5)
    await api.ok("PUT", f"/tokens/{tag}", {"status": "accepted", "group": "vans", "expires_at": later})
    told = {"expiryDate": later, "parentIdTag": "vans"}
    if version != "ocpp1.6":
        told = {"cacheExpiryDateTime": later, "groupIdToken": {"idToken": "vans", "type": "Central"}}
    assert await authorize(charger, tag.upper()) == {"status": "Accepted", **told}
    await api.ok("PUT", f"/tokens/{tag.lower()}", {"status": "accepted", "expires_at": iso(hours=-1)})
    assert (await authorize(charger, tag))["status"] == "Expired"
    await charger.begin(tag=tag)
    assert (await api.plan(charger.site))["cars"][0]["standing"] == "refused"
    await api.ok("POST", "/tokens", content=f"tag,expiry\n{tag},never")
    await eventually(lambda: charger.profile(count=2))
    await api.ok("POST", "/tokens", content=f"tag,blocked\n{tag},yes")
    assert (await authorize(charger, tag))["status"] == "Blocked"


async def test_an_import_changes_only_its_own_columns_and_all_rows_or_none(api):
    group = unique("g")
    await api.ok("PUT", f"/tokens/{group}-a", {"status": "blocked", "priority": 3})
    table = f"Id Tag;Parent Id Tag;Driver;Colour\n{group}-A;{group};Van 1;red\n{group}-b;{group};=1+1;red\n"
    refused = await api.post("/tokens", content=table + f"{group}-c;{'x' * 21};;")
    assert "row 4, group" in refused.json()["detail"]
    assert await api.items("/tokens", group=group) == []
    imported = await api.ok("POST", "/tokens", content=table.encode("utf-16"))
    assert imported == {"added": 1, "updated": 1, "notes": ["these columns were not read: Colour"]}
    before = await api.items("/tokens", group=group.upper())
    assert [(each["status"], each["priority"], each["name"]) for each in before] == [
        ("blocked", 3, "Van 1"),
        ("accepted", 0, "=1+1"),
    ]
    exported = await api.get("/tokens.csv", params={"group": group})
    assert ",'=1+1," in exported.text
    assert (await api.ok("POST", "/tokens", content=exported.content))["updated"] == 2
    assert await api.items("/tokens", q=group) == before


def test_names_stay_as_written_and_a_guessed_code_page_is_owned_up_to():
    table = 'id_tag,name\nA1,"Van № 5\nMüller"\n'
    read = read_tokens(table.encode(), TokenOptions())
    assert (read.bodies["A1"].name, read.notes) == ("Van № 5 Müller", [])
    chinese = "id_tag,name\nA1,货车\n".encode("gbk")
    assert "set encoding" in read_tokens(chinese, TokenOptions()).notes[0]
    assert read_tokens(chinese, TokenOptions(encoding="gbk")).bodies["A1"].name == "货车"


def test_tags_that_look_like_units_totals_or_numbers_are_tags():
    assert list(read_tokens(b"id_tag\nABCDEF\n007\nTOTAL\n", TokenOptions()).bodies) == ["ABCDEF", "007", "TOTAL"]
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["RFID", "Valid until", "Priority"], [12345678, "31.01.2030", 2]):
        workbook.active.append(row)
    workbook.save(saved)
    body = read_tokens(saved.getvalue(), TokenOptions(timezone="Europe/Oslo")).bodies["12345678"]
    assert (body.expires_at.isoformat(), body.priority) == ("2030-01-31T23:00:00+00:00", 2)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("id_tag\n1.23457E+11", "row 2: a spreadsheet has rounded"),
        ("id_tag,status\nA1,accepted\na1,blocked", "row 2 and row 3 say different things"),
        ("id_tag,status\nA1,maybe", "row 2, status"),
        ("id_tag,expiry\nA1,soon", "'soon' is not a date"),
        ("id_tag,name\n,Van 1", "row 2 has no tag"),
        ("number,name\n1,Van 1", "set tag_column"),
    ],
)
def test_a_bad_table_of_tokens_names_its_row(table, cause):
    with pytest.raises(InvalidError, match=cause):
        read_tokens(table.encode(), TokenOptions())


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", 'a;"=1', "a\n=1", "\uff1d1", "a,=1"]
)
def test_no_text_becomes_a_formula_whatever_the_delimiter(text):
    written = as_csv([["first", text, -1.5]])
    for delimiter in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(written, newline=""), delimiter=delimiter) for cell in row]
        assert [cell for cell in cells if cell.strip()[:1] in tuple("=+-@\uff1d") and cell != "-1.5"] == []
    assert written.endswith(",-1.5\r\n")
