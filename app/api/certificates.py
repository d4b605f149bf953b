"""Routes for the certificates that a charger connects with, and for revoking one."""

from typing import Annotated

from fastapi import Path

from app.api.access import Id, Pages, Server
from app.api.guard import router_of
from app.records.chargers import certificates
from app.records.chargers.certificates import CertificateView, RevocationBody, Serial
from app.store.paging import Page

router = router_of("/chargers/{charger}/certificates", "chargers")

Named = Annotated[Serial, Path(description="Its serial number in hex, with colons or without.")]


@router.get("")
async def list_certificates(server: Server, charger: Id, paging: Pages) -> Page[CertificateView]:
    """Those that it has connected with, and those that an operator has revoked."""
    return await server.database.run(certificates.list_all, charger, paging, server.revocation_list)


@router.put("/{serial}/revocation")
async def revoke_certificate(
    server: Server, charger: Id, serial: Named, body: RevocationBody | None = None
) -> CertificateView:
    """It lets nobody in any more, and a connection that came with it ends. It need not have been seen."""
    return await server.database.run(
        certificates.revoke, charger, serial, body or RevocationBody(), server.clock.now(), server.revocation_list
    )


@router.delete("/{serial}/revocation", status_code=204)
async def reinstate_certificate(server: Server, charger: Id, serial: Named) -> None:
    """Undoes an operator's revocation, and not the CA's."""
    await server.database.run(certificates.reinstate, charger, serial)
