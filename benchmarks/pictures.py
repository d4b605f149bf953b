"""Draws the pictures of docs/how-it-works, each from a run of the product.

python -m benchmarks.pictures [otcsa] [cost-fairness] [ledger] [--into FOLDER]
"""

import argparse
import asyncio
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import httpx
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.typing import RcKeyType

from optimizer import Car, DemandCharge, Plan, Problem, solve
from optimizer.strategies.cost_fairness import objective
from simulator import station
from simulator.charger import VirtualCharger

IMAGES = Path(__file__).parent.parent / "docs/images"
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")
STYLE: dict[RcKeyType, Any] = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "chargeloom",
}

FIRST_HOUR = 18
BETAS = (0.0, 0.1, 0.9)


def evening() -> Problem:
    """Four cars from 18:00 to 07:00, at the weekday prices of examples/tariff.json."""
    prices = np.array([0.38] * 3 + [0.27] * 2 + [0.16] * 8)
    slots = len(prices)
    return Problem(
        slot_hours=np.ones(slots),
        prices=prices,
        capacity_kw=np.full(slots, 44.0),
        base_load_kw=np.zeros(slots),
        cars=(
            Car("large van", arrival_slot=0, departure_slot=13, energy_kwh=60, max_kw=11),
            Car("small van", arrival_slot=0, departure_slot=13, energy_kwh=38, max_kw=11),
            Car("pool car", arrival_slot=1, departure_slot=13, energy_kwh=22, max_kw=11),
            Car("taxi", arrival_slot=1, departure_slot=4, energy_kwh=18, max_kw=11),
        ),
        demand_charges=(DemandCharge(price_per_kw=4.5, slots=np.ones(slots, dtype=bool), peak_so_far_kw=15),),
        # The search then ends because it has converged, however slow the machine is.
        search_seconds=20,
    )


def mean_hours_to_full(plan: Plan) -> float:
    """From each car's arrival to the end of the last slot in which it charges."""
    edges = plan.problem.edges_hours
    ends = edges[[np.flatnonzero(power_kw > 1e-6)[-1] + 1 for power_kw in plan.power_kw]]
    return float(np.mean(ends - edges[[car.arrival_slot for car in plan.problem.cars]]))


def off_share_kwh(plan: Plan) -> float:
    return objective(replace(plan.problem, beta=1), plan.power_kw)


def otcsa_plans() -> dict[str, Plan]:
    names = {"asap": "Flat out (asap)", "fsc2": "Stage 1 alone (fsc2)", "otcsa": "Both stages (otcsa)"}
    return {name: solve(evening(), strategy) for strategy, name in names.items()}


def cost_fairness_plans() -> dict[str, Plan]:
    return {f"beta = {beta:g}": solve(replace(evening(), beta=beta), "cost-fairness") for beta in BETAS}


def draw_otcsa() -> Figure:
    return _draw_plans(otcsa_plans(), lambda plan: f"cars full after {mean_hours_to_full(plan):.1f} h on average")


def draw_cost_fairness() -> Figure:
    return _draw_plans(cost_fairness_plans(), lambda plan: f"{off_share_kwh(plan):.0f} kWh away from the fair shares")


def _draw_plans(plans: dict[str, Plan], remark: Callable[[Plan], str]) -> Figure:
    problem = next(iter(plans.values())).problem
    edges = problem.edges_hours
    figure = Figure(figsize=(8, 6.6), layout="constrained")
    prices, *panels = figure.subplots(len(plans) + 1, sharex=True, height_ratios=[0.4] + [1] * len(plans))
    prices.stairs(problem.prices, edges, baseline=None, color="black")
    prices.set(ylabel="€/kWh", ylim=(0, problem.prices.max() * 1.1), xlim=(0, edges[-1]), title="The price of energy")
    prices.set_xticks(edges, [f"{(FIRST_HOUR + hour) % 24:02.0f}:00" for hour in edges])
    for panel, (name, plan) in zip(panels, plans.items(), strict=True):
        if plan.fallback_reason:
            raise RuntimeError(f"{name} was not solved: {plan.fallback_reason}")
        _draw_stack(panel, plan)
        panel.set_ylim(0, max(each.peak_kw for each in plans.values()) * 1.05)
        panel.set(ylabel="kW", title=f"{name}: adds €{plan.cost:.2f} to the bill; {remark(plan)}")
    panels[-1].tick_params(axis="x", labelsize=9)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize=9)
    return figure


