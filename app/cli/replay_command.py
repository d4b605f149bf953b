"""The options of `chargeloom replay`."""

from datetime import datetime
from math import inf, isfinite
from operator import add
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from typer import Argument, Option

from app.cli import pareto
from app.core.errors import InvalidError

_DATE = ["%Y-%m-%d"]
_OUTPUT, _NEEDS, _PRICES, _READING = "Output", "Needs and currents", "Prices", "Reading files"
_SITE, _BATTERIES = "Generation and other load", "Batteries"


def replay(
    sessions: Annotated[
        list[Path], Argument(metavar="SESSIONS", help="CSV or xlsx with arrival, departure and energy_kwh.")
    ],
    tariff: Annotated[Path, Option(help="Our JSON, or OpenEI URDB JSON.")],
    timezone: Annotated[str, Option(help="The site's, such as Europe/Oslo.")],
    capacity_kw: Annotated[float, Option(min=0, help="The site's.")],
    max_kw: Annotated[float | None, Option(min=0.1, help="For sessions that give none.", show_default="7.4")] = None,
    start: Annotated[datetime | None, Option("--from", formats=_DATE, help="Earlier sessions are history.")] = None,
    end: Annotated[datetime | None, Option("--to", formats=_DATE, help="Exclusive.")] = None,
    strategy: Annotated[
        str, Option(help="Any of `plan`'s, and offline, with commas.")
    ] = "asap,otcsa,lookahead,offline",
    beta: Annotated[float | None, Option(min=0, max=1, help="For cost-fairness.")] = None,
    as_json: Annotated[bool, Option("--json", help="JSON in place of a table.", rich_help_panel=_OUTPUT)] = False,
    html: Annotated[
        Path | None, Option("--html", "--report", help="Also write a report.", rich_help_panel=_OUTPUT)
    ] = None,
    needs: Annotated[
        Literal["true", "stated", "unknown"],
        Option(help="What strategies are told of each car.", rich_help_panel=_NEEDS),
    ] = "true",
    quantile: Annotated[
        float | None, Option(min=0.5, max=1, help="How cautious learned needs are.", rich_help_panel=_NEEDS)
    ] = None,
    learn: Annotated[bool, Option(help="Learn needs from earlier sessions.", rich_help_panel=_NEEDS)] = True,
    real_currents: Annotated[
        bool, Option("--real-currents", help="Whole amps, and zero or at least the minimum.", rich_help_panel=_NEEDS)
    ] = False,
    voltage: Annotated[float, Option(min=90, max=700, help="For --real-currents.", rich_help_panel=_NEEDS)] = 230,
    min_amps: Annotated[int, Option(min=1, max=1000, help="For --real-currents.", rich_help_panel=_NEEDS)] = 6,
    prices: Annotated[
        Path | None, Option(help="A series in place of the tariff's rates.", rich_help_panel=_PRICES)
    ] = None,
    price_unit: Annotated[str | None, Option(help="kWh, MWh or ct/kWh.", rich_help_panel=_PRICES)] = None,
    adder_per_kwh: Annotated[float, Option(help="Added to each price.", rich_help_panel=_PRICES)] = 0,
    tax_factor: Annotated[float, Option(min=0, max=10, help="Applied after the adder.", rich_help_panel=_PRICES)] = 1,
    base_load: Annotated[Path | None, Option(help="A series of kW.", rich_help_panel=_SITE)] = None,
    solar: Annotated[
        Path | None, Option(help="A series of kW, of output per kW, or of irradiance.", rich_help_panel=_SITE)
    ] = None,
    solar_kw: Annotated[
        float | None, Option(min=0.001, max=1e6, help="The panels' rating.", rich_help_panel=_SITE)
    ] = None,
    wind: Annotated[
        Path | None, Option(help="A series of kW, of output per kW, or of wind speed.", rich_help_panel=_SITE)
    ] = None,
    wind_kw: Annotated[
        float | None, Option(min=0.001, max=1e6, help="The turbine's rating.", rich_help_panel=_SITE)
    ] = None,
    export_limit_kw: Annotated[
        float | None, Option(min=0, help="The most sent to the grid.", rich_help_panel=_SITE)
    ] = None,
    discharge: Annotated[
        bool, Option("--discharge", help="Every car opts in, at its max_kw.", rich_help_panel=_BATTERIES)
    ] = False,
    battery_kwh: Annotated[float, Option(min=1, help="For sessions that give none.", rich_help_panel=_BATTERIES)] = 60,
    min_soc_percent: Annotated[float, Option(min=0, max=100, help="The floor.", rich_help_panel=_BATTERIES)] = 20,
    wear_cost_per_kwh: Annotated[
        float, Option(min=0, help="Of what leaves a battery.", rich_help_panel=_BATTERIES)
    ] = 0,
    efficiency: Annotated[float, Option(min=0.5, max=1, help="Each way.", rich_help_panel=_BATTERIES)] = 0.95,
    taper: Annotated[
        str | None,
        Option(metavar="PERCENT:KW,…", help="The most power from each charge on.", rich_help_panel=_BATTERIES),
    ] = None,
    scheduling_window: Annotated[
        bool, Option("--scheduling-window", help="Keep no car waiting for long.", rich_help_panel=_BATTERIES)
    ] = False,
    objectives: pareto.Objectives = None,
    mode: pareto.Mode = None,
    weights: pareto.Weights = None,
    seed: pareto.Seed = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=TITLE", help="Which column holds a field.", rich_help_panel=_READING)
    ] = None,
    energy_unit: Annotated[str | None, Option(help="kWh or Wh.", rich_help_panel=_READING)] = None,
    date_order: Annotated[Literal["day-first", "month-first"] | None, Option(rich_help_panel=_READING)] = None,
    decimal: Annotated[Literal["point", "comma"] | None, Option(rich_help_panel=_READING)] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1251.", rich_help_panel=_READING)] = None,
    wiring: Annotated[Path | None, Option(help="JSON of the site's circuits, chargers and connectors.")] = None,
    usage: Annotated[
        Literal["workplace", "depot", "residential", "public"] | None,
        Option(help="The kind of site, for needs before it has a history.", rich_help_panel=_NEEDS),
    ] = None,
    energy_target_percent: Annotated[
        float | None, Option(min=80, max=100, help="Of unknown needs, to be delivered.", rich_help_panel=_NEEDS)
    ] = None,
    peak_target_kw: Annotated[
        float | None, Option(min=0, help="The peak to pay for. Only a stated need passes it.", rich_help_panel=_NEEDS)
    ] = None,
) -> None:
    """Show what past sessions would have cost under each strategy."""
    from app.cli import replay as steps
    from app.core.steps import ZERO
    from app.core.values import check_zone
    from app.files.series import SeriesOptions
    from app.files.sessions import SessionOptions
    from app.records.needs.defaults import DEFAULT_QUANTILE
    from app.studies.replay.inputs import NO_PRICES, RealCurrents, ReplayInputs, check_strategies
    from app.studies.replay.microgrid import Batteries, Microgrid
    from optimizer import ParetoSettings
    from optimizer.problem import DEFAULT_BETA

    numbers = (
        capacity_kw,
        max_kw,
        beta,
        quantile,
        voltage,
        adder_per_kwh,
        tax_factor,
        solar_kw,
        wind_kw,
        export_limit_kw,
        battery_kwh,
        min_soc_percent,
        wear_cost_per_kwh,
        efficiency,
        energy_target_percent,
        peak_target_kw,
    )
    try:
        zone = ZoneInfo(check_zone(timezone))
        strategies = check_strategies([name.strip() for name in strategy.split(",")])
        if not all(isfinite(number or 0) for number in numbers):
            raise ValueError("the options' numbers must be finite")
        if start and end and start >= end:
            raise ValueError("--to must be after --from")
    except ValueError as error:
        raise InvalidError(str(error)) from None

    wired = steps.load_wiring(wiring) if wiring else None
    columns, ratings_kw = steps.column_mapping(column or ()), wired.ratings_kw() if wired else {}
    reading = SessionOptions(zone, max_kw, columns, energy_unit, date_order, decimal, encoding, ratings_kw)
    visits, notes = steps.load_sessions(sessions, reading)
    uploaded = NO_PRICES
    if prices is not None:
        options = SeriesOptions(unit=price_unit, date_order=date_order, decimal=decimal, encoding=encoding)
        uploaded, price_notes = steps.load_prices(prices, options, timezone, adder_per_kwh, tax_factor)
        notes += price_notes
    options, base_kw, made_kw = SeriesOptions(date_order=date_order, decimal=decimal, encoding=encoding), ZERO, ZERO
    if base_load is not None:
        base_kw, more = steps.load_power(base_load, options, timezone)
        notes += more
    for kind, path, rated_kw in (("solar", solar, solar_kw), ("wind", wind, wind_kw)):
        if path is not None:
            power_kw, more = steps.load_generation(path, kind, rated_kw, options, timezone)
            made_kw, notes = made_kw.combine(power_kw, add), notes + more
    batteries = Batteries(
        discharge, battery_kwh, min_soc_percent, wear_cost_per_kwh, efficiency, steps.taper_steps(taper)
    )
    microgrid = Microgrid(base_kw, made_kw, export_limit_kw)
    inputs = ReplayInputs(
        visits,
        start.replace(tzinfo=zone).timestamp() if start else -inf,
        end.replace(tzinfo=zone).timestamp() if end else inf,
        zone,
        steps.load_tariff(tariff),
        capacity_kw,
        uploaded_prices=uploaded,
        needs=needs,
        quantile=(quantile or DEFAULT_QUANTILE) if learn else None,
        currents=RealCurrents(voltage, min_amps) if real_currents else None,
        beta=DEFAULT_BETA if beta is None else beta,
        microgrid=microgrid,
        batteries=batteries if discharge or taper else None,
        scheduling_window=scheduling_window,
        pareto=pareto.ParetoOptions(objectives, mode, weights, seed).over(ParetoSettings()),
        wiring=wired.for_replay(visits, capacity_kw, microgrid, with_export=discharge) if wired else None,
        usage=usage,
        energy_target_percent=energy_target_percent,
        peak_target_kw=peak_target_kw,
    )
    steps.run_replay(", ".join(path.name for path in sessions), inputs, strategies, notes, html, as_json=as_json)
