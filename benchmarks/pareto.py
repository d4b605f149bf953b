"""`pareto` on its papers' problems, and beside their searches.

python -m benchmarks.pareto [zhang] [song] [fronts]
"""

import argparse
import time
from multiprocessing import Pool

import cvxpy as cp
import numpy as np
from pymoo.indicators.hv import HV

from benchmarks.papers import QUARTERS, SCENARIOS, Lucheng, song
from optimizer import Plan, solve
from optimizer.pareto.objectives import chosen, evaluate
from optimizer.pareto.search import GENERATIONS, Search
from optimizer.paths import Paths

SAMPLED = 12


def soc_error(problem, power_kw):
    """The worst, in percent."""
    missed_kwh = np.abs(Plan(problem, power_kw).energy_kwh - problem.needs_kwh)
    return max(
        abs(car.battery.soc_after(kwh) - car.battery.soc_percent)
        for car, kwh in zip(problem.cars, missed_kwh, strict=True)
    )


def week(scenario):
    station, seconds, error = Lucheng(), [0.0], 0.0
    load_kw, paid = np.zeros(len(station.prices)), 0.0
    for seated in sorted(station.seated, key=lambda each: each[1].start):
        if not (scenario and seated[1].scheduled):
            load_kw += (own_kw := station.flat_out_kw([seated]))
            paid += station.prices @ own_kw / 4
            continue
        quarters, problem = station.problem(*seated[:2], scenario, load_kw)
        plan = solve(problem, "pareto")
        load_kw[quarters] += plan.load_kw * problem.slot_hours * 4
        paid += evaluate(problem, ["charging_cost"], plan.power_kw)[0]
        error = max(error, soc_error(problem, plan.power_kw))
        seconds.append(plan.solve_seconds)
    figures = (
        (station.base_kw + load_kw)[:QUARTERS].std(),
        paid / len(station.seated),
        np.abs(load_kw - station.made_kw)[:QUARTERS].mean(),
    )
    return np.array(figures), error, np.mean(seconds[1:] or [0]), len(seconds) - 1, station.arrived


def zhang():
    with Pool() as pool:
        results = pool.map(week, [0, *SCENARIOS], 1)
    for scenario, (figures, error, seconds, scheduled, arrived) in enumerate(results):
        parts = [
            f"{name} {value:.2f} ({value / base:.3f})"
            for name, value, base in zip(("fluctuation", "cost", "mismatch"), figures, results[0][0], strict=True)
        ]
        print(
            f"scenario {scenario}: {', '.join(parts)}; "
            f"{scheduled} of {arrived} scheduled, worst error {error:.4f}%, {seconds * 1e3:.0f} ms each"
        )


def song_sets():
    for number in range(1, 5):
        problem = song(number)
        names, front = chosen(problem), solve(problem, "pareto").front
        rows = {"B1": solve(problem, "even").power_kw, "B2": solve(problem, "asap").power_kw}
        rows |= {f"B{5 - at}": front.power_kw[front.values[:, at].argmin()] for at in (2, 1, 0)}
        rows["chosen"] = front.power_kw[front.chosen]
        print(f"set {number}, {len(problem.cars)} cars: driver, station, network")
        for name, power_kw in rows.items():
            print(f"  {name}: " + ", ".join(f"{value:.0f}" for value in evaluate(problem, names, power_kw)))


def cheapest_for_one(problem):
    """Zhang's charging cost for one tapered car, with binaries for its direction and its stage."""
    (car,), hours = problem.cars, problem.slot_hours
    battery, slots = car.battery, len(hours)
    starts, rates = np.array([(0, car.max_kw), *((soc, min(kw, car.max_kw)) for soc, kw in battery.taper)]).T
    sizes = np.diff([*starts, 100]) / 100 * battery.capacity_kwh
    charge, out, charging = (
        cp.Variable(slots, nonneg=True),
        cp.Variable(slots, nonneg=True),
        cp.Variable(slots, boolean=True),
    )
    filled, full = cp.Variable((slots + 1, len(sizes)), nonneg=True), cp.Variable((slots + 1, len(sizes)), boolean=True)
    stored, size = cp.sum(filled, axis=1), np.tile(sizes, (slots + 1, 1))
    rules = [
        charge <= car.max_kw * charging,
        out <= battery.discharge_kw * (1 - charging),
        filled <= size,
        filled >= cp.multiply(size, full),
    ]
    rules += [filled[:, 1:] <= cp.multiply(size[:, 1:], full[:, :-1])] if len(sizes) > 1 else []
    rules += [
        cp.diff(filled @ (1 / rates / battery.charge_efficiency)) <= hours + 1e-9,
        stored[0] == battery.soc_percent / 100 * battery.capacity_kwh,
    ]
    rules += [
        cp.diff(stored) == cp.multiply(hours, charge * battery.charge_efficiency - out / battery.discharge_efficiency)
    ]
    rules += [stored[-1] - stored[0] == car.energy_kwh * battery.charge_efficiency]
    return cp.Problem(cp.Minimize((problem.prices * hours) @ charge - 1.2 * hours @ out), rules).solve(
        solver=cp.HIGHS, mip_rel_gap=1e-5
    )


