"""Which strategies the installed packages offer. Only their metadata is read: none of their code is imported."""

import logging
import os
import re
import sys
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import Distribution, distributions

log = logging.getLogger(__name__)

GROUP = "chargeloom.strategies"


@dataclass(frozen=True)
class Entry:
    name: str
    target: str
    """`module:function`."""
    package: str
    version: str


def offers() -> dict[str, list[Entry]]:
    """By name. They are read again whenever a folder on the import path has changed, as installing makes it do."""
    return _read(tuple((folder, _changed_at(folder)) for folder in sys.path))


def find(name: str) -> Entry:
    """Raises `LookupError` unless exactly one package offers it. Which of two came first would differ by machine."""
    entries = offers().get(name, [])
    if len(entries) > 1:
        packages = " and ".join(sorted(entry.package for entry in entries))
        raise LookupError(f"the packages {packages} each offer a strategy {name!r}; uninstall one, or rename it")
    if not entries:
        raise LookupError(f"no installed package offers a strategy {name!r}; install it wherever a worker runs")
    return entries[0]


def _changed_at(folder: str) -> int | None:
    try:
        return os.stat(folder or ".").st_mtime_ns
    except OSError:
        return None


@lru_cache(maxsize=1)
def _read(_state_of_path: object) -> dict[str, list[Entry]]:
    found: dict[str, list[Entry]] = {}
    seen: set[str] = set()
    for package in distributions():
        entries = _entries(package)
        # Of two copies of one package, Python imports the first.
        if entries and entries[0].package not in seen:
            seen.add(entries[0].package)
            for entry in entries:
                found.setdefault(entry.name, []).append(entry)
    return dict(sorted(found.items()))


def _entries(package: Distribution) -> list[Entry]:
    try:
        return [
            Entry(point.name, point.value, re.sub(r"[-_.]+", "-", package.name).lower(), package.version)
            for point in package.entry_points.select(group=GROUP)
        ]
    except Exception as error:  # Damaged metadata raises errors of many kinds, and any package may have it.
        log.warning("the entry points of a package in %s cannot be read: %s", package.locate_file(""), error)
        return []
