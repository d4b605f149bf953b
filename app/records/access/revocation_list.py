"""The lists of revoked certificates that the chargers' CAs publish, read from a file whenever it changes."""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509

from app.core.errors import StartupError
from app.core.settings import PREFIX, Settings
from app.records.access import certificates
from app.records.access.certificates import Identity

log = logging.getLogger(__name__)

_SETTING = f"{PREFIX}TLS_CLIENT_CRL"
_PEM_START = b"-----BEGIN X509 CRL-----"


class RevocationList:
    """A list that is out of date, or a file that has gone bad, locks nobody out: the last good one stays in force."""

    def __init__(self, path: Path | None = None, authorities: Sequence[x509.Certificate] = ()) -> None:
        self._path, self._authorities = path, authorities
        self._version: object = None
        self._revoked: set[tuple[str, str]] = set()
        self._revoked_issuers: set[str] = set()
        self._due_at: datetime | None = None
        if path is not None:
            self._version = _version_of(path)
            self._read(path)

    @classmethod
    def of(cls, settings: Settings) -> "RevocationList":
        return cls(settings.tls_client_crl, certificates.authorities(settings.tls_client_ca))

    @property
    def is_used(self) -> bool:
        return self._path is not None

    def revokes(self, issuer: str | None, serial: str) -> bool:
        """A certificate goes with the CA that issued it."""
        return (issuer, serial) in self._revoked or issuer in self._revoked_issuers

    def refresh(self) -> None:
        if self._path is not None and (version := _version_of(self._path)) != self._version:
            self._version = version
            try:
                self._read(self._path)
            except StartupError as error:
                log.warning("%s; the list that was read before stays in force", error)
        if self._due_at is not None and self._due_at < datetime.now(UTC):
            log.warning("%s: a newer list was due on %s; fetch it from the CA", _SETTING, self._due_at.date())
            self._due_at = None

    def _read(self, path: Path) -> None:
        try:
            lists = _parse(path.read_bytes())
            revoked = {
                (each.issuer.rfc4514_string(), certificates.serial_text(entry.serial_number))
                for each in lists
                for entry in each
            }
        except (OSError, ValueError, x509.InvalidVersion):
            raise StartupError(f"{_SETTING}: {path} does not hold revocation lists in PEM or DER") from None
        for each in lists:
            if not any(_has_signed(authority, each) for authority in self._authorities):
                issuer = each.issuer.rfc4514_string()
                raise StartupError(f"{_SETTING}: the list of {issuer!r} is not signed by a CA in {PREFIX}TLS_CLIENT_CA")
        self._revoked, self._revoked_issuers = revoked, _revoked_issuers(self._authorities, revoked)
        self._due_at = min(filter(None, (each.next_update_utc for each in lists)), default=None)


def _version_of(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _parse(data: bytes) -> list[x509.CertificateRevocationList]:
    _, *blocks = data.split(_PEM_START)
    return [x509.load_pem_x509_crl(_PEM_START + block) for block in blocks] or [x509.load_der_x509_crl(data)]


def _has_signed(authority: x509.Certificate, listed: x509.CertificateRevocationList) -> bool:
    return authority.subject == listed.issuer and listed.is_signature_valid(authority.public_key())  # type: ignore[arg-type]


def _revoked_issuers(authorities: Sequence[x509.Certificate], revoked: set[tuple[str, str]]) -> set[str]:
    """The names of the CAs that are revoked, and of those below them."""
    names: set[str] = set()
    named = [(each.subject.rfc4514_string(), Identity.of(each)) for each in authorities]
    while more := {name for name, own in named if (own.issuer, own.serial) in revoked or own.issuer in names} - names:
        names |= more
    return names
