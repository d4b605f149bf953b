"""Parses days of the week and times of day, as people write them in a roster."""

import re

_SPELLINGS = (
    ("monday", "montag", "maandag", "lundi"),
    ("tuesday", "dienstag", "dinsdag", "mardi"),
    ("wednesday", "mittwoch", "woensdag", "mercredi"),
    ("thursday", "donnerstag", "donderdag", "jeudi"),
    ("friday", "freitag", "vrijdag", "vendredi"),
    ("saturday", "samstag", "zaterdag", "samedi"),
    ("sunday", "sonntag", "zondag", "dimanche"),
)
_RUNS = {
    r"daily|all( days)?|every ?day": "mon-sun",
    r"week ?days?|work(ing)? ?days?": "mon-fri",
    r"week ?ends?": "sat-sun",
}
_LONGEST_CELL = 100
_CLOCK = re.compile(r"(\d{1,2})(?:[:.,h]?(\d\d)(?::00(?:\.0+)?)?)? ?(?:([ap])\.?m\.?|h|hrs|uhr)?")


def weekday(word: str) -> int | None:
    """Monday is 0. None if the word could be no day, or several."""
    start = word.strip(" .").lower()
    start = start.removesuffix("s") if start.endswith("days") else start
    days = [day for day, names in enumerate(_SPELLINGS) if any(name.startswith(start) for name in names)]
    return days[0] if len(days) == 1 and len(start) >= 2 else None


def read_weekdays(cell: str) -> list[int] | None:
    """Such as `Mon-Fri`, `sat, sun` or `weekdays`. None if it cannot be read."""
    if len(cell) > _LONGEST_CELL:
        return None
    text = " ".join(cell.lower().split())
    for pattern, run in _RUNS.items():
        text = re.sub(rf"\b({pattern})\b", run, text)
    days: set[int] = set()
    for part in re.findall(r"[\w.-]+", re.sub(r" ?[-\u2010-\u2015] ?| (to|through) ", "-", text).replace(" and ", " ")):
        ends = [weekday(word) for word in part.split("-")]
        if len(ends) > 2 or ends[0] is None or ends[-1] is None:
            return None
        days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    return sorted(days) or None


def read_time_of_day(cell: str) -> str | None:
    """As HH:MM. None if it cannot be read."""
    if len(cell) > _LONGEST_CELL:
        return None
    # A spreadsheet keeps a time as a part of a day, or as a time on its first day.
    text = re.sub(r"^(1899-12-3[01]|190[04]-01-01)[t ]", "", " ".join(cell.lower().split()))
    if re.fullmatch(r"0[.,]\d+e0|0[.,]\d{3,}", text):
        minutes = round(float(text.replace(",", ".")) * 24 * 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if re.fullmatch(r"\d{1,4}\.\d{1,2}e0", text):
        # 6.30 or 0630 was typed, and stored as a number.
        text = f"{float(text):.2f}" if float(text) < 25 else f"{float(text):g}"
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute = int(match[1]), int(match[2] or 0)
    if minute > 59 or hour > (12 if match[3] else 23 + (not minute)):
        return None
    return f"{hour % 12 + 12 * (match[3] == 'p') if match[3] else hour:02}:{minute:02}"
