"""What `chargeloom plan --verify` adds. Each function imports the convex model itself, as a plain `plan` must not."""

from dataclasses import asdict

from optimizer import Plan, SolverError


def as_json(plan: Plan) -> dict[str, object]:
    from optimizer.convex import verify

    try:
        verdict = verify(plan)
    except (SolverError, ValueError) as error:
        return {"gap": None, "verify": {"error": str(error)}}
    figures = {name: round(value, 6) for name, value in asdict(verdict).items()}
    return {"gap": verdict.gap and round(verdict.gap, 6) + 0.0, "verify": figures}


def as_lines(plan: Plan) -> list[str]:
    from optimizer.convex import verify

    try:
        verdict = verify(plan)
    except (SolverError, ValueError) as error:
        return [f"The gap is not known: {error}."]
    gap = f"{verdict.bill - verdict.optimum:.2f}" if verdict.gap is None else f"{verdict.gap:z.2%}"
    what = "a bill, with wear," if plan.problem.wear_per_kwh @ plan.problem.discharge_kw else "a bill"
    lines = [f"Gap {gap}: {what} of {verdict.bill:z.2f} against an optimum of {verdict.optimum:z.2f}."]
    if verdict.bound < verdict.optimum:
        lines.append(f"This problem is not convex, so the true optimum may be as low as {verdict.bound:z.2f}.")
    if verdict.avoidable_shortfall_kwh:
        more_kwh = verdict.avoidable_shortfall_kwh
        lines.append(f"That is for the energy that this plan delivers. Another could deliver {more_kwh:.2f} kWh more.")
    return lines
