import pytest
from sqlalchemy import select

from app.core.errors import ConflictError, ForbiddenError, InvalidError, NotFoundError
from app.live.intake import charger_events as events
from app.operations.setup import sites
from app.records.access import tokens
from app.records.access.callers import Caller
from app.records.access.keys import ADMIN
from app.records.fleet import drivers, seen_tags
from app.records.fleet.drivers import DriverFilter
from app.records.fleet.seen_tags import Recipient
from app.store.models import SeenTag, Session, Vehicle
from tests.operations.statements.office import Office
from tests.records.fleet.yard import add_site

TENANT = Caller("tenant", "operator", ("office",))


@pytest.fixture
def office(migrated):
    site = Office(migrated, access="tokens")
    site.run(add_site, "other")
    return site


def listed(office, caller=ADMIN, **wanted):
    return [each.id for each in office.run(drivers.list_all, DriverFilter(**wanted), caller).items]


def shown(office, tag, **more):
    """What a charger is told of a tag that is held up to it."""
    return office.report(events.TokenPresented(tag, **more)).card.status


def seen(office):
    return office.run(seen_tags.list_all, office.site, office.now).items


def give(office, tag, caller=ADMIN, **to):
    return office.run(seen_tags.give, office.site, tag.id, Recipient(**to), office.now, caller)


def test_a_drivers_tags_work_until_they_are_taken_back_or_the_driver_is_deleted(office):
    view = office.driver("a", "T1", "T2", label=" Driver 1 ", department="sales")
    assert view.model_dump() == {
        "id": "a",
        "name": "Driver 1",
        "id_tags": ["T1", "T2"],
        "department": "sales",
        "sites": None,
        "is_deleted": False,
    }
    with pytest.raises(ConflictError, match="belongs to driver 'a'"):
        office.driver("b", "t2")
    assert (
        listed(office)
        == listed(office, q="t2")
        == listed(office, q="driver 1")
        == listed(office, department="sales")
        == ["a"]
    )
    assert listed(office, q="%") == []
    office.driver("a", "T1")
    assert (shown(office, "T1"), shown(office, "T2")) == ("accepted", "unknown")
    office.run(drivers.delete, "a", office.now, ADMIN)
    assert (shown(office, "T1"), listed(office)) == ("unknown", [])
    with pytest.raises(NotFoundError):
        office.run(drivers.read, "a", ADMIN)
    office.driver("a", "T1")
    assert (shown(office, "T1"), listed(office)) == ("accepted", ["a"])


def test_a_sites_key_has_only_the_drivers_who_are_known_there_and_nowhere_else(office):
    assert office.driver("own", "OWN", caller=TENANT).sites == ["office"]
    for name, known_at in (("theirs", ["other"]), ("shared", ["office", "other"]), ("anywhere", None)):
        office.driver(name, name.upper(), sites=known_at)
        for query, arguments in ((drivers.read, ()), (drivers.delete, (office.now,))):
            with pytest.raises(NotFoundError):
                office.run(query, name, *arguments, TENANT)
        for attempt in ((name,), ("own", name.upper())):
            with pytest.raises(ForbiddenError):
                office.driver(*attempt, caller=TENANT, move=True)
        with pytest.raises(ForbiddenError):
            office.driver("own", caller=TENANT, sites=known_at)
    assert (listed(office, TENANT), listed(office, site="office")) == (["own"], ["anywhere", "own", "shared"])
    for wrong in ([], ["nowhere"]):
        with pytest.raises(InvalidError, match="sites"):
            office.driver("own", sites=wrong)


def test_a_drivers_tags_follow_their_sites(office):
    office.driver("a", "T1", sites=["other"])
    assert (office.driver("a", "T1").sites, shown(office, "T1")) == (["other"], "unknown")
    office.driver("a", "T1", sites=None)
    assert shown(office, "T1") == "accepted"
    office.driver("a", "T1", sites=["other"])
    assert shown(office, "T1") == "unknown"
    office.run(sites.delete, "other")
    assert office.run(drivers.read, "a", ADMIN).sites == []
    with pytest.raises(InvalidError, match="sites have been deleted"):
        office.driver("a", "T1", "T2")


def test_a_refused_tag_is_given_to_a_new_driver_and_its_waiting_car_is_let_in(office):
    assert shown(office, "FIRST") == "unknown"
    session = office.at("2030-01-07 09:00").start("04A2")
    (tag,) = seen(office)
    assert (tag.id_tag, tag.status, tag.charger, tag.seen_at) == ("04A2", "unknown", office.charger, office.now)
    given = give(office, tag, TENANT, name="Driver 1", department="sales")
    assert office.run(drivers.read, given.driver, TENANT).id_tags == ["04A2"]
    assert (office.run(lambda db: db.get(Session, session).token_status), seen(office)) == ("accepted", [])
    with pytest.raises(NotFoundError, match="no longer listed"):
        give(office, tag, name="Driver 2")


def test_a_blocked_tag_works_again_once_it_is_given_to_a_vehicle(office):
    office.run(lambda db: db.add(Vehicle(id="van", site_id="office", roster={})))
    office.run(tokens.put, "OLD", tokens.TokenBody(status="blocked"), office.now)
    assert shown(office, "OLD") == seen(office)[0].status == "blocked"
    assert give(office, seen(office)[0], vehicle="van").vehicle == "van"
    assert shown(office, "OLD") == "accepted"


def test_a_pin_that_was_only_typed_is_given_away_without_being_shown(office):
    office.driver("a", "CARD")
    assert shown(office, "483920", is_pin=True) == "unknown"
    (tag,) = seen(office)
    assert "483920" not in str(office.run(lambda db: db.execute(select(SeenTag.__table__)).all()))
    give(office, tag, driver="a")
    assert office.run(drivers.read, "a", ADMIN).id_tags == ["CARD", tag.id_tag]
    assert shown(office, "483920", is_pin=True) == shown(office, "483920") == "accepted"
    assert shown(office, tag.id_tag) == "unknown"
    office.run(drivers.delete, "a", office.now, ADMIN)
    assert shown(office, "483920", is_pin=True) == "unknown"


def test_another_sites_tag_is_listed_like_any_other_and_cannot_be_taken(office):
    office.driver("theirs", "T1", sites=["other"])
    shown(office, "T1")
    with pytest.raises(ForbiddenError):
        give(office, seen(office)[0], TENANT, name="Driver 1")
    assert listed(office) == ["theirs"]


def test_a_free_site_lists_the_tags_of_nobody_and_a_charger_keeps_only_its_latest(migrated):
    office = Office(migrated)
    for minute in range(25):
        assert shown(office.at(f"2030-01-07 09:{minute:02}"), f"T{minute}") == "accepted"
    office.driver("a", "T24")
    assert [each.id_tag for each in seen(office)] == [f"T{minute}" for minute in range(23, 4, -1)]
    assert seen(office.at("2030-01-15 09:00")) == []
