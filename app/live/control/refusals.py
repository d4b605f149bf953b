"""Finds the form of profile that a charger takes, by trying the next one after each refusal.

Whatever form is tried, it goes through the ledger like any other profile, so a wrong guess costs only time.
"""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from app.live.control.grants import Grant, Outcome, Purpose, Reason
from app.records.chargers import capabilities
from app.store.models import Charger, Connector

Change = dict[str, Any]
"""Some fields of `capabilities.Learned`."""

_FEWER_PERIODS = (6, 3, 1)
# A session's first profile is often refused for coming early, and a form that has worked is not given up lightly.
_REFUSALS, _REFUSALS_IN_A_SESSION, _REFUSALS_OF_WHAT_WORKED = 2, 3, 5
_RELATED_SECONDS = 120
_REST_SECONDS = 3600
_FOR_NOW_SECONDS = 6 * 3600


@dataclass(frozen=True)
class Forms:
    """As stored on a charger."""

    learned: Change = field(default_factory=dict)
    for_now: Change = field(default_factory=dict)
    """What worked, where the refusals may have had another cause. It is dropped at a boot, or in time."""
    for_now_until: float = 0.0
    trying: Change = field(default_factory=dict)
    search: dict[str, Any] | None = None
    """Whose profile is being tried, since when, and the changes that are left."""
    strikes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By connector and purpose, the latest refusals."""
    rests: dict[str, float] = field(default_factory=dict)
    """By purpose, until when nothing new is tried, as everything has been."""
    taken: list[str] = field(default_factory=list)
    """The traits of the profiles that it has accepted."""
    most_periods: int = 0


def answered(charger: Charger, connector_id: int, grant: Grant, outcome: Outcome, now: float) -> bool:
    """Notes an answer on the charger. Gives whether its profiles are now to have another form."""
    connector = charger.connector(connector_id)
    if connector is None or connector.unproven or grant.reason in (Reason.CLEAR, Reason.UNKNOWN):
        return False
    before = Forms(**charger.forms or {})
    forms = _without_the_stale(before, now)
    if outcome == Outcome.ACCEPTED:
        forms = _accepted(forms, connector_id, grant, now)
    # An error or silence says nothing of a form. But a discharge that meets it is withdrawn, and must not come back.
    elif _is_in_use(charger, connector, grant) and (
        outcome == Outcome.REJECTED or (outcome == Outcome.UNANSWERED and grant.discharges)
    ):
        forms = _refused(forms, charger, connector_id, grant, now, is_sure=outcome == Outcome.REJECTED)
    if forms == before:
        return False
    charger.forms = asdict(forms)
    return forms.learned | forms.for_now | forms.trying != before.learned | before.for_now | before.trying


def booted(charger: Charger, details: dict[str, str]) -> None:
    """Call this before its new details are stored. Other firmware may take other forms."""
    if charger.details and charger.details != details:
        charger.forms = None
    start_afresh(charger)


def start_afresh(charger: Charger) -> None:
    """Something has happened that may be why it refused: a boot, or the need that it was waiting for."""
    if charger.forms:
        forms = Forms(**charger.forms)
        charger.forms = asdict(Forms(forms.learned, taken=forms.taken, most_periods=forms.most_periods))


def _without_the_stale(forms: Forms, now: float) -> Forms:
    if forms.search and now - forms.search["since"] > _RELATED_SECONDS:
        forms = replace(forms, search=None, trying={})
    if forms.for_now and now > forms.for_now_until:
        forms = replace(forms, for_now={})
    if forms.strikes:
        recent = {place: each for place, each in forms.strikes.items() if now - each["at"] <= _RELATED_SECONDS}
        forms = replace(forms, strikes=recent)
    return forms


def _is_in_use(charger: Charger, connector: Connector, grant: Grant) -> bool:
    """Not so if the form has been changed since, or was commissioning's."""
    needs_no_clock = grant.purpose == Purpose.DEFAULT or capabilities.clock_state(charger) == "lost"
    return (
        _traits(grant)["unit"] == capabilities.rate_unit(charger, connector)
        and grant.form.stack_level == capabilities.overrides(charger).stack_level
        and (needs_no_clock or grant.form.relative == capabilities.is_relative(charger))
    )


def _periods(grant: Grant) -> int:
    return len(grant.amps.less(grant.discharge).values)


def _traits(grant: Grant) -> dict[str, str]:
    return {
        "purpose": grant.purpose.value,
        "unit": "A" if grant.form.watts_per_amp is None else "W",
        "kind": f"{'relative' if grant.form.relative else 'absolute'} {grant.purpose.value}",
        "direction": "discharge" if grant.discharges else "charge",
    }


def _is_tried(forms: Forms, connector_id: int, grant: Grant) -> bool:
    search = forms.search
    if search is None or connector_id != search["connector"] or grant.sent_at < search["since"]:
        return False
    purpose = Purpose.DEFAULT if forms.trying.get("default_profile_only") else search["purpose"]
    is_same_session = search["purpose"] == Purpose.DEFAULT or grant.session_id == search["session"]
    return bool(grant.purpose == purpose and is_same_session)


