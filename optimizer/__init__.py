"""Problem in, Plan out. Nothing here knows of a database, a network, the time of day or OCPP."""

from optimizer.plan import Plan
from optimizer.problem import Car, DemandCharge, Limit, Problem, Scenario
from optimizer.strategies import DEFAULT_STRATEGY, STRATEGIES, solve

__all__ = ["DEFAULT_STRATEGY", "STRATEGIES", "Car", "DemandCharge", "Limit", "Plan", "Problem", "Scenario", "solve"]
