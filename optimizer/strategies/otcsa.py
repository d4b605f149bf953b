"""Fan et al., Coordinated Scheduling Strategy of Charging Station Considering Cost and Efficiency."""

from dataclasses import replace

from optimizer.model import ChargingModel
from optimizer.plan import Plan
from optimizer.problem import Problem


def otcsa(problem: Problem) -> Plan:
    """Cheapest site load first, then the earliest finish within that load (problems 5 and 6)."""
    model = ChargingModel(problem)
    load_kw = model.minimise_bill()
    return Plan(problem, model.finish_early(within_kw=load_kw))


def fsc2(problem: Problem) -> Plan:
    """The first stage alone, as the paper has it: any of the cheapest schedules."""
    model = ChargingModel(problem)
    model.minimise_bill(prefer_early=False)
    return Plan(problem, model.power_kw())


def fsc1(problem: Problem) -> Plan:
    """The first stage alone, with no predicted peak."""
    charges = tuple(replace(charge, predicted_peak_kw=0.0) for charge in problem.demand_charges)
    return Plan(problem, fsc2(replace(problem, demand_charges=charges)).power_kw)
