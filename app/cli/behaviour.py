"""`chargeloom behaviour`: models of when cars come to a site, and of what they need."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from app.core.errors import InvalidError

behaviour = Typer(help="Fit a model of how cars come, and sample synthetic weeks from it.", no_args_is_help=True)

Output = Annotated[Path | None, Option("--output", "-o", help="A file in place of standard output.")]


@behaviour.command()
def fit(
    sessions: Annotated[list[Path], Argument(metavar="SESSIONS", help="As `replay` reads them.")],
    timezone: Annotated[str, Option(help="The site's, such as Europe/Oslo.")],
    max_kw: Annotated[float | None, Option(min=0.1, max=1e6, help="For sessions that give none.")] = None,
    column: Annotated[list[str] | None, Option(metavar="NAME=TITLE", help="Which column holds a field.")] = None,
    output: Output = None,
) -> None:
    """Fit a model to past sessions, and write it as JSON."""
    from app.cli import size_steps

    size_steps.write(output, size_steps.fit_files(sessions, timezone, max_kw, column or ()).model_dump_json())


@behaviour.command()
def sample(
    model: Annotated[Path, Argument(metavar="MODEL.json", help="From `behaviour fit`, or from a site's API.")],
    weeks: Annotated[int, Option(min=1, max=520)] = 1,
    start: Annotated[datetime | None, Option("--from", formats=["%Y-%m-%d"], show_default="next Monday")] = None,
    seed: Annotated[int, Option(min=0)] = 0,
    scale: Annotated[float, Option(min=0.001, max=1000, help="So many times as many cars.")] = 1,
    output: Output = None,
) -> None:
    """Draw synthetic sessions, as CSV that `replay` reads."""
    from app.cli import size_steps

    today = datetime.now(UTC).date()
    first = start.date() if start else today + timedelta(7 - today.weekday())
    if not (2000 <= first.year < 2190 and scale > 0):
        raise InvalidError("--from must be in the years 2000 to 2189, and --scale a number")
    size_steps.write(output, size_steps.sampled_csv(size_steps.load_model(model), first, 7 * weeks, seed, scale))
