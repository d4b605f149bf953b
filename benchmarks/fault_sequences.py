"""Runs many seeded sequences of faults against the ledger, and names any that overloads a circuit.

python -m benchmarks.fault_sequences [--count 10000] [--first 0]
"""

import argparse
import sys
import time
from multiprocessing import Pool

from tests.live.control.world import run_sequence


def attempt(seed):
    try:
        return seed, run_sequence(seed), None
    except AssertionError as error:
        return seed, 0, repr(error)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()

    started, sent, failed = time.monotonic(), 0, 0
    with Pool() as pool:
        for seed, profiles, error in pool.imap(attempt, range(options.first, options.first + options.count), 20):
            sent, failed = sent + profiles, failed + bool(error)
            if error:
                print(f"seed {seed}: {error}", flush=True)
    print(f"{options.count} sequences, {sent} profiles, {failed} failed, in {time.monotonic() - started:.0f} s")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
