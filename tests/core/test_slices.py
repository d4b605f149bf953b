import asyncio
import time

import pytest

from app.core.slices import in_a_thread, in_slices, pausable, sliced


def long_sum():
    """Each step outlasts a slice."""
    return sum(time.sleep(0.021) or number for number in sliced(range(5)))


async def around_an_await():
    first = long_sum()
    await asyncio.sleep(0.001)
    return first + long_sum() - 10


@pytest.mark.parametrize("work", [lambda: in_slices(long_sum), lambda: pausable(around_an_await())])
async def test_others_have_turns_during_long_work(work):
    task, turns = asyncio.create_task(work()), 0
    while not task.done():
        await asyncio.sleep(0)
        turns += 1
    assert (task.result(), turns > 4) == (10, True)


def test_with_no_loop_it_runs_straight_through():
    assert in_a_thread(lambda pause: long_sum()) == long_sum() == 10


@pytest.mark.parametrize("turns", [1, 2, 50])
async def test_work_that_is_cancelled_cleans_up(turns):
    cleaned = []

    async def work():
        try:
            long_sum()
            await asyncio.Event().wait()
        finally:
            cleaned.append(True)

    task = asyncio.create_task(pausable(work()))
    for _ in range(turns):
        await asyncio.sleep(0.003)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert cleaned == [True]
