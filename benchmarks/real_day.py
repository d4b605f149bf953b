"""Profiles per session and capacity in use, on a real Caltech day through a live server.

python -m benchmarks.real_day SESSIONS.csv [--day 2019-06-11] [--capacity-kw 50] [--no-tariff]
"""

import argparse
import asyncio
import tempfile
from collections import Counter
from pathlib import Path
from statistics import fmean, median

from tests.live.real_day import TARIFF, VOLTS, read_visits, run_day


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sessions", type=Path, help="ACN-Data sessions of the Caltech site")
    parser.add_argument("--day", default="2019-06-11")
    parser.add_argument("--capacity-kw", type=float, default=50)
    parser.add_argument("--speed", type=float, default=240, help="simulated seconds per second")
    parser.add_argument("--no-tariff", action="store_true", help="so that nothing but capacity holds a car back")
    options = parser.parse_args()

    visits, amps = read_visits(options.sessions, options.day), int(options.capacity_kw * 1000 / VOLTS)
    with tempfile.TemporaryDirectory() as folder:
        day = asyncio.run(run_day(Path(folder), visits, amps, options.speed, None if options.no_tariff else TARIFF))
    needed, charged = sum(each.need_kwh for each in visits), sum(each.car.charged_kwh for each in visits)
    print(f"sessions             {len(visits)}")
    print(f"delivered            {charged:.1f} of {needed:.1f} kWh ({charged / needed:.1%})")
    print(f"largest shortfall    {max(each.need_kwh - each.car.charged_kwh for each in visits):.2f} kWh")
    print(f"peak                 {day.peak_amps:.0f} of {amps} A")
    print(f"possible overloads   {len(day.overloads)}")
    print(f"profiles per session {day.profiles / len(visits):.1f}  {dict(Counter(day.reasons))}")
    print(
        f"plans                {len(day.plans)}, median {median(p['solve_seconds'] for p in day.plans) * 1000:.0f} ms"
    )
    print(f"triggers             {dict(Counter(trigger for plan in day.plans for trigger in plan['triggers']))}")
    if options.no_tariff and day.use_when_congested:
        hours = len(day.use_when_congested) * 30 / 3600
        print(f"capacity in use      {fmean(day.use_when_congested):.1%} over {hours:.1f} congested hours")


if __name__ == "__main__":
    main()
