"""A replay's results as one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.clock import moment
from app.replay.results import Outcome
from app.replay.setting import OFFLINE, Setting
from app.replay.summary import COLUMNS, describe, rows
from app.sites.demand import QUARTER_SECONDS

Outcomes = Mapping[str, Outcome]

# Okabe and Ito's colours, which people with any kind of colour blindness can tell apart.
_COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#999999")


@dataclass(frozen=True)
class _Chart:
    title: str
    caption: str
    source: str


def render(title: str, setting: Setting, outcomes: Outcomes, notes: Sequence[str]) -> str:
    template = files("app.replay").joinpath("report.html").read_text(encoding="utf-8")
    charts = [draw(setting, outcomes) for draw in (_bill, _busiest_day, _daily_peaks, _finish_times, _fairness)]
    return (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            title=title,
            description=describe(setting),
            columns=COLUMNS,
            rows=rows({name: outcome.summary for name, outcome in outcomes.items()}),
            charts=charts,
            notes=notes,
        )
    )


def _axes(x_label: str, y_label: str, height: float = 3.2) -> Axes:
    axes = Figure((9, height), layout="constrained").add_subplot(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e5e5e5")
    axes.set_axisbelow(True)
    return axes


def _chart(axes: Axes, title: str, caption: str) -> _Chart:
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    image = io.BytesIO()
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return _Chart(title, caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode())


def _line(
    axes: Axes, outcomes: Outcomes, name: str, x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray
) -> None:
    colour = "black" if name == OFFLINE else _COLOURS[list(outcomes).index(name) % len(_COLOURS)]
    axes.plot(x, y, label=name, color=colour, linestyle=":" if name == OFFLINE else "-", drawstyle="steps-post")


def _bill(setting: Setting, outcomes: Outcomes) -> _Chart:
    currency = setting.tariff.currency if setting.tariff else None
    axes = _axes(f"cost ({currency})" if currency else "cost", "", height=1.2 + 0.45 * len(outcomes))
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
    return _chart(
        axes, "The bill", "A strategy can look cheap by not charging, so each bar gives the energy delivered."
    )


def _days(setting: Setting, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """The local date and the mean kW of each quarter of an hour."""
    starts = outcome.load.start + QUARTER_SECONDS * np.arange(len(outcome.load.kwh))
    dates = np.array([moment(int(start)).astimezone(setting.zone).date() for start in starts], dtype="datetime64[D]")
    return dates, outcome.load.kwh * 3600 / QUARTER_SECONDS


def _busiest_day(setting: Setting, outcomes: Outcomes) -> _Chart:
    dates, _ = _days(setting, first := next(iter(outcomes.values())))
    days, day_of = np.unique(dates, return_inverse=True)
    busiest = np.argmax(np.bincount(day_of, first.load.kwh))
    quarters = np.flatnonzero(day_of == busiest)
    times = first.load.start + QUARTER_SECONDS * quarters
    start = moment(int(times[0])).astimezone(setting.zone)
    hours = start.hour + start.minute / 60 + (times - times[0]) / 3600
    axes = _axes(f"hour ({setting.zone.key})", "site load (kW)")
    prices = setting.prices.during(times[0], times[-1] + 1).sample(times.astype(float))
    if np.ptp(prices):
        dear = prices >= prices.min() + 0.75 * np.ptp(prices)
        edges, shade = np.append(hours, hours[-1] + 0.25), axes.get_xaxis_transform()
        axes.stairs(dear, edges, fill=True, color="#fbe9d0", label="dearest hours", transform=shade)
    for name, outcome in outcomes.items():
        _line(axes, outcomes, name, hours, outcome.load.kwh[quarters] * 3600 / QUARTER_SECONDS)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None))
    return _chart(
        axes, f"Load on the busiest day, {days[busiest]}", "Means over a quarter of an hour, as peaks are billed."
    )


def _daily_peaks(setting: Setting, outcomes: Outcomes) -> _Chart:
    axes = _axes("", "the day's peak (kW)")
    dates, _ = _days(setting, next(iter(outcomes.values())))
    days, firsts = np.unique(dates, return_index=True)
    for name, outcome in outcomes.items():
        peaks_kw = np.maximum.reduceat(outcome.load.kwh, firsts) * 3600 / QUARTER_SECONDS
        _line(axes, outcomes, name, np.append(days, days[-1] + 1), np.append(peaks_kw, peaks_kw[-1]))
    axes.set_ylim(0)
    ticks = days[:: len(days) // 7 + 1]
    axes.set_xticks(ticks, [str(day) for day in ticks])
    return _chart(axes, "Peak load, day by day", "One high day sets the demand charge for its whole billing period.")


def _finish_times(setting: Setting, outcomes: Outcomes) -> _Chart:
    axes = _axes("hours after arrival", "cars full (%)")
    longest = max(np.quantile(outcome.completion_hours, 0.98) for outcome in outcomes.values())
    hours = np.linspace(0, 1.05 * longest, 200)
    for name, outcome in outcomes.items():
        full = np.sort(outcome.completion_hours[outcome.served >= 0.99])
        _line(axes, outcomes, name, hours, 100 * np.searchsorted(full, hours, side="right") / len(outcome.served))
    axes.set(xlim=(0, None), ylim=(0, 102))
    return _chart(axes, "Finish times", "Higher is sooner.")


def _fairness(setting: Setting, outcomes: Outcomes) -> _Chart:
    axes = _axes("sessions, worst served first (%)", "energy received (% of need)")
    short = max(float((outcome.served < 0.99).mean()) for outcome in outcomes.values())
    parts = np.linspace(0, min(1, max(0.05, 1.5 * short)), 200)
    for name, outcome in outcomes.items():
        _line(axes, outcomes, name, 100 * parts, 100 * np.quantile(outcome.served, parts, method="inverted_cdf"))
    axes.set(xlim=(0, None), ylim=(0, 102))
    return _chart(axes, "Fairness", "A deep, narrow dip means that a few drivers bore the whole shortfall.")
