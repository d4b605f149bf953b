"""People who sign in to the console. They have roles and sites as keys do."""

from datetime import UTC, datetime
from typing import Annotated, cast

from pydantic import AfterValidator, Field
from sqlalchemy import delete, func, or_, select

from app.core.errors import ConflictError, InvalidError, NotFoundError
from app.core.values import Body, MailAddress, Name
from app.records.access import keys
from app.records.access.callers import Caller, Role
from app.records.access.passwords import NewPassword
from app.records.sites.lookup import check_sites_exist
from app.store.db import Db
from app.store.models import ApiKey, Person, SignIn
from app.store.paging import Page, Paging, page

ERASED = "erased-person-"
"""How the name that stands in for an erased person starts."""


class _Details(Body):
    role: Role
    sites: list[Name] | None = Field(None, min_length=1, max_length=1000)
    """All sites unless given."""
    name: Name | None = None
    """Their full name."""
    email: Annotated[MailAddress, AfterValidator(str.lower)] | None = None
    """Whoever has this address at the OpenID Connect provider may sign in as them."""


class PersonBody(_Details):
    password: NewPassword | None = None
    """If left out, they keep the one that they have. Null takes it away."""


class PersonView(_Details):
    id: str
    """What they sign in with, and what the audit log calls them."""
    has_password: bool
    created_at: datetime
    signed_in_at: datetime | None
    removed_at: datetime | None


class PasswordBody(Body):
    current_password: str = Field(max_length=1000)
    password: NewPassword


def put(db: Db, person_id: str, body: PersonBody, password_hash: str | None) -> PersonView:
    """`password_hash` is that of the body's password. Someone who was removed is let in again."""
    check_sites_exist(db, body.sites)
    check_password(person_id, body.password)
    keys.lock_names(db)
    person = db.get(Person, person_id.lower(), with_for_update=True) or _new(db, person_id)
    if person.id != person_id:
        raise ConflictError(f"there is a person {person.id!r}, and case does not tell two people apart")
    if body.email and db.scalar(select(Person.key).where(Person.email == body.email, Person.key != person.key)):
        raise ConflictError("another person has this address", "email")
    if "password" in body.model_fields_set:
        person.password_hash = password_hash
        _sign_out(db, person)
    if body.email != person.email and person.openid_subject is not None:
        person.openid_issuer = person.openid_subject = None
        _sign_out(db, person)
    if person.password_hash is None and body.email is None:
        raise InvalidError("give them a password, or an email for signing in through OpenID Connect", "password")
    person.role, person.sites, person.name, person.email = body.role, body.sites, body.name, body.email
    person.removed_at = None
    db.add(person)
    return view(person)


def _new(db: Db, person_id: str) -> Person:
    key = person_id.lower()
    if (
        key == keys.FIRST
        or key.startswith(ERASED)
        or db.scalar(select(ApiKey.id).where(func.lower(ApiKey.name) == key))
    ):
        raise ConflictError(f"{person_id!r} is kept for a key, and the audit log must tell them apart; choose another")
    return Person(key=key, id=person_id, created_at=datetime.now(UTC))


def check_password(person_id: str, password: str | None) -> None:
    if password is not None and password.lower() == person_id.lower():
        raise InvalidError("must not be the name that goes with it", "password")


def read(db: Db, person_id: str) -> PersonView:
    return view(get(db, person_id))


def list_all(db: Db, paging: Paging) -> Page[PersonView]:
    return page(db, select(Person), Person.key, paging, view)


def remove(db: Db, caller: Caller, person_id: str) -> Person:
    """They stay listed, so that their name in the audit log is never taken for someone else's."""
    person = get(db, person_id, lock=True)
    if caller.is_person and caller.name == person.id:
        raise ConflictError("you cannot remove yourself; ask another admin")
    person.removed_at = person.removed_at or datetime.now(UTC)
    person.password_hash = person.openid_issuer = person.openid_subject = None
    _sign_out(db, person)
    return person


def password_of(db: Db, typed: str) -> tuple[str, str | None]:
    """The key and the hash of whoever has this id, or else this email. For nobody, what was typed and None."""
    typed = typed.strip().lower()
    named = select(Person).where(or_(Person.key == typed, Person.email == typed), Person.removed_at.is_(None))
    person = db.scalar(named.order_by(Person.key != typed).limit(1)) if typed.isprintable() else None
    return (person.key, person.password_hash) if person else (typed, None)


def any_has_a_password(db: Db) -> bool:
    return db.scalar(select(Person.key).where(Person.password_hash.is_not(None)).limit(1)) is not None


def with_password(db: Db, key: str, password_hash: str) -> Person | None:
    """Locked. None if the password has changed while it was being checked."""
    return db.scalar(select(Person).filter_by(key=key, password_hash=password_hash).with_for_update())


def change_password(db: Db, key: str, old_hash: str, new_hash: str) -> None:
    if (person := with_password(db, key, old_hash)) is None:
        raise ConflictError("your password has just been changed; sign in again")
    person.password_hash = new_hash
    _sign_out(db, person)


def vouched_for(db: Db, issuer: str, subject: str, email: str | None) -> Person | None:
    """The listed person whom a provider means. An address finds them once: it can pass to someone else there."""
    listed = select(Person).filter_by(removed_at=None).with_for_update()
    person = db.scalar(listed.filter_by(openid_issuer=issuer, openid_subject=subject))
    if person is None and email is not None:
        person = db.scalar(listed.where(Person.email == email.lower(), Person.openid_issuer.is_distinct_from(issuer)))
        if person is not None:
            person.openid_issuer, person.openid_subject = issuer, subject
    return person


def as_caller(person: Person) -> Caller:
    return Caller(person.id, cast(Role, person.role), None if person.sites is None else tuple(person.sites), True)


def get(db: Db, person_id: str, *, lock: bool = False) -> Person:
    person = db.get(Person, person_id.lower(), with_for_update=lock or None)
    if person is None:
        raise NotFoundError(f"there is no person {person_id!r}")
    return person


def view(person: Person) -> PersonView:
    shown = {name: getattr(person, name) for name in PersonView.model_fields if name != "has_password"}
    return PersonView(**shown, has_password=person.password_hash is not None)


def _sign_out(db: Db, person: Person) -> None:
    db.connection().execute(delete(SignIn).filter_by(person_key=person.key))
