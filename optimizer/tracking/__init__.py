"""Rudnik et al., Real-Time Control of an Electric Vehicle Charging Station While Tracking an Aggregated Power Setpoint.

Equation numbers are the paper's.
"""

from optimizer.tracking.controller import controller_request_kw, flexibility_kw, step
from optimizer.tracking.fleet import Fleet, Tuning, Wear, desire

__all__ = ["Fleet", "Tuning", "Wear", "controller_request_kw", "desire", "flexibility_kw", "step"]