def _draw_stack(panel: Axes, plan: Plan) -> None:
    edges, tops = plan.problem.edges_hours, plan.power_kw.cumsum(axis=0)
    for car, power_kw, top, colour in zip(plan.problem.cars, plan.power_kw, tops, COLOURS, strict=True):
        label = f"{car.id}, {car.energy_kwh:g} kWh"
        panel.stairs(top, edges, baseline=top - power_kw, fill=True, color=colour, linewidth=0, label=label)
    paid_kw = plan.problem.demand_charges[0].peak_so_far_kw
    panel.axhline(paid_kw, color="black", linestyle="--", linewidth=0.8, label="peak so far")


SUPPLY_AMPS = 32
SETTLE_SECONDS = 10
QUIET_SECONDS = 10
RATED_AMPS = {"A": 32, "B": 16, "C": 24}


@dataclass
class LedgerRun:
    """What the site's status said, several times a second. The lists of amps have a value for each charger."""

    began: float = field(default_factory=time.monotonic)
    seconds: list[float] = field(default_factory=list)
    accepted_amps: list[list[float]] = field(default_factory=list)
    reserved_amps: list[list[float]] = field(default_factory=list)
    events: dict[str, float] = field(default_factory=dict)


@contextmanager
def _server(key: str) -> Iterator[int]:
    """`chargeloom serve` on a new data folder. Gives its port once it is ready."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    settings = {name: value for name, value in os.environ.items() if not name.startswith("CHARGELOOM_")}
    settings |= {"CHARGELOOM_ADMIN_KEY": key, "CHARGELOOM_LOG_LEVEL": "warning"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "app.cli", "serve", "--port", str(port), "--data-dir", folder]
        with subprocess.Popen(command, env=settings, stdout=subprocess.DEVNULL) as server:
            try:
                _wait_until_ready(server, port)
                yield port
            finally:
                server.terminate()


def _wait_until_ready(server: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + 180
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False).is_success:
                return
        time.sleep(0.5)
    raise RuntimeError("the server did not become ready")


async def _set_up(api: httpx.AsyncClient, port: int) -> list[VirtualCharger]:
    """Every car needs more than its charger can give, and each has a higher priority than the one before."""
    site = {"timezone": "UTC", "capacity_kw": SUPPLY_AMPS * 3 * 230 / 1000, "voltage": 230, "phases": 3}
    habits = {"settle_seconds": SETTLE_SECONDS, "default_need": {"energy_kwh": 80, "stay_hours": 2}}
    (await api.put("/sites/yard", json=site | habits)).raise_for_status()
    chargers, password = [], secrets.token_hex(16)
    for priority, (name, amps) in enumerate(RATED_AMPS.items()):
        body = {"site": "yard", "password": password, "connectors": [{"id": 1, "max_amps": amps, "phases": 3}]}
        (await api.put(f"/chargers/{name}", json=body)).raise_for_status()
        (await api.put(f"/tokens/{name}", json={"status": "accepted", "priority": priority})).raise_for_status()
        hardware = station.Station([station.Outlet(1, amps)], time.time())
        chargers.append(VirtualCharger(name, password, f"ws://127.0.0.1:{port}/ocpp", hardware))
    return chargers


async def _watch_until_quiet(api: httpx.AsyncClient, run: LedgerRun) -> None:
    """Until the plan is up to date, nothing is settling, and no limit has changed for a while."""
    busy_at, before = time.monotonic(), None
    while time.monotonic() - busy_at < QUIET_SECONDS:
        status = (await api.get("/sites/yard/status")).raise_for_status().json()
        connectors = {each["charger"]: each for each in status["connectors"]}
        accepted = [connectors[name]["limit_amps"] or 0 for name in RATED_AMPS]
        reserved = [connectors[name]["reserved_amps"] for name in RATED_AMPS]
        run.seconds.append(time.monotonic() - run.began)
        run.accepted_amps.append(accepted)
        run.reserved_amps.append(reserved)
        if not (status["plan_up_to_date"] and accepted == reserved == before):
            busy_at, before = time.monotonic(), accepted
        await asyncio.sleep(0.25)


async def _run_ledger(port: int, key: str) -> LedgerRun:
    url, headers = f"http://127.0.0.1:{port}/api/v1", {"Authorization": f"Bearer {key}"}
    async with httpx.AsyncClient(base_url=url, headers=headers, trust_env=False, timeout=60) as api:
        a, b, c = chargers = await _set_up(api, port)
        connections = [asyncio.create_task(charger.run()) for charger in chargers]
        # A new charger counts at its rating until its first default has settled, which is left out of the picture.
        while not all(charger.station.outlet(1).has_had_default for charger in chargers):
            await asyncio.sleep(0.25)
        await _watch_until_quiet(api, LedgerRun())

        story: dict[str, Callable[[], None]] = {
            "A car\nat A": lambda: a.plug_in(1, station.Car(80), "A"),
            "A car\nat B": lambda: b.plug_in(1, station.Car(80), "B"),
            "B goes\noffline": b.go_offline,
            "A car\nat C": lambda: c.plug_in(1, station.Car(80), "C"),
            "B is\nback": b.go_online,
        }
        run = LedgerRun()
        for name, happen in story.items():
            run.events[name] = time.monotonic() - run.began
            happen()
            await _watch_until_quiet(api, run)
        for connection in connections:
            connection.cancel()
        return run


def ledger_run() -> LedgerRun:
    key = secrets.token_hex(16)
    with _server(key) as port:
        return asyncio.run(asyncio.wait_for(_run_ledger(port, key), 300))


def draw_ledger(run: LedgerRun | None = None) -> Figure:
    run = run or ledger_run()
    accepted, reserved = np.array(run.accepted_amps), np.array(run.reserved_amps)
    # Only the samples at which something changes are drawn, which keeps the file small.
    changes = np.flatnonzero(np.diff(np.hstack([accepted, reserved]), axis=0, prepend=-1).any(axis=1))
    edges = [*np.array(run.seconds)[changes], run.seconds[-1]]
    accepted, reserved = accepted[changes].T, reserved[changes].T

    figure = Figure(figsize=(8, 4), layout="constrained")
    panel = figure.subplots()
    handles = []
    top = np.zeros(len(changes))
    # B is on top, so that its band stays in place while it is offline.
    for name in "ACB":
        row = list(RATED_AMPS).index(name)
        limit, colour = accepted[row], COLOURS[row]
        floor, top = top, top + reserved[row]
        panel.stairs(top, edges, baseline=floor, fill=True, color=colour, alpha=0.3, linewidth=0)
        panel.stairs(floor + limit, edges, baseline=floor, fill=True, color=colour, linewidth=0)
        handles.append(Patch(color=colour, label=f"limit accepted by {name}"))
    handles.sort(key=lambda patch: str(patch.get_label()))
    handles.append(Patch(color="grey", alpha=0.3, linewidth=0, label="pale: reserved beyond that"))
    panel.axhline(SUPPLY_AMPS, color="black", linewidth=1.5)
    panel.text(edges[-1], SUPPLY_AMPS + 0.5, f"supply, {SUPPLY_AMPS} A", ha="right", va="bottom")
    ceiling = max(SUPPLY_AMPS, reserved.sum(axis=0).max()) + 7
    for name, seconds in run.events.items():
        panel.axvline(seconds, color="black", linestyle=":", linewidth=0.8)
        panel.text(seconds + 0.7, ceiling, name, va="top")
    panel.set(xlabel="seconds", ylabel="amps on each phase, stacked", xlim=(-2, edges[-1]), ylim=(0, ceiling))
    panel.set_yticks(range(0, SUPPLY_AMPS + 1, 8))
    figure.legend(handles=handles, loc="outside lower center", ncols=4, fontsize=9)
    return figure


PICTURES: dict[str, Callable[[], Figure]] = {
    "otcsa": draw_otcsa,
    "cost-fairness": draw_cost_fairness,
    "ledger": draw_ledger,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="all of them unless given")
    parser.add_argument("--into", type=Path, default=IMAGES)
    options = parser.parse_args()
    if unknown := set(options.names) - set(PICTURES):
        parser.error(f"there is no picture {min(unknown)!r}; choose from {', '.join(PICTURES)}")
    for name in options.names or PICTURES:
        path = options.into / f"{name}.svg"
        with matplotlib.rc_context(STYLE):
            PICTURES[name]().savefig(path, metadata={"Date": None, "Creator": None})
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
