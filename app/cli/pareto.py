"""The options of `pareto`, which `plan` and `replay` share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from app.core.errors import InvalidError

if TYPE_CHECKING:
    from optimizer import ParetoSettings

PANEL = "For pareto"

Objectives = Annotated[
    str | None,
    Option(
        help="With commas, of charging_cost, load_fluctuation, renewable_mismatch, "
        "driver_cost, station_cost and network_impact.",
        rich_help_panel=PANEL,
    ),
]
Mode = Annotated[
    Literal["together", "each"] | None, Option(help="All cars together, or each arrival alone.", rich_help_panel=PANEL)
]
Weights = Annotated[
    str | None, Option(metavar="NAME=N,…", help="In place of the entropy weights.", rich_help_panel=PANEL)
]
Seed = Annotated[int | None, Option(min=0, help="Of the search.", rich_help_panel=PANEL)]


@dataclass(frozen=True)
class ParetoOptions:
    objectives: str | None
    mode: str | None
    weights: str | None
    seed: int | None

    def over(self, settings: "ParetoSettings") -> "ParetoSettings":
        import json

        from app.files.text import read_model

        def parts(text: str) -> list[str]:
            return [part.strip().replace("-", "_") for part in text.split(",")]

        given: dict[str, object] = {"mode": self.mode, "seed": self.seed}
        if self.objectives is not None:
            given["objectives"] = parts(self.objectives)
        if self.weights is not None:
            try:
                pairs = [part.split("=") for part in self.weights.split(",")]
                given["weights"] = {parts(name)[0]: float(weight) for name, weight in pairs}
            except ValueError:
                raise InvalidError("write them as NAME=NUMBER, with commas", "--weights") from None
        merged = settings.model_dump() | {name: value for name, value in given.items() if value is not None}
        return read_model(json.dumps(merged | ({"position": None} if self.weights else {})).encode(), type(settings))
