"""What must hold of each parser, whatever bytes it is given. `benchmarks.fuzz` and the seeded tests both run these."""

import json
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.core import redaction
from app.core.errors import UserError
from app.files import spreadsheet
from app.files.generation import GenerationOptions, read_generation
from app.files.series import PRICE, SeriesOptions, read_series
from app.files.sessions import SessionOptions, read_sessions
from app.files.table import Table
from app.files.text import read_model
from app.files.times import instant_after, read_times, zone_in_title
from app.gateway import frames, meter, names, wire
from app.records.access.token_file import TokenOptions, read_tokens
from app.records.sessions.recount import clock_seconds
from app.records.tariffs.tariff import Tariff, within

ZONE = ZoneInfo("Europe/Amsterdam")
CLOCKS_CHANGE = datetime(2030, 3, 30, tzinfo=UTC)

WORDS = [
    *(each.encode() for each in "[]{}\"',;:|\t\n\r .-+/\\@?=_0T9\0é\u0301\u0316\ufdfa٣"),
    *(each.encode() for each in ("null", "true", "NaN", "1e999", "-1e308", "9" * 30, "1e-9999999", "1e9999999", "[]")),
    *(each.encode() for each in ("{}", '""', "\\u0000", "\\ud800", "```", "://", "passw", "key", "KeyCode", "idToken")),
    *(each.encode() for each in ("0001-01-01", "9999-12-31", "24:00", "+23:59", "+99", "UTC", "Jan", "pm", "datetime")),
    b"\xff",
    b"\xff\xfe",
]


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: list[bytes]


def assert_storable(text):
    assert "\0" not in text
    text.encode()


def frame(data):
    text = data.decode(errors="replace")
    try:
        parsed = frames.parse(text)
    except frames.FrameError as error:
        frames.encode(frames.ERROR, error.frame_id, error.code, error.description, {}).encode()
        return
    assert len(parsed.id) <= 128
    json.dumps(wire.plain(parsed.payload), allow_nan=False, ensure_ascii=False).encode()
    assert_storable(names.of_variable(parsed.payload))
    for value in parsed.payload.values():
        assert_storable(wire.identifier(value) or "")
        assert abs(wire.integer(value) or 0) < 2**31


def secrets(data):
    text = data.decode(errors="replace")
    redaction.without_credentials(text)
    for kept in redaction.without_tags(*redaction.redact_exchange(text, text, 300), redaction.tags_in(text)):
        assert_storable(redaction.storable(kept or "", 300))
    with suppress(ValueError, RecursionError):
        token = {"idToken": "73915824", "more": json.loads(text), "type": "KeyCode"}
        assert "73915824" not in redaction.redact_json(json.dumps([2, "1", "Authorize", {"idToken": token}]))


def meter_values(data):
    with suppress(frames.FrameError):
        call = frames.parse(f'[2,"1","MeterValues",{{"meterValue":{data.decode(errors="replace")}}}]')
        measured = meter.measurements(call.payload["meterValue"])
        for each in measured:
            assert_storable(each.samples + each.at.text)
            numbers = (each.energy_wh, each.power_w, each.interval_wh, each.export_wh, each.export_w, *each.amps)
            assert all(math.isfinite(number or 0) for number in numbers)
            assert 0 <= (each.soc_percent or 0) <= 100
        for last in (False, True):
            meter.register_at(measured, measured[0].at if measured else wire.stamp(""), last=last)


def timestamps(data):
    cells = data.decode(errors="replace").split("|")
    zone_in_title(cells[0])
    for cell in cells:
        stamp = wire.stamp(cell)
        assert_storable(stamp.text)
        clock_seconds(stamp.time)
    with suppress(UserError), warnings.catch_warnings(action="ignore"):
        for time in read_times(Table({}, list(range(len(cells))), "row", ",", [], []), [cells], None)[0]:
            assert time is None or 1989 <= instant_after(time, ZONE).year <= 2200


def tables(data):
    text = data.decode(errors="replace")
    spreadsheet.unguarded(spreadsheet.guarded(text))
    with warnings.catch_warnings(action="ignore"):
        with suppress(UserError):
            spans = read_series(data, PRICE, SeriesOptions(), ZONE.key).spans
            assert all(span.start < span.end and abs(span.value) <= 10**6 for span in spans)
        with suppress(UserError):
            read_generation(data, GenerationOptions(), ZONE.key, "wind")
        with suppress(UserError):
            visits = read_sessions(data, SessionOptions(ZONE)).visits
            assert all(each.arrival < each.departure and math.isfinite(each.max_kw) for each in visits)
        with suppress(UserError):
            for id_tag in read_tokens(data, TokenOptions()).bodies:
                assert_storable(id_tag)


