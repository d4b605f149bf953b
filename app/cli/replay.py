"""`chargeloom replay`: compares strategies over a file of past sessions."""

import json
from collections.abc import Callable, Mapping, Sequence
from math import inf
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from app.cli.tables import new_table
from app.core.errors import InvalidError, UserError
from app.core.steps import Steps
from app.core.visit import Visit
from app.files.generation import GenerationOptions, read_generation, to_power
from app.files.series import POWER, PRICE, Series, SeriesOptions, read_series
from app.files.sessions import COLUMN_NAMES, SessionOptions, listed, read_sessions
from app.files.text import read_file, read_model
from app.records.sites.generators import GeneratorBody
from app.records.tariffs.tariff import Tariff
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.results import Outcome, compare, fallback_notes
from app.studies.replay.summary import COLUMNS, describe, discharges, rows
from app.studies.replay.wiring_file import WiringFile
from optimizer.battery import TaperSteps

T = TypeVar("T")

# The reader's messages name its options as the API spells them.
_FLAGS = {"set date_order": "set --date-order", "set decimal": "set --decimal", "set unit": "set --price-unit"}


def from_file(path: Path, read: Callable[[bytes], T]) -> T:
    try:
        return read(read_file(path))
    except UserError as error:
        message = str(error)
        for option, flag in _FLAGS.items():
            message = message.replace(option, flag)
        raise InvalidError(message, str(path)) from None


def load_tariff(path: Path) -> Tariff:
    return from_file(path, lambda data: read_model(data, Tariff))


def load_wiring(path: Path) -> WiringFile:
    return from_file(path, lambda data: read_model(data, WiringFile))


def load_sessions(paths: Sequence[Path], options: SessionOptions) -> tuple[list[Visit], list[str]]:
    """All the files' sessions as one, and what a user should know of how they were read."""
    visits, notes = [], []
    for path in paths:
        sessions = from_file(path, lambda data: read_sessions(data, options))
        columns = ", ".join(f"{name} from {title!r}" for name, title in sessions.columns.items() if name != title)
        told = [f"read {columns}"] if columns else []
        total = len(sessions.visits) + sum(map(len, sessions.skipped.values()))
        told += [f"skipped {len(bad)} of {total} rows: {listed(why, bad)}" for why, bad in sessions.skipped.items()]
        notes += [f"{path.name}: {note}" for note in (*told, *sessions.notes)]
        visits += sessions.visits
    return visits, notes


def load_prices(path: Path, options: SeriesOptions, zone: str, adder: float, factor: float) -> tuple[Steps, list[str]]:
    series = from_file(path, lambda data: read_series(data, PRICE, options, zone))
    spans = [
        (span.start.timestamp(), span.end.timestamp(), (float(span.value) + adder) * factor) for span in series.spans
    ]
    return Steps.spans(spans, elsewhere=inf), [f"{path.name}: {note}" for note in series.notes]


def load_power(path: Path, options: SeriesOptions, zone: str) -> tuple[Steps, list[str]]:
    series = from_file(path, lambda data: read_series(data, POWER, options, zone))
    return _steps(series, [float(span.value) for span in series.spans]), [
        f"{path.name}: {note}" for note in series.notes
    ]


def load_generation(
    path: Path, kind: str, rated_kw: float | None, options: SeriesOptions, zone: str
) -> tuple[Steps, list[str]]:
    series, source = from_file(path, lambda data: read_generation(data, GenerationOptions(**dict(options)), zone, kind))
    if source != "power" and not rated_kw:
        raise InvalidError(f"is needed, as {path.name} holds {source}", f"--{kind}-kw")
    model = GeneratorBody.model_validate({"kind": kind, "rated_kw": rated_kw or 1e6}).model()
    power_kw = to_power([float(span.value) for span in series.spans], source, model)
    return _steps(series, power_kw), [f"{path.name}: {note}" for note in series.notes]


def _steps(series: Series, values: Sequence[float]) -> Steps:
    spans = zip(series.spans, values, strict=True)
    return Steps.spans([(span.start.timestamp(), span.end.timestamp(), value) for span, value in spans], elsewhere=0)


def taper_steps(text: str | None) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [part.split(":") for part in text.split(",")] if text else []
        steps = TypeAdapter(TaperSteps).validate_python([{"from_soc_percent": soc, "max_kw": kw} for soc, kw in pairs])
    except ValueError:
        raise InvalidError(
            "write it as PERCENT:KW with commas, the percentages rising and the kW falling", "--taper"
        ) from None
    return tuple((step.from_soc_percent, step.max_kw) for step in steps)


def column_mapping(pairs: Sequence[str]) -> dict[str, str]:
    mapping = {name.strip(): title for name, _, title in (pair.partition("=") for pair in pairs)}
    if not all(name in COLUMN_NAMES and title for name, title in mapping.items()):
        raise InvalidError(f"write it as NAME=TITLE, where NAME is one of {', '.join(COLUMN_NAMES)}", "--column")
    return mapping


def run_replay(
    title: str, setting: ReplayInputs, strategies: Sequence[str], notes: list[str], html: Path | None, *, as_json: bool
) -> None:
    setting.check()
    if html is not None and (html.is_dir() or not html.parent.is_dir()):
        raise InvalidError(f"{html} is not a file in a folder that exists", "--html")
    errors = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
    notes = [*notes, *setting.notes()]
    for note in notes:
        errors.print(f"Note: {note}")
    columns = TextColumn("{task.description:<13}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("history", total=1)
        outcomes = compare(setting, strategies, lambda name, done: bar.update(task, description=name, completed=done))
    for note in fallback_notes(outcomes):
        notes.append(note)
        errors.print(f"Note: {note}")
    if as_json:
        print(json.dumps({name: outcome.summary.model_dump() for name, outcome in outcomes.items()}))
    else:
        _print(setting, outcomes)
    if html is not None:
        from app.studies.replay import results_page

        try:
            html.write_text(results_page.render(title, setting, outcomes, notes), encoding="utf-8", errors="replace")
        except OSError as error:
            raise InvalidError(f"cannot write {html}: {error.strerror}", "--html") from None
        errors.print(f"The report is in {html}")


def _print(setting: ReplayInputs, outcomes: Mapping[str, Outcome]) -> None:
    console, table = Console(highlight=False, markup=False, emoji=False), new_table(None, *COLUMNS)
    for row in rows({name: outcome.summary for name, outcome in outcomes.items()}):
        table.add_row(*row)
    console.print(describe(setting), table)
    for line in discharges({name: outcome.summary for name, outcome in outcomes.items()}):
        console.print(f"{line.capitalize()}.")
