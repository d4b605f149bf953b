"""Checks the address that a webhook is sent to.

An operator's URL must not become a way into the server's own network.
"""

import asyncio
import ipaddress
import socket
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv6Address, IPv6Network

import httpx

from app.core.settings import PREFIX, Network

_NAT64 = IPv6Network("64:ff9b::/96")
_GLOBAL_UNICAST = IPv6Network("2000::/3")


class TargetError(Exception):
    pass


def is_allowed(address: IPv4Address | IPv6Address, networks: Sequence[Network]) -> bool:
    if isinstance(address, IPv6Address):
        carried = IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else None
        address = address.ipv4_mapped or address.sixtofour or carried or address
    is_public = address.is_global and not address.is_multicast and (address.version == 4 or address in _GLOBAL_UNICAST)
    return is_public or any(address in network for network in networks)


def parse(url: str, networks: Sequence[Network]) -> httpx.URL:
    """Refuses all that can be refused without asking DNS."""
    try:
        parsed = httpx.URL(url)
        host = parsed.raw_host.decode("ascii")
    except (httpx.InvalidURL, ValueError) as error:
        raise TargetError(f"is not a URL: {error}") from None
    if parsed.scheme not in ("http", "https") or not host or not 0 < (parsed.port or 1) < 65_536:
        raise TargetError("must be an http or https URL")
    if parsed.userinfo:
        raise TargetError("must not hold a user or a password; the signature shows who is calling")
    if host.rstrip(".").rpartition(".")[2] == "localhost":
        if not any(is_allowed(ipaddress.ip_address(each), networks) for each in ("127.0.0.1", "::1")):
            raise _refusal(host)
    elif (literal := _literal(host)) and not is_allowed(literal, networks):
        raise _refusal(host)
    return parsed


async def resolve(url: httpx.URL, networks: Sequence[Network]) -> list[str]:
    """The addresses to connect to. Using these, and not the name again, leaves DNS no second answer to give."""
    host = url.raw_host.decode("ascii")
    try:
        found = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise TargetError(f"{host} cannot be resolved") from None
    addresses = dict.fromkeys(str(each[4][0]) for each in found)
    if allowed := [each for each in addresses if is_allowed(ipaddress.ip_address(each), networks)]:
        return allowed
    raise _refusal(host)


def _literal(host: str) -> IPv4Address | IPv6Address | None:
    try:
        # This also reads the forms that resolvers take for an address, such as 2130706433 and 0x7f.1.
        return ipaddress.ip_address(host if ":" in host else socket.inet_aton(host))
    except (OSError, ValueError):
        return None


def _refusal(host: str) -> TargetError:
    return TargetError(f"{host} is a private or loopback address; allow its network in {PREFIX}WEBHOOK_NETWORKS")
