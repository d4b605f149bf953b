"""The code in each connector's QR sticker. It says where a driver is, and proves nothing."""

from pydantic import BaseModel, Field
from sqlalchemy import select

from app.core.errors import NotFoundError
from app.records.chargers.lookup import get_charger
from app.records.sites.lookup import get_site
from app.store.db import Db
from app.store.models import Charger, Connector, Site
from app.store.models.base import new_driver_code

PATH = "/d"


class DriverCode(BaseModel):
    charger: str | None = Field(description="Null for the site's own code, with which drivers ask for a connector.")
    connector: int | None
    url: str = Field(description="What its QR code holds.")
    qr: str = Field("", description="The QR code, as the data URI of an SVG image.")


def list_all(db: Db, site_id: str, origin: str) -> list[DriverCode]:
    site = get_site(db, site_id)
    query = select(Connector).join(Charger).where(Charger.site_id == site.id)
    own = (
        [DriverCode(charger=None, connector=None, url=origin + site_path(site))]
        if site.allocation["drivers_may_ask"]
        else []
    )
    return [*own, *(_view(each, origin) for each in db.scalars(query.order_by(Connector.charger_id, Connector.id)))]


def site_path(site: Site) -> str:
    return f"{PATH}/site/{site.driver_code}"


def renew(db: Db, charger_id: str, connector_id: int, origin: str) -> DriverCode:
    connector = get_charger(db, charger_id, lock=True).connector(connector_id)
    if connector is None:
        raise NotFoundError(f"charger {charger_id!r} has no connector {connector_id}")
    connector.driver_code = new_driver_code()
    return _view(connector, origin)


def drawn(codes: list[DriverCode]) -> list[DriverCode]:
    import segno  # Slow to import, and seldom needed.

    return [
        code.model_copy(
            update={"qr": segno.make_qr(code.url, error="m", mask=2).svg_data_uri(light="#fff", omitsize=True)}
        )
        for code in codes
    ]


def _view(connector: Connector, origin: str) -> DriverCode:
    url = f"{origin}{PATH}/{connector.driver_code}"
    return DriverCode(charger=connector.charger_id, connector=connector.id, url=url)
