"""What an operator can say about the `pareto` strategy."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Objective = Literal[
    "charging_cost", "load_fluctuation", "renewable_mismatch", "driver_cost", "station_cost", "network_impact"
]
Coefficient = Annotated[float, Field(ge=0, le=1e3)]


class ParetoSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    objectives: list[Objective] | None = Field(None, min_length=2, max_length=4)
    """Unless given: charging cost and load fluctuation, and the mismatch if the site generates."""
    mode: Literal["together", "each"] = "together"
    """Plan all cars together, or each arriving car alone around those before it."""
    weights: dict[Objective, Annotated[float, Field(ge=0, le=1e6)]] | None = None
    """In place of the entropy weights. An objective that is left out has none."""
    position: dict[Objective, Annotated[float, Field(ge=0, le=1)]] | None = None
    """The nearest point is taken. For each objective, 0 is the front's best value and 1 its worst."""
    search: Literal["seeded", "zhang", "song"] = "seeded"
    """`zhang` and `song` are the papers' own searches, from random schedules."""
    seed: int = Field(0, ge=0, lt=2**32)
    seconds: float | None = Field(None, ge=0.01, le=15)
    """The time budget of one plan. 2.5 unless given, and 0.1 in a replay."""
    price_per_kw: Coefficient = 5e-5
    """For `driver_cost` and `station_cost`: how much the price of a kWh rises with each kW of the site's load."""
    price_per_kw_squared: Coefficient = 5e-5
    discharge_price_per_kwh: Annotated[float, Field(ge=-1e6, le=1e6)] | None = None
    """If given, `charging_cost` is what the drivers pay: each kWh in at the price, less each kWh out at this."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        named = self.objectives or ["charging_cost", "load_fluctuation", "renewable_mismatch"]
        if len(set(named)) < len(named):
            raise ValueError("objectives: one is named twice")
        for field, given in (("weights", self.weights), ("position", self.position)):
            if unknown := sorted(set(given or ()) - set(named)):
                raise ValueError(f"{field}: {unknown[0]} is not among the objectives")
        if self.weights is not None and not any(self.weights.values()):
            raise ValueError("weights: at least one must be above 0")
        return self
