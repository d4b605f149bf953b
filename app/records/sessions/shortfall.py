"""Tells a shortfall that a driver would notice from one that comes of whole amps and guard times."""

# Half a kWh is about three kilometres. A small need is missed sooner, but never by the last hundred watt-hours.
_NOTICED_KWH, _NOTICED_PART, _NEVER_NOTICED_KWH = 0.5, 0.05, 0.1


def is_noticed(shortfall_kwh: float, need_kwh: float) -> bool:
    return shortfall_kwh > min(_NOTICED_KWH, max(_NEVER_NOTICED_KWH, _NOTICED_PART * need_kwh))
