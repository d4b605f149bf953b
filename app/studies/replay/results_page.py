"""A replay's results as one HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from app.core.clock import moment
from app.records.sites.demand import QUARTER_SECONDS
from app.studies.html_page import COLOURS, Chart, chart, new_axes, page
from app.studies.replay.inputs import OFFLINE, ReplayInputs
from app.studies.replay.results import Outcome
from app.studies.replay.summary import COLUMNS, describe, discharges, rows

Outcomes = Mapping[str, Outcome]


def render(title: str, setting: ReplayInputs, outcomes: Outcomes, notes: Sequence[str]) -> str:
    charts = [draw(setting, outcomes) for draw in (_bill, _busiest_day, _daily_peaks, _finish_times, _fairness)]
    summaries = {name: outcome.summary for name, outcome in outcomes.items()}
    return page(
        f"Replay of {title}", describe(setting), COLUMNS, rows(summaries), charts, [*notes, *discharges(summaries)]
    )


def _line(
    axes: Axes, outcomes: Outcomes, name: str, x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray
) -> None:
    colour = "black" if name == OFFLINE else COLOURS[list(outcomes).index(name) % len(COLOURS)]
    axes.plot(x, y, label=name, color=colour, linestyle=":" if name == OFFLINE else "-", drawstyle="steps-post")


def _bill(setting: ReplayInputs, outcomes: Outcomes) -> Chart:
    currency = setting.tariff.currency if setting.tariff else None
    axes = new_axes(f"cost ({currency})" if currency else "cost", "", height=1.2 + 0.45 * len(outcomes))
    summaries = [outcome.summary for outcome in outcomes.values()]
    energy = [summary.energy_cost for summary in summaries]
    axes.barh(list(outcomes), energy, label="energy", color="#0072B2")
    bars = axes.barh(
        list(outcomes), [each.demand_cost for each in summaries], left=energy, label="demand charges", color="#E69F00"
    )
    axes.bar_label(bars, [f"{each.cost:,.0f} for {each.delivered_kwh:,.0f} kWh" for each in summaries], padding=4)
    axes.set_xlim(right=1.3 * max(1e-9, *(each.cost for each in summaries)))
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    return chart(axes, "The bill", "A strategy can look cheap by not charging, so each bar gives the energy delivered.")


def _days(setting: ReplayInputs, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The local date and the mean kW of each quarter of an hour."""
    starts = outcome.load.start + QUARTER_SECONDS * np.arange(len(outcome.load.kwh))
    dates = np.array([moment(int(start)).astimezone(setting.zone).date() for start in starts], dtype="datetime64[D]")
    return dates, outcome.load.kwh * 3600 / QUARTER_SECONDS


def _busiest_day(setting: ReplayInputs, outcomes: Outcomes) -> Chart:
    dates, _ = _days(setting, first := next(iter(outcomes.values())))
    days, day_of = np.unique(dates, return_inverse=True)
    busiest = np.argmax(np.bincount(day_of, first.load.kwh))
    quarters = np.flatnonzero(day_of == busiest)
    times = first.load.start + QUARTER_SECONDS * quarters
    start = moment(int(times[0])).astimezone(setting.zone)
    hours = start.hour + start.minute / 60 + (times - times[0]) / 3600
    axes = new_axes(f"hour ({setting.zone.key})", "site load (kW)")
    prices = setting.prices.during(times[0], times[-1] + 1).sample(times.astype(float))
    if np.ptp(prices):
        dear = prices >= prices.min() + 0.75 * np.ptp(prices)
        edges, shade = np.append(hours, hours[-1] + 0.25), axes.get_xaxis_transform()
        axes.stairs(dear, edges, fill=True, color="#fbe9d0", label="dearest hours", transform=shade)
    for name, outcome in outcomes.items():
        _line(axes, outcomes, name, hours, outcome.load.kwh[quarters] * 3600 / QUARTER_SECONDS)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(min(0, axes.dataLim.y0), None))
    return chart(
        axes, f"Load on the busiest day, {days[busiest]}", "Means over a quarter of an hour, as peaks are billed."
    )


def _daily_peaks(setting: ReplayInputs, outcomes: Outcomes) -> Chart:
    axes = new_axes("", "the day's peak (kW)")
    dates, _ = _days(setting, next(iter(outcomes.values())))
    days, firsts = np.unique(dates, return_index=True)
    for name, outcome in outcomes.items():
        peaks_kw = np.maximum.reduceat(outcome.load.kwh, firsts) * 3600 / QUARTER_SECONDS
        _line(axes, outcomes, name, np.append(days, days[-1] + 1), np.append(peaks_kw, peaks_kw[-1]))
    axes.set_ylim(0)
    ticks = days[:: len(days) // 7 + 1]
    axes.set_xticks(ticks, [str(day) for day in ticks])
    return chart(axes, "Peak load, day by day", "One high day sets the demand charge for its whole billing period.")


def _finish_times(setting: ReplayInputs, outcomes: Outcomes) -> Chart:
    axes = new_axes("hours after arrival", "cars full (%)")
    longest = max(np.quantile(outcome.completion_hours, 0.98) for outcome in outcomes.values())
    hours = np.linspace(0, 1.05 * longest, 200)
    for name, outcome in outcomes.items():
        full = np.sort(outcome.completion_hours[outcome.served >= 0.99])
        _line(axes, outcomes, name, hours, 100 * np.searchsorted(full, hours, side="right") / len(outcome.served))
    axes.set(xlim=(0, None), ylim=(0, 102))
    return chart(axes, "Finish times", "Higher is sooner.")


def _fairness(setting: ReplayInputs, outcomes: Outcomes) -> Chart:
    axes = new_axes("sessions, worst served first (%)", "energy received (% of need)")
    short = max(float((outcome.served < 0.99).mean()) for outcome in outcomes.values())
    parts = np.linspace(0, min(1, max(0.05, 1.5 * short)), 200)
    for name, outcome in outcomes.items():
        _line(axes, outcomes, name, 100 * parts, 100 * np.quantile(outcome.served, parts, method="inverted_cdf"))
    axes.set(xlim=(0, None), ylim=(0, 102))
    return chart(axes, "Fairness", "A deep, narrow dip means that a few drivers bore the whole shortfall.")
