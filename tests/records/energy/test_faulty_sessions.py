"""Seeded sessions with faults of meters, clocks and ordering. `benchmarks/faulty_sessions.py` runs many more."""

import pytest

from app.store import migrate as schema
from tests.records.energy.faulty_sessions import run_sessions


@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 28), marks=pytest.mark.slow)], ids=str)
async def test_each_sessions_energy_is_right_or_marked_doubtful(database_url, seeds):
    schema.migrate(database_url)
    outcomes = await run_sessions(database_url, seeds)
    assert [each for each in outcomes if each.fails] == []
    assert sum(each.quality == "repaired" for each in outcomes) > len(outcomes) / 10
    # So few sessions scatter about the 5% that the benchmark holds.
    assert 0 < sum(each.quality == "doubtful" for each in outcomes) < len(outcomes) / 10
