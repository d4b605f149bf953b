"""The options of `chargeloom size`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from app.core.errors import InvalidError


def size(
    site: Annotated[
        Path | None, Argument(metavar="[SITE.json]", help="Connectors, capacity, tariff and demand.")
    ] = None,
    example: Annotated[Literal["lucheng"] | None, Option(help="A built-in site in place of a file.")] = None,
    fast_ratio: Annotated[float | None, Option(min=0, max=200, help="Fast cars a day for each fast connector.")] = None,
    slow_ratio: Annotated[float | None, Option(min=0, max=200, help="The same for slow ones.")] = None,
    capacity_kw: Annotated[float | None, Option(min=0, max=1e6, help="In place of the site's.")] = None,
    sweep: Annotated[
        str | None, Option(metavar="NAME=N,N,…", help="Also try these values of fast-ratio, slow-ratio or capacity-kw.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Of the demand, and of the random choices.")] = 0,
    weeks: Annotated[int, Option(min=1, max=52)] = 1,
    as_json: Annotated[bool, Option("--json", help="JSON in place of a table.")] = False,
    html: Annotated[Path | None, Option("--html", "--report", help="Also write a report with plots.")] = None,
) -> None:
    """Simulate a week of arrivals at a site, under each way of allocating its connectors."""
    from app.cli import size_steps
    from app.studies.sizing import lucheng
    from app.studies.sizing.study import Trial

    if (site is None) == (example is None):
        raise InvalidError("give either a site file or --example lucheng")
    if any(number != number for number in (fast_ratio, slow_ratio, capacity_kw)):
        raise InvalidError("the options' numbers must be finite")
    trial, swept = Trial(fast_ratio, slow_ratio, capacity_kw, seed, weeks), size_steps.parse_sweep(sweep)
    design = size_steps.load_design(site) if site else lucheng.design()
    size_steps.run_size(design, trial, swept, html, as_json=as_json)
