"""Runs many seeded sessions with faults of meters, clocks and ordering, and names any whose energy is wrong unawares.

python -m benchmarks.faulty_sessions [--count 5000] [--first 0]
"""

import argparse
import asyncio
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from app.server.stack.postgres import Postgres
from app.store import migrate
from tests.records.energy.faulty_sessions import KINDS, SESSIONS_EACH, run_sessions


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help=f"the first seed; each has {SESSIONS_EACH} sessions")
    options = parser.parse_args()

    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        postgres = Postgres(Path(folder) / "postgres")
        postgres.start()
        try:
            migrate.migrate(postgres.url)
            seeds = range(options.first, options.first + options.count // SESSIONS_EACH)
            outcomes = asyncio.run(run_sessions(postgres.url, seeds))
        finally:
            postgres.stop()

    failed = [each for each in outcomes if each.fails]
    for each in failed:
        print(each)
    print(f"{'Only fault':20} sessions   metered  repaired  doubtful")
    for kind in (None, *KINDS):
        counts = Counter(each.quality for each in outcomes if each.faults == ([kind] if kind else []))
        by_quality = "".join(f"{counts[quality]:10}" for quality in ("metered", "repaired", "doubtful"))
        print(f"{kind or 'none':20} {counts.total():8}{by_quality}")
    doubtful, faulty = sum(each.quality == "doubtful" for each in outcomes), sum(bool(each.faults) for each in outcomes)
    print(
        f"{len(outcomes)} sessions, {faulty} with faults, {doubtful} doubtful ({doubtful / len(outcomes):.1%}), "
        f"{len(failed)} failed, in {time.monotonic() - started:.0f} s"
    )
    sys.exit(bool(failed) or doubtful >= 0.05 * len(outcomes))


if __name__ == "__main__":
    main()
