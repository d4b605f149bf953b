from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from app.core.errors import ConflictError, ForbiddenError, InvalidError
from app.records.access import tokens
from app.records.access.callers import Caller
from app.records.access.keys import ADMIN
from app.records.access.tokens import TokenBody
from app.records.fleet import holdings
from app.store.db import Db
from app.store.models import Holding, Session
from tests.records.fleet.yard import add_session, add_site


def day(number):
    return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(number)


@pytest.fixture
def db(migrated):
    with Db(migrated) as db:
        add_site(db, "north")
        add_site(db, "south")
        yield db


def give(db, on, caller=ADMIN, kind="driver", sites=None, move=False, **wanted):
    holdings.give(db, kind, wanted, sites, day(on), caller, move=move)


def owners(db, kind="driver"):
    query = select(Holding.owner_id).select_from(Session).outerjoin(Holding, holdings.owns(kind))
    return list(db.scalars(query.order_by(Session.created_at)))


def status(db, id_tag, site="north"):
    return tokens.card(db, tokens.presented(db, id_tag, site, is_pin=False), day(0), site_id=site).status


def test_a_tag_that_changes_hands_leaves_past_sessions_with_their_owner(db):
    for on in (0, 2, 4, 6, 8):
        add_session(db, "north", "t1", day(on), day(on + 0.5))
    give(db, 1, a=["T1"])
    with pytest.raises(ConflictError, match="belongs to driver 'a'"):
        give(db, 3, b=["t1"])
    give(db, 3, b=["t1"], move=True)
    give(db, 5, b=[])
    give(db, 7, a=["T1"])
    give(db, 9, a=["T1"])
    assert owners(db) == ["a", "a", "b", None, "a"]
    assert owners(db, "vehicle") == [None] * 5
    assert holdings.tags_of(db, "driver", ["a", "b"]) == {"a": ["T1"], "b": []}


def test_a_car_that_was_refused_is_let_in_and_belongs_to_the_new_holder(db):
    give(db, 0, a=["T1"])
    give(db, 1, a=[])
    session = add_session(db, "north", "T1", day(2), token_status="unknown")
    give(db, 3, b=["T1"])
    assert (owners(db), session.token_status) == (["b"], "accepted")


def test_owners_swap_tags_and_no_tag_has_two(db):
    give(db, 0, a=["T1"], b=["T2"])
    give(db, 1, a=["T2"], b=["T1", "t1"])
    assert holdings.tags_of(db, "driver", ["a", "b"]) == {"a": ["T2"], "b": ["T1"]}
    assert [status(db, each) for each in ("T1", "T2")] == ["accepted"] * 2
    with pytest.raises(InvalidError, match="both 'a' and 'b'"):
        give(db, 2, a=["T3"], b=["t3"])


def test_a_token_made_for_a_holder_goes_with_the_last_one(db):
    tokens.put(db, "OLD", TokenBody(status="accepted"), day(0))
    tokens.put(db, "LOST", TokenBody(status="blocked"), day(0))
    give(db, 0, a=["OLD", "NEW", "LOST"])
    give(db, 1, kind="vehicle", van=["NEW"])
    assert status(db, "LOST") == "blocked"
    give(db, 2, a=[])
    assert [status(db, each) for each in ("OLD", "NEW", "LOST")] == ["accepted", "accepted", "blocked"]
    give(db, 3, kind="vehicle", van=[])
    assert status(db, "NEW") == "unknown"


def test_a_sites_key_gives_only_its_own_tags_and_they_hold_only_there(db):
    tenant = Caller("tenant", "operator", ("north",))
    give(db, 0, a=["EVERYWHERE"])
    give(db, 1, tenant, b=["OWN"])
    assert (status(db, "OWN"), status(db, "OWN", "south")) == ("accepted", "unknown")
    with pytest.raises(ForbiddenError):
        give(db, 2, tenant, b=["EVERYWHERE"], move=True)


def test_a_pin_is_held_by_its_alias_even_if_it_is_called_one_later(db):
    alias = tokens.put(db, "1234", TokenBody(status="accepted", kind="KeyCode"), day(0)).id_tag
    give(db, 0, a=["1234", "5678"])
    add_session(db, "north", "5678", day(1), day(2))
    later = tokens.put(db, "5678", TokenBody(status="accepted", kind="KeyCode"), day(3)).id_tag
    assert holdings.tags_of(db, "driver", ["a"]) == {"a": [alias, later]}
    assert owners(db) == ["a"]


@pytest.mark.parametrize("given", ["00:1A:2B:3C:4D:5E", "VID:001a2b3c4d5e", "001A2B3C4D5E"])
def test_a_mac_address_is_known_however_the_charger_spells_it(db, given):
    give(db, 0, kind="vehicle", van=[given, "00-1a-2b-3c-4d-5e"])
    for said in ("VID:001A2B3C4D5E", "001a2b3c4d5e", "00:1a:2b:3c:4d:5e", "00-1A-2B-3C-4D-5E"):
        assert tokens.presented(db, said, "north", is_pin=False).lower() == given.lower()
    assert holdings.tags_of(db, "vehicle", ["van"]) == {"van": [given]}
    assert status(db, "VID:001A2B3C4D5F") == "unknown"
