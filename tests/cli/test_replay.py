import json

import pytest

from tests.harness import ROOT, chargeloom

SESSIONS = """Start;End;El_kWh;User
05.01.2030 18:00;06.01.2030 07:00;22,5;a
06.01.2030 18:00;;3;b
07.01.2030 18:00;08.01.2030 07:00;11;a
"""
OPTIONS = [
    "--tariff",
    ROOT / "examples/tariff.json",
    "--timezone",
    "Europe/Amsterdam",
    "--capacity-kw",
    22,
    "--max-kw",
    11,
]


@pytest.fixture
def sessions(tmp_path):
    (path := tmp_path / "<b>sessions.csv").write_text(SESSIONS)
    return path


def test_json_has_each_strategy_and_skipped_rows_go_to_stderr(sessions):
    result = chargeloom(
        "replay",
        sessions,
        *OPTIONS,
        "--from",
        "2030-01-07",
        "--to",
        "2030-01-08",
        "--strategy",
        "asap,offline",
        "--json",
    )
    results = json.loads(result.stdout)
    assert list(results) == ["asap", "offline"]
    expected = {
        "energy_cost": 4.18,
        "demand_cost": 49.5,
        "cost": 53.68,
        "peak_kw": 11,
        "delivered_kwh": 11,
        "unmet_kwh": 0,
        "mean_completion_hours": 1,
    }
    assert expected.items() <= results["asap"].items()
    assert "skipped 1 of 3 rows: End is empty (row 3)" in result.stderr


def test_the_table_and_the_report_show_energy_beside_cost(sessions, tmp_path):
    result = chargeloom(
        "replay", sessions, *OPTIONS, "--needs", "unknown", "--real-currents", "--html", tmp_path / "r.html"
    )
    assert all(word in result.stdout for word in ("asap", "otcsa", "lookahead", "offline", "delivered", "33.5"))
    page = (tmp_path / "r.html").read_text()
    assert page.count('<img src="data:image/svg+xml') == 5
    assert "&lt;b&gt;sessions.csv" in page
    assert not any(outside in page for outside in ("http", "<b>", "<script"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--strategy", "magic"], "choose from otcsa"),
        (["--timezone", "Oslo"], "IANA"),
        (["--from", "2031-01-01"], "run from 2030-01-05 to 2030-01-07"),
        (["--column", "colour=x"], "NAME=TITLE"),
        (["--column", "user=Driver"], "no column is called 'Driver'"),
    ],
)
def test_bad_options_are_one_line_that_names_the_cause(sessions, options, message):
    result = chargeloom("replay", sessions, *OPTIONS, *options)
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert message in result.stderr
