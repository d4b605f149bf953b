"""Routes for notifications by mail and chat, and their deliveries."""

from app.api.access import Id, Pages, Server
from app.api.guard import needs, router_of
from app.operations.notifications import sending, setup
from app.operations.notifications.post import CLOCK
from app.operations.notifications.setup import LetterView, NotificationBody, NotificationView
from app.store.paging import Page

router = router_of("/notifications", "notifications")


@router.get("", openapi_extra=needs("admin"))
async def list_notifications(server: Server, paging: Pages) -> Page[NotificationView]:
    return await server.database.run(setup.list_all, paging)


@router.put("/{notification}", openapi_extra=needs(unlogged=["url"]))
async def put_notification(server: Server, notification: Id, body: NotificationBody) -> NotificationView:
    """It tells of what happens from now on."""
    checked = await sending.check(body.url, server.settings.webhook_networks) if body.url else None
    return await server.database.run(setup.put, notification, body, checked, CLOCK.now())


@router.get("/{notification}", openapi_extra=needs("admin"))
async def read_notification(server: Server, notification: Id) -> NotificationView:
    return await server.database.run(setup.read, notification)


@router.delete("/{notification}", status_code=204)
async def delete_notification(server: Server, notification: Id) -> None:
    await server.database.run(setup.delete, notification)


@router.post("/{notification}/test", status_code=202)
async def send_test_message(server: Server, notification: Id) -> LetterView:
    """It is tried once, within seconds. The deliveries say how it went."""
    return await server.database.run(setup.send_test, notification, CLOCK.now())


@router.get("/{notification}/deliveries", openapi_extra=needs("admin"))
async def list_messages(server: Server, notification: Id, paging: Pages) -> Page[LetterView]:
    """Newest first."""
    return await server.database.run(setup.list_letters, notification, paging)
