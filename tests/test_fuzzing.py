"""The fuzzer's checks, on inputs that are damaged in the same way at every run, and on those that once failed."""

import random

import pytest

from tests.fuzzing import TARGETS, WORDS


def damaged(seeds, chance):
    data = chance.choice(seeds)
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice((0, 0, 1, 1, 2, 4, 12))
        new = chance.choice([b"", chance.choice(WORDS), chance.choice(WORDS), data[start:end] * 3, chance.randbytes(1)])
        data = data[:start] + new + data[end:]
    return data


@pytest.mark.parametrize("name", TARGETS)
def test_a_damaged_input_is_read_or_refused(name):
    target, chance = TARGETS[name], random.Random(name)
    for data in (*target.seeds, *(damaged(target.seeds, chance) for _ in range(400))):
        try:
            target.run(data)
        except Exception as error:
            error.add_note(f"the input was {data!r}")
            raise
