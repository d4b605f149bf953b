"""Sends a request to every route in the OpenAPI document, so that a new route is tried without being listed here."""

import itertools
import re

API = "/api/v1"


async def routes(client):
    """Each as its method, its path and its description. Those that delete come last."""
    paths = (await client.get(f"{client.server.url}/openapi.json")).json()["paths"]
    found = [(method.upper(), path, route) for path, methods in paths.items() for method, route in methods.items()]
    return sorted(found, key=lambda each: (each[0] != "GET", each[0] == "DELETE", -len(each[1])))


def urls(path, route, values):
    """With each of the `values` of its path's parameters, and of each query parameter in turn. They are by name."""
    names = re.findall(r"\{(\w+)\}", path)
    filters = [each["name"] for each in route.get("parameters", ()) if each["in"] == "query"]
    queries = [{}, *({name: value} for name in filters for value in values.get(name, ()))]
    for chosen in itertools.product(*(values.get(name, [1]) for name in names)):
        yield from ((path.format(**dict(zip(names, chosen, strict=True))), query) for query in queries)


async def said(client, method, path, query, body=None):
    """The status, and all the text of the reply. A stream is read to the end of the first events that it sends."""
    url, headers = client.server.url + path, {"Last-Event-ID": "0"}
    async with client.stream(method, url, params=query, json=body, headers=headers) as response:
        text, is_endless = str(response.headers), "event-stream" in response.headers.get("content-type", "")
        async for part in response.aiter_text():
            text += part
            if is_endless and ("data:" in text or "\n:\n" in text) and text.endswith("\n\n"):
                break
        return response.status_code, text


async def read_everything(client, values):
    """By URL, what every route that reads has to say."""
    asked = [each for method, *route in await routes(client) if method == "GET" for each in urls(*route, values)]
    replies = {}
    for path, query in asked:
        status, replies[f"{path} {query}"] = await said(client, "GET", path, query)
        assert status < 500, (path, query)
    return replies
