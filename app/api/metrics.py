"""The route that Prometheus scrapes."""

from fastapi.responses import PlainTextResponse

from app.api.access import Server
from app.api.guard import router_of
from app.operations.upkeep import gauges

router = router_of("", "health")


@router.get("/metrics", response_class=PlainTextResponse)
async def read_metrics(server: Server) -> PlainTextResponse:
    """For Prometheus."""
    return PlainTextResponse(await server.database.run(gauges.exposition), media_type="text/plain; version=0.0.4")
