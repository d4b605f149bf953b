"""Reads a file of past charging sessions."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from math import inf
from zoneinfo import ZoneInfo

from app.core.errors import InvalidError
from app.core.visit import USUAL_MAX_KW, Visit, at_least_its_mean, connector_name
from app.files import units
from app.files.numbers import DecimalMark, read_amounts
from app.files.table import Table, Wanted, read_table
from app.files.times import DateOrder, instant_after, instants, read_times, zone_in_title

_SAID = "(stated|estimated|requested|planned|expected)"
_ZONE = "(_?(date|timestamp|time|at))*(_(utc|gmt|local|cet|cest))*"
_ENERGY_UNIT = "(_(in_)?[km]?wh)?"

# The columns that could be taken for others come first.
_COLUMNS = {
    "battery_kwh": (rf"(battery(_(size|capacity))?|energy_capacity){_ENERGY_UNIT}",),
    "soc_percent": (
        r"(soc|state_of_charge)(_(arrival|start))?(_percent)?",
        r"(arrival|start|starting|initial)_soc(_percent)?",
    ),
    "stated_departure": (rf"{_SAID}_(departure|end|disconnect){_ZONE}",),
    "stated_energy_kwh": (rf"{_SAID}_(energy|[km]?wh){_ENERGY_UNIT}", rf"(energy|k_?wh)_?{_SAID}{_ENERGY_UNIT}"),
    "arrival": (
        rf"(arrival|arrived|connection|connect|connected|plug_?in|plugged_in|start_plugin){_ZONE}",
        rf"(session_|transaction_)?(start|started|begin){_ZONE}",
    ),
    "departure": (
        rf"(departure|departed|disconnect|disconnected|plug_?out|unplug|unplugged|end_plugout){_ZONE}",
        rf"(session_|transaction_)?(end|ended|stop|stopped){_ZONE}",
    ),
    "energy_kwh": (
        rf"((delivered|total|charged)_)?energy(_(delivered|charged|consumed))?{_ENERGY_UNIT}",
        rf"k_?wh_?(delivered|total)|(\w+_)?[km]?wh|consumption{_ENERGY_UNIT}",
    ),
    "max_kw": (r"(max|maximum|peak)_(power(_[km]?w)?|[km]?w)|p_?max(_[km]?w)?",),
    "user": (r"(user|driver|customer)(_?id)?", r"id_tag|tag|token|rfid|card(_id)?"),
    "connector": (r"connector(_?id)?", r"(station|evse|charger|space|port)(_?id)?|ccs"),
    "charger": (r"(station|evse|charger|charge_?point)(_?id)?",),
    "claimed": (r"claimed",),
}
_TIMES = ("arrival", "departure", "stated_departure")
_AMOUNTS = ("energy_kwh", "stated_energy_kwh", "max_kw", "battery_kwh")
_REQUIRED = ("arrival", "departure", "energy_kwh")
_EMPTY = {"", "na", "n/a", "nan", "null", "none", "-"}
_DOUBTFUL_ABOVE = 500
_LONGEST_STAY_DAYS = 90
_MOST_KWH = 5000

COLUMN_NAMES = tuple(name for name in _COLUMNS if name != "claimed")


@dataclass(frozen=True)
class SessionOptions:
    zone: ZoneInfo
    max_kw: float | None = None
    """For sessions that give none."""
    columns: Mapping[str, str] = field(default_factory=dict)
    energy_unit: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    ratings_kw: Mapping[str, float] = field(default_factory=dict)
    """By connector, where the site's wiring is known. No session gets more, and one that gives no max_kw gets this."""


@dataclass(frozen=True)
class Sessions:
    visits: list[Visit]
    columns: dict[str, str]
    """The title that each field was read from."""
    skipped: dict[str, list[int]]
    """By reason, the rows left out."""
    notes: list[str]