def tariffs(data):
    try:
        tariff = read_model(data, Tariff)
    except UserError:
        return
    stored = Tariff.model_validate_json(tariff.model_dump_json())
    end = CLOCKS_CHANGE + timedelta(2)
    prices = stored.prices(ZONE, CLOCKS_CHANGE, end)
    for moment in (CLOCKS_CHANGE + timedelta(minutes=minutes) for minutes in range(0, 2880, 173)):
        assert prices.at(moment.timestamp()) == float(stored.price_at(moment, ZONE))
    for charge in stored.demand_charges:
        within(charge.windows, ZONE, CLOCKS_CHANGE, end)


def _json(*documents):
    return [json.dumps(each, separators=(",", ":")).encode() for each in documents]


_AT = "2030-01-05T17:00:00Z"
_SAMPLES = [
    {"value": "12.5", "unit": "kWh", "context": "Transaction.End", "location": "Inlet"},
    {"value": 7, "measurand": "Power.Active.Import", "unitOfMeasure": {"unit": "W", "multiplier": 3}},
    {"value": "16", "measurand": "Current.Import", "phase": "L1", "format": "Raw"},
    {"value": 50, "measurand": "SoC"},
    {"value": 5, "measurand": "Energy.Active.Import.Interval", "context": "Sample.Clock"},
]
_FRAMES = _json(
    [2, "1", "StartTransaction", {"connectorId": 1, "idTag": "TAG", "meterStart": 0, "timestamp": _AT}],
    [2, "2", "Authorize", {"idToken": {"idToken": "1234", "type": "KeyCode"}}],
    [2, "3", "SetVariables", {"component": {"name": "A", "evse": {"id": 1}}, "variable": {"name": "Password"}}],
    [2, "4", "DataTransfer", {"vendorId": "a", "data": "ftp://me:pw@host/file?sig=1 api.key = 'a b'"}],
    [3, "5", {"configurationKey": [{"key": "AuthorizationKey", "value": "0a"}]}],
    [4, "6", "InternalError", "it failed", {}],
)
_TIMES = [
    b"2030-01-05T17:00:00+01:00|2030-10-27 02:30|2030-01-05 24:00|2030-01-05T09:59:59.999Z",
    b"05/01/2030 5:00 pm|13/01/2030, 17.00 (CET)|5.1.30 17:00 UTC+01:00",
    b"Time (UTC+2)|5 Jan 2030 17:00 +0100|Sat, 05 Jan 2030 17:00:00 GMT|20300105T1700",
    b"47488.5|1893862800|203001051700",
]
_TABLES = [
    b"start,end,price (EUR/MWh)\n2030-01-05 17:00,18:00,81.5\n2030-01-05 18:00,19:00,(3.20)\nTotal,,78.3\n",
    b'Prices\ndate;time;price\n;;ct/kWh\n27.10.2030;02:00;"1.234,5"\n27.10.2030;02:00;7,5 ct/kWh\n',
    b"```csv\nMTU (CET),wind speed km/h\n05.01.2030 17:00 - 05.01.2030 18:00,12\n```",
    b"arrival\tdeparture\tenergy_kwh\tmax_kw\tsoc\tuser\n2030-01-05 08:00\t2030-01-05 17:00\t12.5\t11\t40%\tann\n",
    b"id_tag,status,name,expires,priority,blocked\nA1,active,'=Ann,2030-01-05,2,no\n",
    *_json([{"start": _AT, "price_per_kwh": 0.25, "id_tag": 7.0}]),
]
_HOURS = [[0] * 8 + [1] * 16] * 12
_TARIFFS = _json(
    {
        "currency": "EUR",
        "demand_charges": [{"price_per_kw": 9, "windows": [{"months": [3], "from": "16:00", "to": "21:00"}]}],
        "rates": [{"days": ["Sun"], "from": "22:00", "to": "02:30", "price_per_kwh": "0.1"}, {"price_per_kwh": 0.3}],
    },
    {"rates": [{"from": "07:00", "to": "24:00", "price_per_kwh": 0.3}, {"to": "07:00", "price_per_kwh": -0.1}]},
    {
        "name": "A",
        "energyratestructure": [[{"rate": 0.1, "adj": "0.01"}], [{"rate": 0.2, "sell": 1}, {"rate": 0.3}]],
        "flatdemandstructure": [[{"rate": 5}]],
        "fueladjustmentsmonthly": [0.01] * 12,
        "demandwindow": 30,
        "energyweekdayschedule": _HOURS,
        "energyweekendschedule": _HOURS,
    },
)

TARGETS = {
    "frames": Target(frame, _FRAMES),
    "redaction": Target(secrets, _FRAMES),
    "meter": Target(meter_values, _json([{"timestamp": _AT, "sampledValue": _SAMPLES}, {"sampledValue": _SAMPLES[0]}])),
    "timestamps": Target(timestamps, _TIMES),
    "tables": Target(tables, _TABLES),
    "tariffs": Target(tariffs, _TARIFFS),
}
