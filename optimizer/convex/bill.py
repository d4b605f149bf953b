"""`Problem.bill` as an expression."""

import cvxpy as cp
import numpy as np

from optimizer.problem import Floats, Ints, Problem


def bill(problem: Problem, load_kw: cp.Expression) -> cp.Expression:
    """Energy at the import price, put right where the site exports, and demand above the expected peaks."""
    total = (problem.prices * problem.slot_hours) @ load_kw
    if len(slots := _could_export(problem)):
        total += _exports(problem, load_kw + problem.net_base_kw, slots)
    for charge in problem.demand_charges:
        if len(billed := np.flatnonzero(charge.slots)):
            base_kw, paid_kw = problem.net_base_kw[billed], charge.expected_peak_kw
            peak_kw = cp.maximum(cp.max(load_kw[billed] + base_kw), paid_kw)
            total += charge.price_per_kw * (peak_kw - max(base_kw.max(), paid_kw))
    return total


def concave_slots(problem: Problem) -> Ints:
    """Where the site could be on either side of its meter, and export pays more than import costs."""
    least_kw, most_kw = _net_range_kw(problem)
    return np.flatnonzero((least_kw < 0) & (most_kw > 0) & (problem.sale_prices > problem.prices))


def _net_range_kw(problem: Problem) -> tuple[Floats, Floats]:
    base_kw = problem.net_base_kw
    return base_kw - problem.discharge_kw @ problem.plannable, base_kw + problem.max_kw @ problem.plannable


def _could_export(problem: Problem) -> Ints:
    return np.flatnonzero(_net_range_kw(problem)[0] < 0)


def _exports(problem: Problem, net_kw: cp.Expression, slots: Ints) -> cp.Expression:
    """What is sent earns the export price in place of the import price, and what is over the limit earns nothing."""
    hours, sale_prices = problem.slot_hours, problem.sale_prices
    loss_per_kw = (problem.prices - sale_prices) * hours
    idle_kw = np.maximum(-problem.net_base_kw, 0)
    total = cp.Constant(-loss_per_kw @ idle_kw)
    if len(cheaper := slots[loss_per_kw[slots] > 0]):
        total += loss_per_kw[cheaper] @ cp.neg(net_kw[cheaper])
    if len(dearer := slots[loss_per_kw[slots] < 0]):
        total += loss_per_kw[dearer] @ _sent_kw_as_a_line(problem, net_kw, dearer)
    if np.isfinite(problem.export_limit_kw):
        lost_per_kw = (np.maximum(sale_prices, 0) * hours)[slots]
        idle_lost = lost_per_kw @ np.maximum(idle_kw[slots] - problem.export_limit_kw, 0)
        total += lost_per_kw @ cp.neg(net_kw[slots] + problem.export_limit_kw) - idle_lost
    return total


def _sent_kw_as_a_line(problem: Problem, net_kw: cp.Expression, slots: Ints) -> cp.Expression:
    """A reward for export is concave, so a line stands in for it.

    While the power has a value, the line is that of the side of the meter which this value is on. So the bill's value
    is always exact, and a solver sees a bill that is never too low. With no value it is the chord: never too high.
    """
    least_kw, most_kw = (each[slots] for each in _net_range_kw(problem))
    most_sent_kw, most_taken_kw = -least_kw, np.maximum(most_kw, 0)

    def slope() -> Floats:
        if net_kw.value is None:
            return -most_sent_kw / (most_sent_kw + most_taken_kw)
        return np.where(net_kw.value[slots] < 0, -1.0, 0.0)

    def zero_at_kw() -> Floats:
        return most_taken_kw if net_kw.value is None else np.zeros(len(slots))

    return cp.multiply(cp.CallbackParam(slope, len(slots)), net_kw[slots] - cp.CallbackParam(zero_at_kw, len(slots)))
