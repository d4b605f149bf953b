"""Routes for webhooks and their deliveries."""

from app.api.access import Id, Pages, Server
from app.api.guard import needs, router_of
from app.operations.notices import webhooks
from app.operations.notices.webhooks import DeliveryView, WebhookBody, WebhookView
from app.store.paging import Page

router = router_of("/webhooks", "events and webhooks")


@router.get("", openapi_extra=needs("admin"))
async def list_webhooks(server: Server, paging: Pages) -> Page[WebhookView]:
    return await server.database.run(webhooks.list_all, paging)


@router.put("/{webhook}")
async def put_webhook(server: Server, webhook: Id, body: WebhookBody) -> WebhookView:
    """A new one is answered with its signing secret, once."""
    return await server.database.run(webhooks.put, webhook, body, server.settings.webhook_networks)


@router.get("/{webhook}", openapi_extra=needs("admin"))
async def read_webhook(server: Server, webhook: Id) -> WebhookView:
    return await server.database.run(webhooks.read, webhook)


@router.delete("/{webhook}", status_code=204)
async def delete_webhook(server: Server, webhook: Id) -> None:
    await server.database.run(webhooks.delete, webhook)


@router.post("/{webhook}/secret")
async def rotate_secret(server: Server, webhook: Id) -> WebhookView:
    """All deliveries are signed with the new secret from now on."""
    return await server.database.run(webhooks.rotate_secret, webhook)


@router.post("/{webhook}/test", status_code=204)
async def send_test(server: Server, webhook: Id) -> None:
    """Put a `webhook.test` event in its outbox."""
    await server.database.run(webhooks.send_test, webhook, server.clock.now())


@router.post("/{webhook}/retry", status_code=204)
async def retry_deliveries(server: Server, webhook: Id) -> None:
    """Try now all that has not been delivered, what was given up included."""
    await server.database.run(webhooks.retry, webhook)


@router.get("/{webhook}/deliveries", openapi_extra=needs("admin"))
async def list_deliveries(server: Server, webhook: Id, paging: Pages) -> Page[DeliveryView]:
    """Newest first."""
    return await server.database.run(webhooks.list_deliveries, webhook, paging)
