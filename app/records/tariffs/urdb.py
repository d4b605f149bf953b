"""A tariff from the OpenEI Utility Rate Database, in our own form. Whatever is left out is named."""

from decimal import Decimal, InvalidOperation
from itertools import groupby
from typing import Any

_DAYS = {"weekday": ["mon", "tue", "wed", "thu", "fri"], "weekend": ["sat", "sun"]}
# A year's schedules have 576 hours to fill.
_MOST_PERIODS, _MOST_DIGITS = 600, 20

_MODELLED = """
    energyratestructure energyweekdayschedule energyweekendschedule fueladjustmentsmonthly flatdemandstructure
    flatdemandmonths demandratestructure demandweekdayschedule demandweekendschedule demandwindow
"""
_ONLY_DESCRIBE = """
    label uri _id revisions approved is_default utility utilityname eiaid name ratename startdate enddate effectivedate
    latest_update supersedes supercedes sector servicetype description source sourcereference sourceparent country
    mindemand maxdemand peakkwcapacitymin peakkwcapacitymax peakkwcapacityhistory peakkwhusagemin peakkwhusagemax
    peakkwhusagehistory servicemax voltageminimum voltagemaximum voltagecategory phasewiring demandunits
    basicinformationcomments energycomments demandcomments fixedchargeunits minchargeunits coincidentrateunit
    coincidentrateschedule flatdemandunit flatdemandunits demandrateunit demandrateunits lookbackrange lookbackmonths
"""
_NEEDS_NO_NOTE = {*_MODELLED.split(), *_ONLY_DESCRIBE.split()}
_KNOWN = {
    "fixedchargefirstmeter": "a fixed charge",
    "fixedchargeeaaddl": "a fixed charge for each further meter",
    "fixedmonthlycharge": "a fixed monthly charge",
    "mincharge": "a minimum charge",
    "minmonthlycharge": "a minimum monthly charge",
    "annualmincharge": "a minimum annual charge",
    "demandreactivepowercharge": "a charge on reactive power",
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "coincidentratestructure": "a coincident demand charge",
    "dgrules": "rules for exported energy",
}


def is_urdb(document: object) -> bool:
    return isinstance(document, dict) and any(str(key).lower() in ("items", "energyratestructure") for key in document)


def from_urdb(document: dict[str, Any]) -> dict[str, Any]:
    """Raises ValueError, naming the field, for what cannot be read."""
    items = document.get("items", [document])
    if not isinstance(items, list) or len(items) != 1 or not isinstance(items[0], dict):
        raise ValueError("items: a URDB file must hold exactly one tariff; download it by its label")
    item, left_out = {key.lower(): value for key, value in items[0].items()}, list[str]()
    energy = _prices(item, "energyratestructure", left_out)
    if not energy:
        raise ValueError("energyratestructure: the URDB tariff has no energy rates")
    fuel = [_money(each, "fueladjustmentsmonthly") for each in _monthly(item, "fueladjustmentsmonthly")]
    rates = [
        window | {"price_per_kwh": price}
        for price, windows in _windows(item, "energy", [[each + more for each in energy] for more in fuel]).items()
        for window in windows
    ]

    charges = []
    if flat := _prices(item, "flatdemandstructure", left_out):
        by_month = [_pick(flat, period, "flatdemandmonths") for period in _monthly(item, "flatdemandmonths")]
        for price in dict.fromkeys(by_month):
            months = [month for month, each in enumerate(by_month, 1) if each == price]
            charges.append({"price_per_kw": price, "windows": [{"months": months}] if len(months) < 12 else None})
    if timed := _prices(item, "demandratestructure", left_out):
        # Two periods with one price each have their own peak.
        periods = _windows(item, "demand", [list(enumerate(timed))] * 12)
        charges += [{"price_per_kw": price, "windows": windows} for (_, price), windows in periods.items()]

    all_year = sum(charge["price_per_kw"] for charge in charges if charge["windows"] is None)
    return {
        "name": " - ".join(str(item[key]) for key in ("utility", "name") if key in item)[:200] or None,
        "currency": "USD" if item.get("country", "USA") == "USA" else None,
        "rates": rates,
        "demand_charge_per_kw": all_year,
        "demand_charges": [charge for charge in charges if charge["windows"] and charge["price_per_kw"]],
        "not_modelled": [*left_out, *_left_out(item), "holidays, which are priced as the weekdays they fall on"],
    }


