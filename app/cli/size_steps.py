"""What `chargeloom size` and `chargeloom behaviour` do with files and the terminal."""

import json
import sys
from collections.abc import Sequence
from datetime import date
from math import ceil
from pathlib import Path
from zoneinfo import ZoneInfo

from rich.console import Console

from app.cli.replay import column_mapping, from_file, load_sessions, load_tariff
from app.cli.tables import new_table
from app.core.clock import moment
from app.core.errors import InvalidError
from app.core.values import check_zone
from app.files.sessions import SessionOptions
from app.files.text import read_model
from app.studies.behaviour import history
from app.studies.behaviour.model import Behaviour
from app.studies.sizing import summary
from app.studies.sizing.site import Design
from app.studies.sizing.site_file import SiteFile
from app.studies.sizing.study import SWEPT, Sweep, Trial, study, usual_sweep

_MOST_SAMPLED, _MOST_SWEPT = 500_000, 30


def write(path: Path | None, text: str) -> None:
    if path is None:
        print(text.rstrip("\n"))
        return
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InvalidError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}", file=sys.stderr)


def fit_files(paths: Sequence[Path], timezone: str, max_kw: float | None, columns: Sequence[str]) -> Behaviour:
    try:
        zone = ZoneInfo(check_zone(timezone))
    except ValueError as error:
        raise InvalidError(str(error)) from None
    visits, notes = load_sessions(paths, SessionOptions(zone, max_kw, column_mapping(columns)))
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    return history.fit(visits, zone)


def load_model(path: Path) -> Behaviour:
    return from_file(path, lambda data: read_model(data, Behaviour))


def sampled_csv(model: Behaviour, first: date, days: int, seed: int, scale: float) -> str:
    if (model.cars_per_day("fast") + model.cars_per_day("slow")) * scale * days > _MOST_SAMPLED:
        raise InvalidError(f"that would be over {_MOST_SAMPLED:,} sessions; lower --weeks or --scale")
    lines, zone = ["arrival,departure,energy_kwh,max_kw,soc_percent,battery_kwh"], ZoneInfo(model.timezone)
    for _, visit in model.sample(first, days, seed, {"fast": scale, "slow": scale}):
        times = [moment(each).astimezone(zone).isoformat() for each in (visit.arrival, visit.departure)]
        known = ["" if each is None else f"{each:.1f}" for each in (visit.soc_percent, visit.battery_kwh)]
        lines.append(",".join((*times, f"{visit.energy_kwh:.4f}", f"{ceil(visit.max_kw * 1e4) / 1e4:.4f}", *known)))
    return "\n".join(lines) + "\n"


def load_design(path: Path) -> Design:
    """Files that it names are beside it."""
    described = from_file(path, lambda data: read_model(data, SiteFile))
    tariff = load_tariff(path.parent / described.tariff) if isinstance(described.tariff, str) else described.tariff
    behaviour = load_model(path.parent / described.behaviour) if described.behaviour else None
    if described.sessions:
        behaviour = fit_files(
            [path.parent / each for each in described.sessions], described.timezone, described.max_kw, ()
        )
    return described.design(path.name, tariff, behaviour)


def parse_sweep(text: str | None) -> Sweep | None:
    if text is None:
        return None
    name, _, listed = text.partition("=")
    try:
        field, values = name.strip().replace("-", "_"), sorted({float(each) for each in listed.split(",")})
        if field in SWEPT and len(values) <= _MOST_SWEPT and all(0 <= each <= SWEPT[field].most for each in values):
            return Sweep(field, values)
    except ValueError:
        pass
    raise InvalidError(
        f"write it as fast-ratio, slow-ratio or capacity-kw, then =, then up to {_MOST_SWEPT} numbers with commas",
        "--sweep",
    )


def run_size(design: Design, trial: Trial, sweep: Sweep | None, html: Path | None, *, as_json: bool) -> None:
    if html is not None and (html.is_dir() or not html.parent.is_dir()):
        raise InvalidError(f"{html} is not a file in a folder that exists", "--html")
    results = study(design, trial, sweep or (usual_sweep(design, trial) if html else None))
    if as_json:
        print(json.dumps(summary.as_json(results)))
    else:
        console, table = Console(highlight=False, markup=False, emoji=False), new_table(None, *summary.columns(results))
        for row in summary.rows(results):
            table.add_row(*row)
        console.print(summary.describe(results), table)
        for note in design.notes:
            console.print(f"Note: {note}.")
    if html is not None:
        from app.studies.sizing import results_page

        write(html, results_page.render(results))
