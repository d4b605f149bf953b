"""The tables. A change here needs a migration."""

from app.models.access import ApiKey, Token
from app.models.base import Base
from app.models.chargers import Charger, Connector, Gateway
from app.models.control import Profile, Replay, Revision, StoredPlan
from app.models.sessions import OrphanStop, Reading, Session
from app.models.sites import Circuit, Curtailment, Demand, Load, LoadForecast, Price, Site

__all__ = [
    "ApiKey",
    "Base",
    "Charger",
    "Circuit",
    "Connector",
    "Curtailment",
    "Demand",
    "Gateway",
    "Load",
    "LoadForecast",
    "OrphanStop",
    "Price",
    "Profile",
    "Reading",
    "Replay",
    "Revision",
    "Session",
    "Site",
    "StoredPlan",
    "Token",
]
