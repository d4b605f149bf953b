"""The tables. A change here needs a migration."""

from app.models.access import ApiKey, AuditEntry, SignIn, Token
from app.models.base import Base
from app.models.chargers import Charger, Connector, Gateway, UnknownCharger
from app.models.commands import Message, RemoteStart, Reservation, Ticket, Transfer
from app.models.commissioning import Commissioning
from app.models.control import Home, Profile, Replay, Revision, StoredPlan, Tracking
from app.models.notices import Delivery, Notice, Watch, Webhook
from app.models.sessions import OrphanStop, Reading, Session
from app.models.sites import (
    Circuit,
    Curtailment,
    Demand,
    GenerationForecast,
    Generator,
    Load,
    LoadForecast,
    PastTariff,
    Price,
    Site,
)

__all__ = [
    "ApiKey",
    "AuditEntry",
    "Base",
    "Charger",
    "Circuit",
    "Commissioning",
    "Connector",
    "Curtailment",
    "Delivery",
    "Demand",
    "Gateway",
    "GenerationForecast",
    "Generator",
    "Home",
    "Load",
    "LoadForecast",
    "Message",
    "Notice",
    "OrphanStop",
    "PastTariff",
    "Price",
    "Profile",
    "Reading",
    "RemoteStart",
    "Replay",
    "Reservation",
    "Revision",
    "Session",
    "SignIn",
    "Site",
    "StoredPlan",
    "Ticket",
    "Token",
    "Tracking",
    "Transfer",
    "UnknownCharger",
    "Watch",
    "Webhook",
]
