"""Several objectives at once, after two papers. Equation numbers are theirs.

Zhang et al., Multi-objective charging scheduling for electric vehicles at charging stations with renewable energy
generation. Song et al., Multi-objective Scheduling of Electric Vehicle Charging/Discharging with Time of Use Tariff.
"""
