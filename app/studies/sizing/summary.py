"""A sizing study's results in words, rows and JSON."""

from typing import Any

from app.studies.sizing.study import Figures, Results

_COLUMNS = ("method", "gave\nup", "waited", "wait\nmin", "idle", "sessions\na day", "peak\nkW", "bill")


def describe(results: Results) -> str:
    design, trial, any_method = results.design, results.trial, next(iter(results.figures.values()))
    capacity_kw = design.capacity_kw if trial.capacity_kw is None else trial.capacity_kw
    currency = f", in {design.tariff.currency}" if design.tariff and design.tariff.currency else ""
    return (
        f"{design.name}: {design.count('fast')} fast and {design.count('slow')} slow connectors on "
        f"{capacity_kw:,g} kW. {any_method['fast_arrivals']:,} fast and {any_method['slow_arrivals']:,} slow cars "
        f"come in {7 * trial.weeks} simulated days. "
        f"Sessions are for each connector, and the bill is for those days{currency}."
    )


def columns(results: Results) -> list[str]:
    return [*([results.sweep.field.replace("_", "\n")] if results.sweep else []), *_COLUMNS]


def rows(results: Results) -> list[list[str]]:
    if results.sweep is None:
        return [_row(method, figures) for method, figures in results.figures.items()]
    labelled = [
        ("given", results.figures),
        *zip((f"{each:g}" for each in results.sweep.values), results.swept, strict=True),
    ]
    return [
        ["" if at else label, *_row(method, figures)]
        for label, methods in labelled
        for at, (method, figures) in enumerate(methods.items())
    ]


def _row(method: str, figures: Figures) -> list[str]:
    return [
        method,
        f"{figures['abandonment_rate']:.1%}",
        f"{figures['waiting_rate']:.1%}",
        f"{figures['mean_wait_minutes']:.1f}",
        f"{figures['idle_rate']:.0%}",
        f"{figures['sessions_per_connector']:.2f}",
        f"{figures['peak_kw']:,.0f}",
        f"{figures['cost']:,.0f}",
    ]


def as_json(results: Results) -> dict[str, dict[str, Any]]:
    written: dict[str, dict[str, Any]] = {method: dict(figures) for method, figures in results.figures.items()}
    for method in results.figures if results.sweep else ():
        points = zip(results.sweep.values if results.sweep else (), results.swept, strict=True)
        written[method]["sweep"] = [
            {results.sweep and results.sweep.field: value} | each[method] for value, each in points
        ]
    return written
