"""Fuzzes the project's own parsers, for exceptions and for time that grows faster than the input.

python -m benchmarks.fuzz TARGET [--seconds 120] [--growth]

Looking for exceptions needs `pip install atheris`, which has no wheel for some platforms. An input that fails is saved
under build/fuzz. `--growth` needs nothing: it repeats a piece of each input, and times that at two lengths.
"""

import argparse
import random
import sys
import time
from pathlib import Path

SHORT, LONG = 4000, 32_000
MOST_GROWTH, NOTICEABLE_SECONDS = 3 * LONG / SHORT, 0.02
FOLDER = Path("build/fuzz")


def explore(name, seconds):
    import atheris

    with atheris.instrument_imports(include=["app.core.redaction", "app.files", "app.gateway", "app.records.tariffs"]):
        from tests.fuzzing import TARGETS, WORDS

    corpus, words = FOLDER / name, FOLDER / "words"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    words.write_text("".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in WORDS))
    flags = [f"-max_total_time={seconds}", "-max_len=8192", "-timeout=10", f"-artifact_prefix={FOLDER}/{name}-"]
    atheris.Setup([sys.argv[0], str(corpus), f"-dict={words}", *flags], TARGETS[name].run)
    atheris.Fuzz()


def seconds_of(run, data):
    began = time.thread_time()
    run(data)
    return time.thread_time() - began


def grow(name, seconds):
    """It starts from the seeds, and from whatever atheris has found that reaches new code."""
    from tests.fuzzing import TARGETS, WORDS

    target, chance, until = TARGETS[name], random.Random(), time.monotonic() + seconds
    found, tried, slow = [path.read_bytes() for path in (FOLDER / name).glob("*")], 0, 0
    while time.monotonic() < until:
        data = chance.choice(found if found and chance.random() < 0.3 else target.seeds)
        at, tried = chance.randrange(len(data) + 1), tried + 1
        own = data[at : at + chance.randint(1, 12)]
        piece = own if own and chance.random() < 0.5 else b"".join(chance.choices(WORDS, k=chance.randint(1, 2)))
        rest = chance.choice([data[at:], data[at:], chance.choice(WORDS) + data[at:], b""])
        short, long = (data[:at] + piece * (size // len(piece)) + rest for size in (SHORT, LONG))
        if seconds_of(target.run, long) > NOTICEABLE_SECONDS:
            before, after = (min(seconds_of(target.run, each) for _ in range(3)) for each in (short, long))
            if after > max(NOTICEABLE_SECONDS, MOST_GROWTH * before):
                slow += 1
                print(f"{before:.4f} s, then {after:.3f} s: {data[:at][-60:]} + {piece} * n + {rest[:20]}", flush=True)
    print(f"{name}: {tried:,} inputs, of which {slow} took over {MOST_GROWTH:g} times as long at 8 times the length")
    sys.exit(slow > 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("target", choices=["frames", "redaction", "meter", "timestamps", "tables", "tariffs"])
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--growth", action="store_true")
    options = parser.parse_args()
    (grow if options.growth else explore)(options.target, options.seconds)


if __name__ == "__main__":
    main()
