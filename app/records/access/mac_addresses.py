"""A car's MAC address as a tag, which is how Autocharge knows a car. Chargers spell it in several ways."""

import re

KIND = "MacAddress"

_MAC = re.compile(r"(?:vid:)?([0-9a-f]{12}|[0-9a-f]{2}(?:[:-][0-9a-f]{2}){5})")


def spellings(id_tag: str) -> list[str]:
    """In lower case. There are none if the tag cannot be a MAC address."""
    if not (match := _MAC.fullmatch(id_tag.lower())):
        return []
    pairs = re.findall("[0-9a-f]{2}", match[1])
    return [prefix + between.join(pairs) for prefix in ("", "vid:") for between in ("", ":", "-")]


def is_plainly_one(id_tag: str) -> bool:
    """Twelve bare digits could be a card's number too."""
    return bool(spellings(id_tag)) and not id_tag.isalnum()