def read_sessions(data: bytes, options: SessionOptions) -> Sessions:
    wanted = {
        name: Wanted(
            patterns,
            name,
            f"--column {name}=TITLE",
            name in _REQUIRED or name in options.columns,
            options.columns.get(name),
        )
        for name, patterns in _COLUMNS.items()
        # A file must not be refused for two columns that could be the charger, where the charger does not matter.
        if name != "charger" or options.ratings_kw or name in options.columns
    }
    table = read_table(data, wanted, options.encoding)
    reader = _RowReader(table, options)
    visits = [visit for row in range(len(table.numbers)) if (visit := reader.read(row))]
    if not visits:
        reasons = "; ".join(listed(reason, numbers) for reason, numbers in reader.skipped.items())
        raise InvalidError(f"no row can be used: {reasons}")
    notes = [*table.notes, *(listed(remark, numbers) for remark, numbers in reader.remarks.items())]
    if options.max_kw is None and not reader.is_every_row_rated():
        notes.append(f"sessions with no max_kw get {USUAL_MAX_KW} kW, or their mean power if higher; see --max-kw")
    titles = {name: column.title for name, column in table.columns.items()}
    return Sessions(visits, titles, dict(reader.skipped), notes)


class _RowReader:
    """Parses a table's columns whole, as a format is told from all of a column's cells, and then gives its rows."""

    def __init__(self, table: Table, options: SessionOptions) -> None:
        self._table, self._options = table, options
        self._cells = {name: [""] * len(table.numbers) for name in _COLUMNS}
        self._cells |= {name: column.cells for name, column in table.columns.items()}
        times = read_times(table, [self._cells[name] for name in _TIMES], options.date_order)
        self._times = dict(zip(_TIMES, times, strict=True))
        self._zones = {
            name: (name in table.columns and zone_in_title(table.columns[name].title)) or options.zone
            for name in _TIMES
        }
        self._amounts = {name: _amounts(table, name, options) for name in _AMOUNTS}
        self._amounts["soc_percent"] = _percentages(table, options)
        self._connectors = _connectors(self._cells["charger"], self._cells["connector"], options.ratings_kw)
        self.skipped: dict[str, list[int]] = defaultdict(list)
        self.remarks: dict[str, list[int]] = defaultdict(list)
        """Like `skipped`, the numbers of the rows that each sentence is about."""

    def read(self, row: int) -> Visit | None:
        """None if the row is skipped."""
        columns, number = self._table.columns, self._table.numbers[row]
        values = {name: column[row] for name, column in (self._times | self._amounts).items()}
        unreadable = [name for name, value in values.items() if value is None and not self._is_empty(name, row)]
        arrives, departs = self._times["arrival"][row], self._times["departure"][row]
        energy_kwh = self._amounts["energy_kwh"][row]
        if arrives is None or departs is None or energy_kwh is None:
            lacking = next(name for name in _REQUIRED if values[name] is None)
            fault = "cannot be read" if lacking in unreadable else "is empty"
            self.skipped[f"{columns[lacking].title} {fault}"].append(number)
            return None
        arrival = instant_after(arrives, self._zones["arrival"])
        departure = instant_after(departs, self._zones["departure"], arrival)
        if reason := _impossible(arrival, departure, energy_kwh):
            self.skipped[reason].append(number)
            return None
        for name in unreadable:
            self.remarks[f"{columns[name].title} cannot be read, and is taken as not given"].append(number)
        if any(len(instants(time, self._zones["arrival"])) != 1 for time in (arrives, departs)):
            remark = "a time falls in a change of the clocks, and is taken at its first meaning that fits"
            self.remarks[remark].append(number)
        return self._visit(row, arrival, departure, energy_kwh)

    def is_every_row_rated(self) -> bool:
        rows = zip(self._amounts["max_kw"], self._connectors, strict=True)
        return all(max_kw or connector in self._options.ratings_kw for max_kw, connector in rows)

    def _is_empty(self, name: str, row: int) -> bool:
        return self._cells[name][row].lower() in _EMPTY

    def _positive(self, name: str, row: int) -> float | None:
        return max(0, self._amounts[name][row] or 0) or None

    def _visit(self, row: int, arrival: datetime, departure: datetime, energy_kwh: float) -> Visit:
        rating_kw = self._options.ratings_kw.get(self._connectors[row] or "")
        max_kw = self._positive("max_kw", row) or self._options.max_kw or rating_kw
        max_kw = max_kw or at_least_its_mean(USUAL_MAX_KW, energy_kwh, (departure - arrival).total_seconds())
        user = None if self._is_empty("user", row) else self._cells["user"][row]
        stated_departure = stated_kwh = None
        # Where a driver typed nothing, some exports fill in what really happened.
        if self._cells["claimed"][row].lower() not in ("false", "0", "no"):
            stated_kwh = self._positive("stated_energy_kwh", row)
            if said := self._times["stated_departure"][row]:
                stated_departure = instant_after(said, self._zones["stated_departure"], arrival).timestamp()
        battery_kwh = self._amounts["battery_kwh"][row] or 0
        return Visit(
            arrival.timestamp(),
            departure.timestamp(),
            energy_kwh,
            min(max_kw, rating_kw or inf),
            user,
            stated_departure,
            stated_kwh,
            self._amounts["soc_percent"][row],
            battery_kwh if 1 <= battery_kwh <= _MOST_KWH else None,
            self._connectors[row],
        )


