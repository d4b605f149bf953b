"""Problem in, Plan out. Nothing here knows of a database, a network, the time of day or OCPP."""

from optimizer.battery import Battery
from optimizer.lp import SolverError
from optimizer.plan import Front, Plan
from optimizer.preferences import ParetoSettings
from optimizer.problem import Car, DemandCharge, Limit, Outcomes, Problem, Scenario
from optimizer.strategies import DEFAULT_STRATEGY, STRATEGIES, solve, strategy_names

__all__ = [
    "DEFAULT_STRATEGY",
    "STRATEGIES",
    "Battery",
    "Car",
    "DemandCharge",
    "Front",
    "Limit",
    "Outcomes",
    "ParetoSettings",
    "Plan",
    "Problem",
    "Scenario",
    "SolverError",
    "solve",
    "strategy_names",
]
