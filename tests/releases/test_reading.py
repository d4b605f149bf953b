import pytest

from tests.releases.reading import differences

OLD = {"name": "a", "amps": [6, 0], "items": [{"id": 1, "kwh": 5}, {"id": 2, "kwh": 7}]}


@pytest.mark.parametrize(
    ("change", "places"),
    [
        ({"added": 1, "items": [{"id": 3}, {"id": 2, "kwh": 7, "added": 1}, {"id": 1, "kwh": 5}]}, []),
        ({"name": None}, [".name"]),
        ({"amps": [0, 6]}, [".amps.0", ".amps.1"]),
        ({"amps": [6]}, [".amps"]),
        ({"items": [{"id": 1, "kwh": 5.1}, {"id": 2}]}, [".items.1.kwh", ".items.2.kwh"]),
        ({"items": []}, [".items.1", ".items.2"]),
    ],
)
def test_a_later_reply_may_say_more_but_nothing_less_or_else(change, places):
    assert [where for where, *_ in differences(OLD, OLD | change)] == places