def cheapest_for_all(problem):
    """Song's driver cost. It is convex wherever the cars together take power, and there this is exact."""
    power, base = cp.Variable(problem.shape), problem.base_load_kw
    gain, load = cp.cumsum(power, axis=1), cp.sum(power, axis=0)
    rules = [cp.abs(power) <= 10 * problem.present, gain[:, -1] == problem.needs_kwh]
    rules += [gain <= problem.needs_kwh[:, None], gain >= problem.needs_kwh[:, None] - 50]
    surcharge = cp.sum(cp.pos(load / 10) ** 3) * 1e3 + (2 * base + 1) @ load**2 + (base + base**2) @ load
    cost = problem.prices @ load + 5e-5 * surcharge + problem.wear_per_kwh[0] * cp.sum(cp.neg(power))
    return cp.Problem(cp.Minimize(cost), rules).solve(solver=cp.CLARABEL)


def contest(problem, search, cheapest):
    """Hypervolumes at equal time: ours, the plain search's, and that repaired. Then the cheap end's excess."""
    plan = solve(problem, "pareto")
    names, paths = chosen(problem), Paths(problem, np.minimum(problem.needs_kwh, problem.reach_kwh))
    flows, violation = getattr(Search(problem, names, paths, problem.needs_kwh), search)(
        10**6, time.monotonic() + plan.solve_seconds
    )
    repaired = paths.repair(flows, paths.flow(plan.power_kw))
    fronts = [
        plan.front.values,
        *(evaluate(problem, names, paths.power_kw(each)) for each in (flows[violation <= 0], repaired)),
    ]
    low, spread = np.concatenate(fronts).min(axis=0), np.ptp(np.concatenate(fronts), axis=0) + 1e-6
    volumes = [HV(ref_point=np.full(len(names), 1.1))((each - low) / spread) if len(each) else 0 for each in fronts]
    best, error = cheapest(problem), max(soc_error(problem, each) for each in plan.front.power_kw)
    return *volumes, 100 * (plan.front.values[0, 0] - best) / abs(best), error, plan.solve_seconds


def report(name, results):
    ours, plain, repaired, excess, error, seconds = np.array(results).T
    print(
        f"{name}: hypervolume {ours.mean():.3f}, plain {plain.mean():.3f}, plain repaired {repaired.mean():.3f}; "
        f"ahead of plain in {(ours > plain).sum()} of {len(ours)}; cheap end at most {excess.max():+.3f}%; "
        f"error {error.max():.4f}%; {seconds.mean():.2f} s"
    )


def fronts():
    solve(song(1), "pareto")
    for number in range(1, 5):
        report(f"Song's set {number}", [contest(song(number), "song", cheapest_for_all)])
    station = Lucheng()
    scheduled = [at for at, (_, seat, _) in enumerate(station.seated) if seat.scheduled]
    for scenario in SCENARIOS:
        problems = [
            station.problem(*station.seated[at][:2], scenario, station.flat_out_kw(station.seated[:at]))[1]
            for at in np.random.default_rng(scenario).choice(scheduled, SAMPLED, replace=False)
        ]
        report(
            f"Zhang's scenario {scenario}", results := [contest(each, "zhang", cheapest_for_one) for each in problems]
        )
        started = time.perf_counter()
        for each in problems:
            Search(each, chosen(each), Paths(each, each.needs_kwh), each.needs_kwh).zhang(GENERATIONS, np.inf)
        plain, ours = (time.perf_counter() - started) / SAMPLED, np.mean(results, axis=0)[-1]
        print(
            f"  one arrival: {ours * 1e3:.0f} ms, against {plain:.2f} s with table 7: {plain / ours:.1f} times as fast"
        )


def main():
    parts = {"zhang": zhang, "song": song_sets, "fronts": fronts}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all unless given")
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