def listed(what: str, rows: list[int]) -> str:
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"{what} (row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more})"


def _connectors(chargers: list[str], connectors: list[str], listed_names: Collection[str]) -> list[str | None]:
    """Each row's, spelled as the wiring spells it if it is there in any case."""
    spelled, names = {name.lower(): name for name in listed_names}, list[str | None]()
    for cells in zip(chargers, connectors, strict=True):
        given = [cell for cell in cells if cell.lower() not in _EMPTY]
        whole = connector_name(*given) if len(given) == 2 else "".join(given)
        names.append(
            next((spelled[each.lower()] for each in (whole, *given) if each.lower() in spelled), whole or None)
        )
    return names


def _impossible(arrival: datetime, departure: datetime, energy_kwh: float) -> str | None:
    if departure <= arrival:
        return "the departure is not after the arrival"
    if (departure - arrival).days >= _LONGEST_STAY_DAYS:
        return f"the stay is {_LONGEST_STAY_DAYS} days or more"
    if energy_kwh <= 0:
        return "no energy was taken"
    return f"the energy is over {_MOST_KWH} kWh" if energy_kwh > _MOST_KWH else None


def _amounts(table: Table, name: str, options: SessionOptions) -> list[float | None]:
    if name not in table.columns:
        return [None] * len(table.numbers)
    is_power = name == "max_kw"
    known = units.POWER_KW if is_power else units.ENERGY_KWH
    return [
        None if value is None else float(value)
        for value in read_amounts(
            table,
            name,
            lambda text: units.factor(text, known),
            options.decimal,
            unit=None if is_power else options.energy_unit,
            doubtful_above=_DOUBTFUL_ABOVE,
            remedy="add kW or W to its title" if is_power else "set --energy-unit to kWh or Wh",
        )
    ]


def _percentages(table: Table, options: SessionOptions) -> list[float | None]:
    """A column that never passes 1 holds fractions."""
    if "soc_percent" not in table.columns:
        return [None] * len(table.numbers)
    values = read_amounts(
        table,
        "soc_percent",
        lambda text: Decimal(1) if "%" in text else None,
        options.decimal,
        unit=None,
        doubtful_above=100,
        remedy="give it in percent",
    )
    scale = 100 if all(value is None or value <= 1 for value in values) else 1
    return [float(value * scale) if value is not None and 0 <= value <= 100 else None for value in values]
