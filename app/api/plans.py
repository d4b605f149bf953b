"""Routes for a site's plans, and for the Pareto front behind one."""

from app.api.access import Id, Number, Pages, Server
from app.api.guard import needs, router_of
from app.operations import fronts, plans
from app.operations.fronts import ChoiceBody, PlanFront
from app.operations.plans import PlanSummary, PlanView
from app.store.paging import Page
from optimizer import ParetoSettings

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


@router.get("/front")
async def read_front(server: Server, site: Id) -> PlanFront:
    """The trade-off that the latest `pareto` plan was chosen from."""
    return await server.database.run(fronts.read, site)


@router.put("/front/choice", openapi_extra=needs("operator"))
async def choose_from_front(server: Server, site: Id, body: ChoiceBody) -> ParetoSettings:
    """A point, or weights, in place of Entropy-TOPSIS. It holds for later plans too."""
    return await server.database.run(fronts.choose, site, body)


@router.delete("/front/choice", status_code=204, openapi_extra=needs("operator"))
async def forget_choice(server: Server, site: Id) -> None:
    await server.database.run(fronts.choose, site, None)