def _money(value: object, field: str) -> Decimal:
    try:
        if (amount := Decimal(str(value or 0))).is_finite() and amount.adjusted() < _MOST_DIGITS:
            return amount
    except InvalidOperation:
        pass
    raise ValueError(f"{field}: {value!r:.60} is not a number")


def _prices(item: dict[str, Any], field: str, left_out: list[str]) -> list[Decimal]:
    """One for each period: its first tier's rate and adjustment."""
    periods = item.get(field) or []
    if not isinstance(periods, list) or len(periods) > _MOST_PERIODS:
        raise ValueError(f"{field}: must be a list of periods, and of no more than {_MOST_PERIODS}")
    prices = []
    for number, tiers in enumerate(periods):
        where = f"{field}[{number}]"
        if not isinstance(tiers, list) or not tiers or not isinstance(tiers[0], dict):
            raise ValueError(f"{where}: must be a list of tiers")
        if tiers[0].get("rate") is None and "adj" not in tiers[0]:
            raise ValueError(f"{where}: has no rate")
        prices.append(_money(tiers[0].get("rate"), where) + _money(tiers[0].get("adj"), where))
        if len(tiers) > 1:
            left_out.append(f"{where}: its {len(tiers)} tiers; the first one's price is used throughout")
        if tiers[0].get("sell"):
            left_out.append(f"{where}: a price for exported energy")
    return prices


def _monthly(item: dict[str, Any], field: str) -> list[Any]:
    values = item.get(field) or [0] * 12
    if not isinstance(values, list) or len(values) != 12:
        raise ValueError(f"{field}: must have 12 months")
    return values


def _pick(choices: list[Any], period: object, field: str) -> Any:
    if period not in range(len(choices)):
        raise ValueError(f"{field}: there is no period {period!r:.60}")
    return choices[int(float(str(period)))]


def _windows(item: dict[str, Any], kind: str, choices_by_month: list[list[Any]]) -> dict[Any, list[dict[str, Any]]]:
    """By what applies, the windows in which it does. Months with the same day share their windows."""
    windows: dict[Any, list[dict[str, Any]]] = {}
    for days_name, days in _DAYS.items():
        field, months_by_day = f"{kind}{days_name}schedule", dict[tuple[Any, ...], list[int]]()
        for month, (hours, choices) in enumerate(zip(_monthly(item, field), choices_by_month, strict=True), 1):
            if not isinstance(hours, list) or len(hours) != 24:
                raise ValueError(f"{field}: each of 12 months must have 24 hours")
            months_by_day.setdefault(tuple(_pick(choices, period, field) for period in hours), []).append(month)
        for day, months in months_by_day.items():
            for choice, run in groupby(range(24), key=day.__getitem__):
                hours = list(run)
                window = {"months": months, "days": days, "from": f"{hours[0]:02}:00", "to": f"{hours[-1] + 1:02}:00"}
                windows.setdefault(choice, []).append(window)
    return windows


def _left_out(item: dict[str, Any]) -> list[str]:
    notes = []
    for field, value in item.items():
        says_something = any(value) if isinstance(value, list) else bool(value)
        if says_something and field not in _NEEDS_NO_NOTE:
            shown = "" if isinstance(value, list | dict) else f" ({str(value)[:60]})"
            notes.append(f"{field[:60]}: {_KNOWN.get(field, 'a field that is not understood')}{shown}")
        elif field.startswith(("flatdemandunit", "demandrateunit")) and value != "kW":
            notes.append(f"{field[:60]}: demand in {str(value)[:20]} is charged as if it were kW")
        elif field == "demandwindow" and says_something and value != 15:
            notes.append(f"demandwindow: peaks are taken over 15 minutes, not {str(value)[:20]}")
    return notes
