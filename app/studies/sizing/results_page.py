"""Renders a sizing study as one HTML file."""

from app.studies.html_page import COLOURS, Chart, chart, new_axes, page
from app.studies.sizing import summary
from app.studies.sizing.study import SWEPT, Results, Sweep

_CHARTS = (
    ("abandonment_rate", "Cars that give up", "% of arrivals", "They found no connector, or too little power or time."),
    (
        "waiting_rate",
        "Cars that wait",
        "% of those served",
        "With no allocation nobody waits, as nobody knows for how long.",
    ),
    ("mean_wait_minutes", "Mean wait", "minutes", "Of the cars that wait."),
    ("idle_rate", "Idle connectors", "% of the time", "A connector is taken until its car leaves, full or not."),
    ("sessions_per_connector", "Sessions for each connector", "a day", "Where this levels off, the site is full."),
    ("cost", "The bill", "", "Energy, and the part of the demand charges that falls on these days."),
)


def render(results: Results) -> str:
    charts = [_chart(results, results.sweep, *each) for each in _CHARTS] if results.sweep else []
    title, notes = f"Sizing {results.design.name}", results.design.notes
    return page(title, summary.describe(results), summary.columns(results), summary.rows(results), charts, notes)


def _chart(results: Results, sweep: Sweep, name: str, title: str, unit: str, caption: str) -> Chart:
    kind = sweep.field.removesuffix("ratio") if sweep.field.endswith("ratio") and name != "cost" else ""
    tariff = results.design.tariff
    axes = new_axes(SWEPT[sweep.field].label, unit or (tariff and tariff.currency) or "cost", 2.8)
    for method, colour, marker in zip(results.figures, COLOURS, "so^", strict=False):
        values = [each[method][kind + name] * (100 if unit.startswith("%") else 1) for each in results.swept]
        axes.plot(sweep.values, values, label=method, color=colour, marker=marker, fillstyle="none")
    axes.set_ylim(min(0, axes.dataLim.y0))
    return chart(axes, title + (f" ({kind.rstrip('_')} only)" if kind else ""), caption)
