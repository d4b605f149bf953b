"""How a connector's amps turn into power, and which of the site's phases carry them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import sqrt

from app.store.models import Connector, Site

LINES = ("L1", "L2", "L3")
DC_EFFICIENCY = 0.95


@dataclass(frozen=True)
class Electrics:
    """Amps are per phase, on the grid side of a DC charger."""

    lines: tuple[str, ...]
    supply_kw_per_amp: float
    meter_kw_per_amp: float
    rating_amps: float


def electrics(site: Site, connector: Connector, terminals: Sequence[int] | None = None) -> Electrics:
    """For any car, or for one that uses only some of the connector's terminals."""
    wiring = connector.phases, connector.line_to_line, tuple(connector.rotation or ()), tuple(terminals or ())
    return _electrics(site.voltage, site.phases, connector.kind, connector.max_amps, connector.max_kw, *wiring)


@lru_cache(maxsize=4096)
def _electrics(
    voltage: float,
    site_phases: int,
    kind: str,
    max_amps: float | None,
    max_kw: float | None,
    phases: int,
    line_to_line: bool,
    rotation: tuple[str, ...],
    terminals: tuple[int, ...],
) -> Electrics:
    if line_to_line:
        used: Sequence[int] = (0, 1)
        volts = voltage * (sqrt(3) if site_phases == 3 else 2)
    else:
        used = terminals or range(phases)
        volts = voltage * len(used)
    # With no rotation given, any of the site's phases could be the one.
    lines = tuple(rotation[each] for each in used) if rotation else LINES[:site_phases]
    meter_kw_per_amp = volts / 1000 * (DC_EFFICIENCY if kind == "dc" else 1)
    rating_amps = max_amps or (max_kw or 0) / meter_kw_per_amp
    return Electrics(lines, volts / 1000, meter_kw_per_amp, rating_amps)


def misfit(site: Site, connector: Connector) -> str | None:
    """Why this connector cannot be wired to this site."""
    needed = 2 if connector.line_to_line else connector.phases
    if needed > site.phases:
        return f"needs {needed} phases, and the site has {site.phases}"
    if absent := set(connector.rotation or ()) - set(LINES[: site.phases]):
        return f"is on {min(absent)}, and the site has {site.phases} phases"
    return None
