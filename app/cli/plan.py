"""`chargeloom plan`: solves one problem file, and prints the plan."""

import json
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table

from app.cli import gap
from app.cli.pareto import ParetoOptions
from app.cli.tables import new_table
from app.core.errors import InvalidError, UserError
from app.files.text import read_file, read_model
from optimizer import Front, Plan, solve
from optimizer.problem_file import ProblemFile
from optimizer.strategies import check_strategy

_MOST_CAR_COLUMNS, _MOST_POINTS = 8, 7


def run_plan(
    path: Path,
    strategy: str,
    beta: float | None,
    options: ParetoOptions,
    point: int | None,
    *,
    as_json: bool,
    verify: bool = False,
) -> None:
    try:
        check_strategy(strategy)
    except ValueError as error:
        raise InvalidError(str(error), "--strategy") from None
    if beta is not None and not 0 <= beta <= 1:
        raise InvalidError("must be from 0 to 1", "--beta")
    try:
        problem = read_model(read_file(path), ProblemFile).problem()
    except UserError as error:
        raise InvalidError(str(error), str(path)) from None
    problem = replace(problem, beta=problem.beta if beta is None else beta, pareto=options.over(problem.pareto))
    plan = solve(problem, strategy)
    if point is not None:
        if plan.front is None or point >= len(plan.front.values):
            there = f"the front has points 0 to {len(plan.front.values) - 1}" if plan.front else "the plan has no front"
            raise InvalidError(there, "--point")
        plan = replace(plan, power_kw=plan.front.power_kw[point], front=replace(plan.front, chosen=point))
    if as_json:
        print(json.dumps(_as_json(plan) | (gap.as_json(plan) if verify else {})))
    else:
        _print(plan)
        if verify:
            print(*gap.as_lines(plan), sep="\n")


def _as_json(plan: Plan) -> dict[str, object]:
    ids = [car.id for car in plan.problem.cars]
    front = {"front": plan.front.points() if plan.front else [], "chosen": plan.front and plan.front.chosen}
    return (front if plan.strategy == "pareto" else {}) | {
        "strategy": plan.strategy,
        "fallback_reason": plan.fallback_reason,
        "power_kw": dict(zip(ids, np.round(plan.power_kw, 9).tolist(), strict=True)),
        "shortfall_kwh": dict(zip(ids, np.round(plan.shortfall_kwh, 6).tolist(), strict=True)),
        "cost": round(plan.cost, 6),
        "energy_cost": round(plan.energy_cost, 6),
        "demand_cost": round(plan.demand_cost, 6),
        "wear_cost": round(plan.wear_cost, 6),
        "soc_percent": {
            car.id: [round(car.battery.soc_after(each), 4) for each in gains]
            for car, gains in zip(plan.problem.cars, plan.gain_kwh.tolist(), strict=True)
            if car.battery
        },
        "peak_kw": round(plan.peak_kw, 6),
        "solve_seconds": round(plan.solve_seconds, 6),
    }


def _print(plan: Plan) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    names = [car.id if car.id.isprintable() else ascii(car.id) for car in plan.problem.cars]
    console.print(_slots_table(plan, names), _cars_table(plan, names))
    if plan.front:
        console.print(_front_table(plan.front))
    console.print(
        f"Cost {plan.cost:.2f} (energy {plan.energy_cost:.2f}, added demand charge {plan.demand_cost:.2f}), "
        f"peak {plan.peak_kw:.1f} kW.\nPlanned by {plan.strategy} in {plan.solve_seconds * 1000:.0f} ms."
    )
    if plan.discharged_kwh.any():
        console.print(
            f"The cars give back {plan.discharged_kwh.sum():.1f} kWh, at {plan.wear_cost:.2f} in battery wear."
        )
    if plan.fallback_reason:
        console.print(f"Note: {plan.fallback_reason}.")
    if plan.shortfall_kwh.any():
        console.print(f"Not every need is met: {plan.shortfall_kwh.sum():.2f} kWh short in all.")


def _slots_table(plan: Plan, names: list[str]) -> Table:
    """Slots in a row that would read alike share a line."""
    problem = plan.problem
    shown = len(names) if len(names) <= _MOST_CAR_COLUMNS else 0
    made = (
        {"generation": np.zeros(len(problem.prices)) + problem.generation_kw} if np.any(problem.generation_kw) else {}
    )
    slots = new_table(
        "Power in kW, by time from the start", "time", "price", *names[:shown], "total", *made, "capacity"
    )
    rows = [
        (f"{price:.4g}", *(f"{kw:.1f}" if abs(kw) >= 0.05 else "-" for kw in powers_kw), f"{capacity_kw:g}")
        for price, capacity_kw, *powers_kw in zip(
            problem.prices, problem.capacity_kw, *plan.power_kw[:shown], plan.load_kw, *made.values(), strict=True
        )
    ]
    for row, alike in groupby(range(len(rows)), key=rows.__getitem__):
        run = list(alike)
        slots.add_row(f"{_clock(plan, run[0])}-{_clock(plan, run[-1] + 1)}", *row)
    return slots


def _cars_table(plan: Plan, names: list[str]) -> Table:
    cars = new_table("Cars", "car", "need kWh", "gets kWh", "short kWh", "done at", "leaves at")
    for name, car, power_kw, energy_kwh, short_kwh in zip(
        names, plan.problem.cars, plan.power_kw, plan.energy_kwh, plan.shortfall_kwh, strict=True
    ):
        done = _clock(plan, np.flatnonzero(np.abs(power_kw) > 1e-6).max(initial=car.arrival_slot - 1) + 1)
        short = f"{short_kwh:.2f}" if short_kwh else "-"
        cars.add_row(
            name,
            f"{car.energy_kwh:.2f}",
            f"{energy_kwh:.2f}",
            short,
            "-" if short_kwh else done,
            _clock(plan, car.departure_slot),
        )
    return cars


def _clock(plan: Plan, slot: int) -> str:
    hours, minutes = divmod(round(plan.problem.edges_hours[slot] * 60), 60)
    return f"{hours}:{minutes:02}"


def _front_table(front: Front) -> Table:
    count = len(front.values)
    shown = {*np.linspace(0, count - 1, _MOST_POINTS).round().astype(int), front.chosen, *front.values.argmin(axis=0)}
    table = new_table(f"{len(shown)} of the front's {count} points; pick one with --point", "point", *front.objectives)
    for point in sorted(shown):
        table.add_row(
            f"{point}{' (chosen)' if point == front.chosen else ''}", *(f"{each:.2f}" for each in front.values[point])
        )
    return table
