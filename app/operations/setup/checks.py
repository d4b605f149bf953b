"""What a site's chargers must satisfy, whichever part of the site is being changed."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from app.core.errors import InvalidError
from app.core.steps import TOLERANCE
from app.live.control.accounts import account, load_wiring
from app.live.control.grants import Purpose
from app.store.db import Db
from app.store.models import Site


def check_defaults_fit(db: Db, site: Site, now: datetime, field: str) -> None:
    """What every connector may give a new car unasked has to fit all at once."""
    db.flush()
    wiring = replace(load_wiring(db, site, now), tracking=None)
    needed = np.zeros(len(wiring.bounds))
    for charger in wiring.chargers:
        for connector in charger.connectors:
            each = account(wiring, charger, connector)
            needed += np.array(each.weights) * max(each.default_amps, each.lowest_amps(Purpose.DEFAULT))
    for bound, amount in zip(wiring.bounds, needed, strict=True):
        if amount > (rating := max(bound.capacity.values)) + TOLERANCE and not bound.is_manual:
            unit = f"A on {bound.phase}" if bound.phase else "kW"
            raise InvalidError(
                f"the connectors' default currents would take {amount:g} {unit} of {bound.circuit!r}, "
                f"which carries {rating:.4g}; lower the site's fallback_amps",
                field,
            )
