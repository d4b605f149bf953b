"""Faults that keep a charger from being tried at all, read off what it has lately said and done."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from app.operations.commissioning.bodies import Check, problem
from app.records.chargers.capabilities import Overrides

SHORT_SESSION_SECONDS = 30

_OLDER = {"ocpp2.1": "ocpp2.0.1", "ocpp2.0.1": "ocpp1.6"}
_READS, _WRITES = ("GetConfiguration", "GetVariables"), ("ChangeConfiguration", "SetVariables")
_ASKED_TO_RESTART = ("Reset", "UpdateFirmware", "SignedUpdateFirmware")
_GOES_QUIET_SECONDS, _BOOT_SECONDS = 10, 120
_LOOPS = 3
_NO_ENERGY_WH = 10
_NOT_ITS_DOING = ("EVDisconnected", "Remote", "DeAuthorized", "EmergencyStop", "HardReset", "SoftReset", "Reboot")


@dataclass(frozen=True)
class Call:
    at: float
    is_ours: bool
    action: str
    text: str = ""
    reply: str | None = None
    failed: bool = False


@dataclass(frozen=True)
class PastSession:
    """A session on the connector."""

    seconds: float
    energy_wh: float
    began_under_zero: bool
    has_ended: bool
    end_reason: str | None = None


@dataclass(frozen=True)
class History:
    protocol: str | None
    overrides: Overrides
    calls: Sequence[Call]
    """Oldest first, as are the visits."""
    visits: Sequence[PastSession]
    last_deviation: str | None = None
    has_car: bool = False


def checks(history: History) -> list[Check]:
    return [*_version(history), *_setup(history), *_zero_default(history)]


def is_looping(history: History) -> bool:
    """It restarts each time that it is set up, and so is never there for long enough to be tried."""
    latest = list(_boots(history.calls))[-_LOOPS:]
    return len(latest) == _LOOPS and all(latest) and not history.overrides.skip_setup


def ended_by_charger(reason: str | None) -> bool:
    return reason not in (*_NOT_ITS_DOING, "connector_available", "released", "superseded")


def _version(history: History) -> Iterator[Check]:
    if history.protocol not in _OLDER:
        return
    name = history.protocol.replace("ocpp", "OCPP ")
    said = [call for call in history.calls if not call.is_ours][-10:]
    profiles = [call for call in history.calls if call.is_ours and call.action == "SetChargingProfile"][-6:]
    if any(call.failed and _is_1_6(call) for call in said) or (
        not history.calls and not history.visits and "1.6 payloads" in (history.last_deviation or "")
    ):
        yield problem("version", f"It offers {name}, and then sends the messages of 1.6.", protocol="ocpp1.6")
    elif len(profiles) >= 2 and all(call.failed and _is_unreadable(call.reply) for call in profiles):
        older = _OLDER[history.protocol]
        finding = (
            f"It offers {name}, and cannot read that version's profiles. If it does not also offer "
            f"{older.replace('ocpp', '')}, choose that on the charger first, or it will be refused."
        )
        yield problem("version", finding, protocol=older)


def _is_1_6(call: Call) -> bool:
    is_status = call.action == "StatusNotification" and '"errorCode"' in call.text and "evseId" in (call.reply or "")
    is_session = call.action in ("StartTransaction", "StopTransaction") and "NotImplemented" in (call.reply or "")
    return is_status or is_session


def _is_unreadable(reply: str | None) -> bool:
    return "Violation" in (reply or "") or "ProtocolError" in (reply or "")


def _setup(history: History) -> Iterator[Check]:
    causes = [cause for cause in _boots(history.calls) if cause]
    # Once may be chance, except after a write: those are rare, and are left out after a second boot.
    if not history.overrides.skip_setup and (len(causes) > 1 or any(cause in _WRITES for cause in causes)):
        times = "once" if len(causes) == 1 else f"{len(causes)} times"
        finding = f"It has lately restarted {times} straight after being sent {causes[-1]}, as set-up does."
        yield problem("setup", finding, skip_setup=True)


def _boots(calls: Sequence[Call]) -> Iterator[str | None]:
    """For each boot, the set-up call after which it fell silent, if there was one."""
    boots = [at for at, call in enumerate(calls) if call.action == "BootNotification" and not call.is_ours]
    for start, end in pairwise([0, *boots]):
        life, booted_at = calls[start:end], calls[end].at
        heard_at = max((call.at for call in life if not call.is_ours), default=0)
        recent = [call for call in life if call.is_ours and booted_at - call.at <= _BOOT_SECONDS]
        last_words = [
            call.action
            for call in recent
            if heard_at - call.at <= _GOES_QUIET_SECONDS
            # A read that it answered did it no harm.
            and (call.action in _WRITES or (call.action in _READS and call.reply is None))
        ]
        was_asked = any(call.action in _ASKED_TO_RESTART or "BootNotification" in call.text for call in recent)
        yield last_words[-1] if last_words and not was_asked else None


def _zero_default(history: History) -> Iterator[Check]:
    if not (history.overrides.zero_default and history.overrides.can_pause):
        return
    died = 0
    for visit in reversed([visit for visit in history.visits if visit.began_under_zero]):
        is_short = visit.has_ended and visit.seconds <= SHORT_SESSION_SECONDS and visit.energy_wh < _NO_ENERGY_WH
        if not (is_short and ended_by_charger(visit.end_reason)):
            break
        died += 1
    # One driver may simply have thought better of it, and left.
    if died > 1 or (died and history.has_car):
        sessions = "its last session" if died == 1 else f"its last {died} sessions"
        finding = f"It ended {sessions} under a default of zero within seconds, and with no energy."
        yield problem("default", finding, zero_default=False)
