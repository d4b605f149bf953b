"""A replay in words and rows, for the terminal and the report alike."""

from collections.abc import Mapping

from app.core.clock import moment
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.results import Summary

COLUMNS = (
    "strategy",
    "cost",
    "against\nfirst",
    "delivered\nkWh",
    "unmet\nkWh",
    "peak\nkW",
    "hours\nto full",
    "fair-\nness",
)

_NEEDS = {
    "true": "Strategies know each car's real need and departure once it arrives",
    "stated": "Strategies plan on what drivers stated",
    "unknown": "Strategies are told no need or departure",
}


def describe(setting: ReplayInputs) -> str:
    first, last = (
        f"{moment(visit.arrival).astimezone(setting.zone):%Y-%m-%d}"
        for visit in (setting.visits[0], setting.visits[-1])
    )
    earlier = sum(visit.arrival < setting.start for visit in setting.all_visits)
    currency = f", costs in {setting.tariff.currency}" if setting.tariff and setting.tariff.currency else ""
    wired = ", within its circuits and phases" if setting.wiring else ""
    return (
        f"{len(setting.visits):,} sessions from {first} to {last}, with {earlier:,} earlier ones as history; "
        f"{setting.capacity_kw:g} kW of capacity{wired}{currency}. {_NEEDS[setting.needs]}"
        f"{_learning(setting)}."
        f"{'' if setting.peak_target_kw is None else f' The peak target is {setting.peak_target_kw:g} kW.'}"
        f"{' Currents are whole amps.' if setting.currents else ''}"
    )


def _learning(setting: ReplayInputs) -> str:
    if setting.needs == "true" or setting.quantile is None:
        return ""
    usual = f" and from a typical {setting.usage} site" if setting.usage else ""
    if setting.energy_target_percent is None:
        return f", and learn from past sessions{usual} at the {setting.quantile:g} quantile"
    return f", and learn from past sessions{usual}, to deliver {setting.energy_target_percent:g}% of the energy"


def discharges(summaries: Mapping[str, Summary]) -> list[str]:
    return [
        f"under {name} the cars give back {each.discharged_kwh:,.1f} kWh, at {each.wear_cost:,.2f} in battery wear"
        for name, each in summaries.items()
        if each.discharged_kwh
    ]


def rows(summaries: Mapping[str, Summary]) -> list[tuple[str, ...]]:
    first = next(iter(summaries.values()))
    return [
        (
            name,
            f"{each.cost:,.2f}",
            f"{(each.cost - first.cost) / abs(first.cost):+.1%}" if first.cost and each is not first else "",
            f"{each.delivered_kwh:,.1f}",
            f"{each.unmet_kwh:,.1f}",
            f"{each.peak_kw:,.1f}",
            f"{each.mean_completion_hours:.2f}",
            f"{each.fairness:.3f}",
        )
        for name, each in summaries.items()
    ]
