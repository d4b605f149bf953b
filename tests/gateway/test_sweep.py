import asyncio

from app.gateway.sweep import Sweep
from tests.harness import eventually


class Site:
    def __init__(self):
        self.is_woken, self.passed = False, asyncio.Event()

    async def dispatched(self):
        self.is_woken = True
        await self.passed.wait()


async def test_sites_are_woken_a_few_at_a_time_and_those_that_never_pass_hold_up_no_other():
    sites, sweep = [Site() for _ in range(10)], Sweep()
    for site in sites[3:]:
        site.passed.set()
    sweep.start(sites)
    await asyncio.sleep(0)
    assert [site.is_woken for site in sites] == [True] * 3 + [False] * 7
    await eventually(lambda: all(site.is_woken for site in sites))
