"""The count alone, on a connector of 22 kW. Readings are a minute apart, and each right value is worked out by hand."""

import random
import tracemalloc

import pytest
from pytest import approx

from app.records.energy.count import count
from app.records.energy.evidence import Evidence, Sample
from app.records.energy.tab import Tab

KW = 22.08


def evidence(start, *registers, stop=None, seconds=60, **more):
    def read(number, wh, role="running"):
        return Sample(number * seconds, number * seconds + 0.5, number * seconds, wh, role=role, reading_id=number)

    readings = tuple(read(number, wh) for number, wh in enumerate(registers, 1))
    end = stop is not None and read(len(registers) + 1, stop, "stop")
    return Evidence(KW, read(0, start, "start"), readings, **{"stop": end, "ended_at": end.at} if end else {}, **more)


def verdict(given):
    counted = count(given)
    return approx(counted.wh), counted.quality


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (evidence(5000, 5100, 5200, stop=5300), (300, "metered")),
        (evidence(5000, 5100, 2**32 - 1, 5300, stop=5400), (400, "repaired")),
        (evidence(5000, 90_000, 90_010, 5300, 5400, stop=5500), (500, "repaired")),
        (evidence(5000, 5100, 0, 0, 0, 0, 5600, stop=5700), (700, "repaired")),
        (evidence(5000, 5100, -7, 5300, stop=5400), (400, "repaired")),
        (evidence(5000, 100, 5200, 300, 5400, stop=5500), (500, "repaired")),
        (evidence(5000, 5050, 5100, 700_000, 700_050, 700_100, stop=700_150), (250, "repaired")),
        (evidence(5000, 5300, 5600, 700_000, 700_300, 700_600, stop=700_900), (1500, "doubtful")),
        (evidence(5000, 5300, 5600, stop=900_000), (600, "doubtful")),
        (evidence(5000, 5300, 5600, stop=900_000, after_wh=5900), (900, "repaired")),
        (evidence(5000, 5300, 5600, stop=0, after_wh=5900), (900, "repaired")),
        (evidence(900_000, 5300, 5600, stop=5900, before_wh=5000), (900, "repaired")),
        (evidence(5000, stop=900_000), (0, "doubtful")),
        (evidence(5000, 5300, *[999_999] * 30, stop=999_999), (300, "doubtful")),
        (evidence(0, 3000, 1200, stop=1200, seconds=1200), (1200, "doubtful")),
        (evidence(50_000, 53_000, 52_600, stop=53_000, seconds=900, boots=(900.7,)), (3400, "doubtful")),
        (evidence(0, 1000, 0, 1800, stop=2000, seconds=900, boots=(900.7,)), (3000, "doubtful")),
        (evidence(90_000, 90_300, 0, 0, 0, 90_700, stop=91_000, boots=(60.7,)), (1000, "repaired")),
        (evidence(0, stop=900, seconds=900, before_wh=4200), (900, "metered")),
        (evidence(None, 5300, stop=5600, start_was_reported=False), (300, "doubtful")),
    ],
    ids=[
        "sound",
        "an error code",
        "two wild readings that agree",
        "zeros for a while",
        "below zero",
        "two scales by turns",
        "a new meter under a slow car",
        "a new meter under a fast car",
        "a wild stop",
        "a wild stop and the next start",
        "a stop of zero and the next start",
        "a wild start and the last stop",
        "nothing but a wild stop",
        "stuck at an error code",
        "a restart or a spike, with no boot to say",
        "back to the last saved count",
        "a zero at a boot, and then past the old count",
        "zeros while the meter wakes after a boot",
        "a meter that was replaced between sessions",
        "adopted",
    ],
)
def test_each_kind_of_fault_has_its_energy_and_its_quality(given, expected):
    assert verdict(given) == expected


def test_twice_the_rating_is_doubtful_however_small_its_steps():
    counted = count(evidence(0, *(123 * step for step in range(1, 361)), seconds=10))
    assert counted.quality == "doubtful"
    assert counted.wh <= 1.2 * KW * 1000 + 1700


@pytest.mark.parametrize("step_wh", [1, 100, 1000])
def test_a_coarse_register_at_full_power_is_sound(step_wh):
    registers = [int(70_400 + KW * seconds / 3.6) // step_wh * step_wh for seconds in range(0, 3610, 10)]
    assert verdict(evidence(*registers[:-1], stop=registers[-1], seconds=10)) == (
        registers[-1] - registers[0],
        "metered",
    )


def test_readings_that_came_all_at_once_are_spread_back_within_the_rating():
    readings = tuple(Sample(9000, 9000 + hour / 10, hour * 3600, 10_000 * hour) for hour in (1, 2, 3))
    counted = count(Evidence(KW, Sample(9000, 9000, 0, 0, role="start"), readings))
    assert counted.wh == 30_000
    assert counted.curve[-1].at - counted.curve[0].at > 3600


@pytest.mark.parametrize("seed", range(5))
def test_the_running_count_agrees_with_a_full_one_and_no_input_breaks_it(seed):
    chance = random.Random(seed)
    for _ in range(40):
        wh, registers = chance.choice([0, 800, 5_000_000]), []
        for _ in range(chance.randint(2, 25)):
            wh += chance.choice([0, 50, 300])
            registers.append(chance.choice([*[wh] * 8, 0, -5, wh - 40, chance.randint(0, 10**7)]))
        tab = Tab.of(count(evidence(registers[0])), 0, 0)
        for length in range(2, len(registers) + 1):
            given = evidence(*registers[:length])
            counted, followed = count(given), tab.after(given.readings[-1], KW)
            assert 0 <= counted.wh <= 1.2 * KW * length * 60 / 3.6 + 1500
            assert followed is None or followed.wh == approx(counted.wh), registers[:length]
            tab = Tab.from_json((followed or Tab.of(counted, length, 0)).to_json())


def test_a_register_that_keeps_changing_its_scale_costs_no_more_than_its_length():
    def peak_bytes(scales):
        registers = [wh for wh in random.Random(0).sample(range(0, 10**9, 10**5), scales) for _ in range(3)]
        readings = tuple(Sample(60 * at, 60 * at, None, wh) for at, wh in enumerate(registers, 1))
        tracemalloc.start()
        assert count(Evidence(22, Sample(0, 0, None, 0, role="start"), readings)).quality == "doubtful"
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_bytes(400) < 5 * peak_bytes(100)


@pytest.mark.parametrize(
    ("readings", "every_seconds", "counts"),
    [
        # Each of an hour's 60.
        (50, 60, 60),
        # The first 20, and every seventh of the other 40.
        (600, 60, 20 + 6),
        # One in each 150 seconds, and one more in the burst.
        (1500, 1, 24 + 1),
    ],
)
def test_an_hour_of_doubts_costs_few_full_counts_however_often_they_come(readings, every_seconds, counts):
    tab, counted = Tab.of(count(evidence(5000)), readings, 0), 0
    for now in range(0, 3600, every_seconds):
        tab, is_due = Tab.from_json(tab.to_json()).doubted(now)
        counted += is_due
    assert counted == counts