def _accepted(forms: Forms, connector_id: int, grant: Grant, now: float) -> Forms:
    taken = sorted({*forms.taken, *_traits(grant).values()})
    forms = replace(forms, taken=taken, most_periods=max(forms.most_periods, _periods(grant)))
    if forms.search and _is_tried(forms, connector_id, grant):
        settled = replace(forms, trying={}, search=None, strikes={})
        if forms.search["is_sure"]:
            return replace(settled, learned=forms.learned | forms.trying)
        return replace(settled, for_now=forms.for_now | forms.trying, for_now_until=now + _FOR_NOW_SECONDS)
    place = f"{connector_id} {grant.purpose}"
    # A refusal is often followed by a plainer profile, and its acceptance says nothing for the refused one.
    strike = forms.strikes.get(place)
    if strike and _periods(grant) >= strike["periods"] and grant.discharges >= strike["discharges"]:
        return replace(forms, strikes={other: each for other, each in forms.strikes.items() if other != place})
    return forms


def _refused(forms: Forms, charger: Charger, connector_id: int, grant: Grant, now: float, *, is_sure: bool) -> Forms:
    if forms.search:
        return _try_next(forms, forms.search, now) if _is_tried(forms, connector_id, grant) else forms
    if now < forms.rests.get(grant.purpose, 0) and not grant.discharges:
        return forms
    place = f"{connector_id} {grant.purpose}"
    earlier = forms.strikes.get(place)
    count = 1 + (earlier["count"] if earlier and earlier["session"] == grant.session_id else 0)
    strike = {"count": count, "at": now, "session": grant.session_id}
    strike |= {"periods": _periods(grant), "discharges": grant.discharges}
    forms = replace(forms, strikes=forms.strikes | {place: strike})

    no_discharge = {"discharge": False}, is_sure and "discharge" not in forms.taken
    changes = [no_discharge] if grant.discharges else _changes(forms, charger, grant)
    if not changes or count < _refusals_needed(grant, is_new=changes[0][1]):
        return forms
    search = {"connector": connector_id, "purpose": grant.purpose.value, "session": grant.session_id, "left": changes}
    return _try_next(forms, search, now)


def _refusals_needed(grant: Grant, *, is_new: bool) -> int:
    if grant.discharges:
        return _REFUSALS
    if not is_new:
        return _REFUSALS_OF_WHAT_WORKED
    return _REFUSALS_IN_A_SESSION if grant.purpose == Purpose.SESSION else _REFUSALS


def _try_next(forms: Forms, search: dict[str, Any], now: float) -> Forms:
    if not search["left"] and "discharge" in forms.trying:
        # Something else is wrong too. That is looked for next, with the discharge still left out.
        for_now = forms.for_now | forms.trying
        return replace(forms, trying={}, search=None, for_now=for_now, for_now_until=now + _FOR_NOW_SECONDS)
    if not search["left"]:
        rests = forms.rests | {search["purpose"]: now + _REST_SECONDS}
        return replace(forms, trying={}, search=None, strikes={}, rests=rests)
    (change, is_sure), *left = search["left"]
    return replace(forms, trying=change, search=search | {"left": left, "is_sure": is_sure, "since": now})


def _changes(forms: Forms, charger: Charger, grant: Grant) -> list[tuple[Change, bool]]:
    """What to try, in order. With each, whether it gives up something that the charger has never accepted."""
    chosen = capabilities.overrides(charger)
    is_new = {name: trait not in forms.taken for name, trait in _traits(grant).items()}
    periods, unit = _periods(grant), _other_unit(charger, grant, is_new=is_new["unit"])
    may_be_plain = chosen.max_periods in (None, 1)

    plainer: list[tuple[Change, bool]] = []
    if chosen.max_periods is None:
        plainer += [({"max_periods": most}, periods > forms.most_periods) for most in _FEWER_PERIODS if most < periods]
    if (grant.form.relative and not chosen.relative) or grant.form.from_1970:
        plainer.append(({"dated": True, "relative": False}, is_new["kind"]))
    if not grant.form.relative and may_be_plain:
        plainer.append(({"dated": False, "relative": True}, is_new["kind"]))

    changes = [(unit, is_new["unit"]), *plainer] if unit else list(plainer)
    if unit:
        changes += [(unit | change, is_new["unit"] and is_sure) for change, is_sure in plainer[-2:]]
    # A TxProfile is also refused for a session that is over, so this is never taken as proved.
    if grant.purpose == Purpose.SESSION and is_new["purpose"] and Purpose.DEFAULT in forms.taken and may_be_plain:
        changes.insert(0, ({"default_profile_only": True}, False))
    changes.sort(key=lambda each: not each[1])
    return changes


def _other_unit(charger: Charger, grant: Grant, *, is_new: bool) -> Change | None:
    other = "W" if grant.form.watts_per_amp is None else "A"
    # Amps on a DC connector are the battery's. And some chargers accept a unit that they do not list, and ignore it.
    has_dc = any(connector.kind == "dc" for connector in charger.connectors)
    is_unlisted = other not in (charger.reported.get("rate_units") or [other])
    if capabilities.overrides(charger).rate_unit or (other == "A" and has_dc) or (is_unlisted and not is_new):
        return None
    return {"rate_unit": other}
