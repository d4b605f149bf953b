"""Reads all that an installation's API has to say, and finds what a later reading lacks."""

import re

API = "/api/v1"

NOT_STORED = {"/healthz", "/readyz", "/metrics", f"{API}/events/stream", f"{API}/sites/{{site}}/behaviour"}
"""These tell of the process, never end, or fit a model afresh."""

_LISTED_IN = {
    "/chargers/{charger}/connectors/{connector}": ("/chargers/{charger}", "connectors", "id"),
    "/tokens/{id_tag}": ("/tokens", "items", "id_tag"),
}
"""Where the values of a path's last parameter are, if they are not the ids of the list just above it."""


async def read_all(api):
    """By route and then by URL, every reply that the version's own OpenAPI document leads to."""
    routes = (await api.get(f"{api.server.url}/openapi.json")).json()["paths"]
    said = {}
    for route in sorted(routes.keys() - NOT_STORED):
        if "get" in routes[route]:
            route = route.removeprefix(API)
            replies = {url: await read(api, url) for url in await _urls(api, route)}
            said[route] = {url: reply for url, reply in replies.items() if reply is not None}
    return said


async def _urls(api, route):
    last = re.fullmatch(r"(.*)/\{\w+\}([^{]*)", route)
    if last is None:
        return [route]
    above, rest = last.groups()
    listing, field, key = _LISTED_IN.get(route.removesuffix(rest), (above, "items", "id"))
    urls = []
    for url in await _urls(api, listing):
        folder = url + above.removeprefix(listing)
        urls += [f"{folder}/{each[key]}{rest}" for each in (await read(api, url))[field]]
    return urls


async def read(api, url):
    """All the pages of a list. None if there is no such thing, as a site may have no tariff."""
    response = await api.get(url)
    if response.status_code in (404, 409):
        return None
    assert response.status_code == 200, (url, response.text)
    if "json" not in response.headers["content-type"]:
        return response.text
    reply = page = response.json()
    while isinstance(page, dict) and page.get("next"):
        page = await api.ok("GET", url, params={"cursor": page["next"]})
        reply["items"] += page["items"]
    return reply


def differences(old, new, where=""):
    """Each place where `new` does not say what `old` said. It may have more fields, and a list more things with ids."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            if name in new:
                yield from differences(value, new[name], f"{where}.{name}")
            else:
                yield f"{where}.{name}", value, "nothing"
    elif isinstance(old, list) and isinstance(new, list) and _have_ids(old + new):
        yield from differences(*({each["id"]: each for each in listed} for listed in (old, new)), where)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        yield from differences(dict(enumerate(old)), dict(enumerate(new)), where)
    elif old != new:
        yield where, old, new


def _have_ids(things):
    return all(isinstance(each, dict) and "id" in each for each in things)
