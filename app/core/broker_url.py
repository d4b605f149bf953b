"""Reads the TLS options of the broker's URL once, since Celery and the Redis client each read them in their own way."""

import ssl
from typing import Any
from urllib.parse import parse_qsl, urlencode

from app.core.errors import StartupError

_TRUST = ("ssl_ca_certs", "ssl_ca_path", "ssl_ca_data")
_IDENTITY = ("ssl_certfile", "ssl_keyfile", "ssl_password")
_OPTIONS = (*_TRUST, *_IDENTITY, "ssl_ciphers", "ssl_min_version")
_CHECKS = {"ssl_cert_reqs": ("required", "cert_required"), "ssl_check_hostname": ("true", "yes", "1")}

HOW_TO_TRUST = "to trust a private CA, add ?ssl_ca_certs=/path/to/ca.pem"


def split_tls(url: str) -> tuple[str, dict[str, Any]]:
    """The URL without its TLS options, and those as arguments of a Redis connection.

    With rediss:// they always check the server's certificate and name. Left to itself, Celery checks neither.
    """
    try:
        return _split(url)
    except ValueError as error:
        raise StartupError(f"CHARGELOOM_REDIS_URL: {error}") from None


def _split(url: str) -> tuple[str, dict[str, Any]]:
    address, _, query = url.partition("?")
    pairs = parse_qsl(query)
    options: dict[str, Any] = {name: value for name, value in pairs if name.startswith("ssl_")}
    if not url.startswith("rediss://"):
        if options:
            raise ValueError(f"{next(iter(options))} needs a URL that starts with rediss://")
        return url, {}
    for name, value in options.items():
        if name in _CHECKS and value.lower() not in _CHECKS[name]:
            raise ValueError(f"the broker's certificate is always checked, so leave out {name}; {HOW_TO_TRUST}")
        if name not in (*_OPTIONS, *_CHECKS):
            raise ValueError(f"there is no option {name}; choose from {', '.join(_OPTIONS)}")
    if "ssl_min_version" in options:
        if options["ssl_min_version"] not in ("771", "772"):
            raise ValueError("ssl_min_version must be 771 for TLS 1.2, or 772 for TLS 1.3")
        options["ssl_min_version"] = ssl.TLSVersion(int(options["ssl_min_version"]))
    _try_loading(options)
    rest = urlencode([(name, value) for name, value in pairs if name not in options])
    checks = {"ssl_cert_reqs": ssl.CERT_REQUIRED, "ssl_check_hostname": True}
    return f"{address}?{rest}" if rest else address, options | checks


def _try_loading(options: dict[str, Any]) -> None:
    """Or a file that is missing would look like a broker that is away."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if named := [name for name in _TRUST if name in options]:
        try:
            context.load_verify_locations(*map(options.get, _TRUST))
        except OSError as error:
            raise ValueError(f"{' or '.join(named)} gives no certificate in PEM form ({error.strerror})") from None
    if any(name in options for name in _IDENTITY):
        try:
            # With no password at all, OpenSSL would ask the terminal for one.
            password = options.get("ssl_password", "")
            context.load_cert_chain(options.get("ssl_certfile", ""), options.get("ssl_keyfile"), password)
        except OSError as error:
            raise ValueError(f"ssl_certfile and ssl_keyfile give no certificate and key ({error.strerror})") from None
