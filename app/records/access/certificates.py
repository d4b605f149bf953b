"""TLS: the server's own certificate, and the certificates that chargers prove themselves with."""

import ssl
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from app.core.errors import StartupError
from app.core.settings import PREFIX, Settings

# The last two have no forward secrecy, but OCPP requires them of a central system, and some chargers have no other.
_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:AES256-GCM-SHA384:AES128-GCM-SHA256"


@dataclass(frozen=True)
class Identity:
    """What a certificate is revoked by. A fingerprint would not do: one ECDSA signature has two valid forms."""

    issuer: str
    serial: str
    expires_at: datetime

    @classmethod
    def of(cls, certificate: x509.Certificate) -> "Identity":
        issuer = certificate.issuer.rfc4514_string()
        return cls(issuer, serial_text(certificate.serial_number), certificate.not_valid_after_utc)


def identity(der: bytes) -> Identity:
    return Identity.of(x509.load_der_x509_certificate(der))


def serial_text(number: int) -> str:
    """In whole bytes of hex, as OpenSSL prints it."""
    digits = f"{abs(number):X}"
    return digits.zfill(len(digits) + len(digits) % 2)


def server_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(_CIPHERS)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise StartupError(
            f"{PREFIX}TLS_CERT and {PREFIX}TLS_KEY must be a PEM certificate and its unencrypted key ({error})"
        ) from None
    if authorities(settings.tls_client_ca):
        # Browsers, API clients and chargers with a password use the same port, so a certificate is only asked for.
        context.verify_mode = ssl.CERT_OPTIONAL
        context.load_verify_locations(settings.tls_client_ca)
    return context


def authorities(path: Path | None) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(path.read_bytes()) if path else []
    except (OSError, ValueError):
        raise StartupError(f"{PREFIX}TLS_CLIENT_CA: {path} does not hold PEM certificates") from None


def fault(der: bytes | None, charger_id: str, trusted: Sequence[x509.Certificate], *, verified: bool) -> str | None:
    """Why a certificate does not prove this identity. One from a proxy has not been `verified` against our own CAs."""
    if not trusted:
        return f"{PREFIX}TLS_CLIENT_CA is not set"
    if not der:
        return "it presented no client certificate"
    try:
        certificate = x509.load_der_x509_certificate(der)
        names = [each.value for each in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)]
        usages = [each.value for each in certificate.extensions if isinstance(each.value, x509.ExtendedKeyUsage)]
    except (ValueError, x509.InvalidVersion, x509.DuplicateExtension):
        return "its certificate cannot be read"
    if not verified and not any(_issued(certificate, authority) for authority in trusted):
        return "its certificate is not from a trusted CA"
    if not _is_current(certificate):
        return "its certificate has expired, or is not valid yet"
    if any(ExtendedKeyUsageOID.CLIENT_AUTH not in usage for usage in usages):
        return "its certificate is not for client authentication"
    return None if names == [charger_id] else f"its certificate is for {names[0] if names else ''!r}"


def _is_current(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _issued(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    with suppress(ValueError, TypeError, InvalidSignature):
        certificate.verify_directly_issued_by(authority)
        return _is_current(authority)
    return False
