"""Routes that start, read and cancel a charger's commissioning test, and apply its overrides."""

from app.api.access import Id, Server
from app.api.guard import needs, router_of
from app.operations.commissioning import runs
from app.operations.commissioning.bodies import ApplyBody, CommissionBody, CommissionView

router = router_of("/chargers/{charger}/commission", "commissioning")


@router.post("", openapi_extra=needs("operator"))
async def commission_charger(server: Server, charger: Id, body: CommissionBody | None = None) -> CommissionView:
    """Test a charger that has a car plugged in. Read it back until its `status` is `done`, a few minutes later."""
    return await server.database.run(runs.start, charger, body or CommissionBody(), server.clock)


@router.get("")
async def read_commissioning(server: Server, charger: Id) -> CommissionView:
    """The latest test."""
    return await server.database.run(runs.read, charger)


@router.delete("", openapi_extra=needs("operator"))
async def cancel_commissioning(server: Server, charger: Id) -> CommissionView:
    """End the test now, with what it has found so far. One that is resetting the charger ends when that is back."""
    return await server.database.run(runs.cancel, charger, server.clock)


@router.post("/apply")
async def apply_offered_overrides(server: Server, charger: Id, body: ApplyBody | None = None) -> CommissionView:
    """Add the overrides that the latest test offers to the charger's own."""
    return await server.database.run(runs.apply, charger, body or ApplyBody(), server.clock)
