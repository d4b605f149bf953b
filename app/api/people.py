"""Routes for the people who sign in to the console."""

from fastapi import Request

from app.api.access import Id, Pages, Server, Who
from app.api.guard import needs, router_of
from app.api.identity import check_password
from app.core.errors import ForbiddenError, InvalidError
from app.operations import personal_data
from app.operations.personal_data import ErasedPerson, PersonExport
from app.records.access import passwords, people
from app.records.access.people import PasswordBody, PersonBody, PersonView
from app.store.paging import Page

router = router_of("", "people")


@router.get("/people", openapi_extra=needs("admin"))
async def list_people(server: Server, paging: Pages) -> Page[PersonView]:
    return await server.database.run(people.list_all, paging)


@router.put("/people/{person}", openapi_extra=needs(unlogged=["name", "email"]))
async def put_person(server: Server, person: Id, body: PersonBody) -> PersonView:
    """A new role or new sites hold from their next request. A new password ends their sign-ins."""
    password_hash = None if body.password is None else await passwords.hash_of(body.password)
    return await server.database.run(people.put, person, body, password_hash)


@router.get("/people/{person}", openapi_extra=needs("admin"))
async def read_person(server: Server, person: Id) -> PersonView:
    return await server.database.run(people.read, person)


@router.delete("/people/{person}", status_code=204)
async def remove_person(server: Server, caller: Who, person: Id) -> None:
    """Their sign-ins end and their password is forgotten. They stay listed, and the audit log goes on naming them."""
    await server.database.run(people.remove, caller, person)


@router.get("/people/{person}/export", openapi_extra=needs("admin"))
async def export_person(server: Server, person: Id) -> PersonExport:
    """All that is stored about them."""
    return await server.database.run(personal_data.export, person)


@router.post("/people/{person}/erase")
async def erase_person(server: Server, caller: Who, person: Id) -> ErasedPerson:
    """For good. What they did stays on record, without their name and addresses."""
    return await server.database.run(personal_data.erase, caller, person)


@router.put("/me/password", status_code=204, openapi_extra=needs("viewer", own_sites=True))
async def change_own_password(server: Server, caller: Who, request: Request, body: PasswordBody) -> None:
    """For a person who is signed in. All their sign-ins end, this one too."""
    if not caller.is_person:
        raise ForbiddenError("a key has no password")
    people.check_password(caller.name, body.password)
    if (checked := await check_password(request, caller.name, body.current_password)) is None:
        raise InvalidError("is not your password", "current_password")
    await server.database.run(people.change_password, *checked, await passwords.hash_of(body.password))
