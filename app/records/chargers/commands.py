"""The API's body for each command to a charger, and the view of its answer."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, JsonValue, model_validator

from app.core.redaction import is_secret
from app.core.values import Body, Moment, Name, Url
from app.records.access.callers import Role
from app.records.access.tokens import Card

ConnectorId = Annotated[int, Field(ge=1, le=10_000)]
Pem = Annotated[str, Field(max_length=5500, pattern=r"^\s*-----BEGIN CERTIFICATE-----[\s -~]+$")]
CertificateUse = Literal["central_system_root", "manufacturer_root"]

COMMANDS: dict[str, type["Command"]] = {}
"""By the name in their routes."""


class Command(Body):
    name: ClassVar[str]
    role: ClassVar[Role]

    def __init_subclass__(cls, name: str | None = None, role: Role = "operator") -> None:
        super().__init_subclass__()
        if name is not None:
            cls.name, cls.role, COMMANDS[name] = name, role, cls


class Start(Command, name="start"):
    """Start a session for a token. Its car is then planned like any other."""

    id_tag: Name
    connector: ConnectorId | None = None
    """The charger's choice unless given."""


class Stop(Command, name="stop"):
    """Stop a session. Name it or its connector if the charger has more than one running."""

    session: int | None = Field(None, ge=0, lt=2**63)
    connector: ConnectorId | None = None


class Reset(Command, name="reset"):
    """Restart the charger."""

    kind: Literal["soft", "hard"] = "soft"
    """A soft one ends running sessions in good order on 1.6, and waits for them to end on 2.0.1."""


class Unlock(Command, name="unlock"):
    """Release a cable."""

    connector: ConnectorId
    plug: ConnectorId = 1
    """On 2.0.1, which of an EVSE's plugs."""


class Availability(Command, name="availability"):
    """Take a connector, or the whole charger, out of service or put it back."""

    available: bool
    connector: ConnectorId | None = None


class Trigger(Command, name="trigger"):
    """Ask the charger to send a message."""

    message: Literal["boot", "heartbeat", "status", "meter_values", "session", "firmware_status", "log_status"]
    connector: ConnectorId | None = None


class ClearCache(Command, name="clear-cache"):
    """Make the charger forget the tokens that it has seen accepted."""


SettingKey = Annotated[str, Field(min_length=1, max_length=230, pattern=r"^[ -~]+$")]


class GetConfiguration(Command, name="get-configuration"):
    """Read settings: keys on 1.6, the device model on 2.0.1. The result lists them, with secrets redacted."""

    keys: list[SettingKey] | None = Field(None, min_length=1, max_length=200)
    """All of them unless given."""


def _not_the_password(key: str) -> str:
    if is_secret(key) and key.strip().lower().endswith(("authorizationkey", "basicauthpassword")):
        raise ValueError("is the charger's password; use rotate-password, or it would be locked out")
    return key


class ChangeConfiguration(Command, name="change-configuration", role="admin"):
    """Change one setting."""

    key: Annotated[SettingKey, AfterValidator(_not_the_password)]
    value: Annotated[str, Field(max_length=1000)] | bool | int | float

    @property
    def text(self) -> str:
        return str(self.value).lower() if isinstance(self.value, bool) else str(self.value)


class CompositeSchedule(Command, name="composite-schedule"):
    """Ask which limits the charger will apply. Many answer this wrongly, so the ledger never relies on it."""

    connector: ConnectorId | None = None
    """The whole charger unless given."""
    duration_seconds: int = Field(86_400, ge=1, le=31 * 86_400)
    unit: Literal["A", "W"] | None = None


class DataTransfer(Command, name="data-transfer", role="admin"):
    """Send a vendor's own message. Whatever it makes the charger do is outside the capacity promise."""

    vendor_id: str = Field(min_length=1, max_length=255)
    message_id: str | None = Field(None, max_length=50)
    data: JsonValue = None
    """On 1.6, anything but a string is sent as JSON text."""


class LocalListVersion(Command, name="local-list-version"):
    """Ask which version of the local list the charger holds; 0 is none."""


class SendLocalList(Command, name="send-local-list"):
    """Replace the tokens that the charger accepts by itself, as when offline. All of them, unless narrowed."""

    group: Name | None = None
    id_tags: list[Name] | None = Field(None, max_length=10_000)
    """An empty list clears it."""
    batch_size: int = Field(100, ge=1, le=10_000)
    """Tokens to a message."""


class Reserve(Command, name="reserve"):
    """Hold a connector for a token, or for any in its group."""

    id_tag: Name
    expires_at: Moment
    connector: ConnectorId | None = None
    """Any of the charger's unless given."""


class CancelReservation(Command, name="cancel-reservation"):
    """Give up a reservation."""

    reservation: int = Field(ge=0, lt=2**31)


class Fetching(Command):
    location: Url
    retries: int | None = Field(None, ge=0, le=100)
    retry_interval_seconds: int | None = Field(None, ge=0, le=86_400)


class UpdateFirmware(Fetching, name="update-firmware", role="admin"):
    """Have the charger fetch firmware from `location` and install it. Follow it under the charger's transfers."""

    retrieve_at: Moment | None = None
    """Now unless given."""
    install_at: Moment | None = None
    signing_certificate: Pem | None = None
    signature: str | None = Field(None, min_length=1, max_length=800)

    @model_validator(mode="after")
    def _is_signed_or_not(self) -> Self:
        if (self.signature is None) != (self.signing_certificate is None):
            raise ValueError("give signature and signing_certificate together")
        return self


class GetLogs(Fetching, name="get-logs", role="admin"):
    """Have the charger upload its logs to `location`. Follow it under the charger's transfers."""

    kind: Literal["diagnostics", "security"] = "diagnostics"
    start: Moment | None = Field(None, alias="from")
    end: Moment | None = Field(None, alias="to")


class RotatePassword(Command, name="rotate-password", role="admin"):
    """Give the charger a new password, which the result shows once. The old one works until the charger confirms."""

    password: str | None = Field(None, min_length=16, max_length=40, pattern=r"^[A-Za-z0-9*\-_=:+|@.]+$")
    """A random one unless given. Most 1.6 chargers take only hex, of 32 to 40 digits."""


class InstallCertificate(Command, name="install-certificate", role="admin"):
    """Have the charger trust a root certificate, as it must before it can use TLS."""

    certificate: Pem
    use: CertificateUse = "central_system_root"


class Facts(BaseModel):
    """What a command needs from the store before it can be sent."""

    number: int = 0
    """Of its reservation, its transfer or its remote start."""
    reference: str = ""
    """What the charger calls the session."""
    cards: list[Card] = []
    password: str = ""


class Exchange(BaseModel):
    action: str
    response: dict[str, Any] = Field(description="The charger's own answer, with secrets redacted.")


class Answer(BaseModel):
    status: str = Field(description="The charger's own word, such as Accepted, Rejected, Scheduled or Unlocked.")
    accepted: bool = Field(description="Whether that word means that it has done it, or will.")
    result: dict[str, Any] = Field(description="What was asked for, in the same form for every OCPP version.")
    protocol: str
    exchanges: list[Exchange]
