"""The tables. A change here needs a migration."""

from app.store.models.access import ApiKey, AuditEntry, Certificate, Secret, SignIn, Token
from app.store.models.base import Base
from app.store.models.chargers import Charger, Connector, Gateway, UnknownCharger
from app.store.models.commands import Message, RemoteStart, Reservation, Ticket, Transfer
from app.store.models.commissioning import Commissioning
from app.store.models.control import Home, Profile, Replay, Revision, StoredPlan, Tracking
from app.store.models.drivers import Driver, Posting, SeenTag
from app.store.models.fleet import Holding, Vehicle
from app.store.models.notices import Delivery, Notice, Watch, Webhook
from app.store.models.notifications import Letter, Notification, Reminder
from app.store.models.people import Person
from app.store.models.sessions import OrphanStop, Reading, Session
from app.store.models.sites import (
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
from app.store.models.statements import Closing, DriverTariff, Entry

__all__ = [
    "ApiKey",
    "AuditEntry",
    "Base",
    "Certificate",
    "Charger",
    "Circuit",
    "Closing",
    "Commissioning",
    "Connector",
    "Curtailment",
    "Delivery",
    "Demand",
    "Driver",
    "DriverTariff",
    "Entry",
    "Gateway",
    "GenerationForecast",
    "Generator",
    "Holding",
    "Home",
    "Letter",
    "Load",
    "LoadForecast",
    "Message",
    "Notice",
    "Notification",
    "OrphanStop",
    "PastTariff",
    "Person",
    "Posting",
    "Price",
    "Profile",
    "Reading",
    "Reminder",
    "RemoteStart",
    "Replay",
    "Reservation",
    "Revision",
    "Secret",
    "SeenTag",
    "Session",
    "SignIn",
    "Site",
    "StoredPlan",
    "Ticket",
    "Token",
    "Tracking",
    "Transfer",
    "UnknownCharger",
    "Vehicle",
    "Watch",
    "Webhook",
]
