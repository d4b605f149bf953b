from app.api.access import Id, Number, Pages, Server
from app.api.guard import router_of
from app.paging import Page
from app.planning import plans
from app.planning.plans import PlanSummary, PlanView

router = router_of("/sites/{site}", "plans")


@router.get("/plan")
async def read_plan_in_force(server: Server, site: Id) -> PlanView:
    """The plan in force, what triggered it, and each car's expected finish and shortfall."""
    return await server.database.run(plans.in_force, site)


@router.get("/plans")
async def list_plans(server: Server, site: Id, paging: Pages) -> Page[PlanSummary]:
    """Newest first."""
    return await server.database.run(plans.list_all, site, paging)


@router.get("/plans/{plan}")
async def read_plan(server: Server, site: Id, plan: Number) -> PlanView:
    return await server.database.run(plans.read, site, plan)
