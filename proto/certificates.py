"""Certificates with roles.

Each server is its own authority and accepts only the certificates that it issued, so neither
operator can make a credential that the other server accepts. A client has one key and a
certificate from each. The name is the subject's CN and the role its OU. Only a server's own
certificate may serve TLS, so no caller can pose as a server.
"""

import datetime
import re
from dataclasses import dataclass, field
from functools import lru_cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from slsi.protocol.errors import ClusterError, InputError

CLIENT, INDEX, OPERATOR, SERVER = "client", "index", "operator", "server"
CERTIFICATE_DAYS = 825
_AUTHORITY_DAYS = 30 * 365
_CLOCK_SKEW = datetime.timedelta(hours=1)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Holder:
    """Whom a certificate names."""

    name: str
    role: str
    serial: int
    expires: datetime.datetime


@dataclass(frozen=True)
class Credentials:
    """One end of a TLS connection, in PEM: whom to trust, and who we are."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    def check(self, what: str) -> None:
        """TLS libraries report an expired certificate as a bare failure, so look first."""
        expires = holder(self.certificate).expires
        if expires <= datetime.datetime.now(datetime.UTC):
            raise ClusterError(
                f"{what} expired on {expires:%Y-%m-%d}; renew it with `slsi cluster renew`"
            )


def tls_name(server: str) -> str:
    """Callers check this name and not the address, so a server can move."""
    return f"{server}.slsi.invalid"


def new_key() -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def public_key(key: bytes) -> bytes:
    info = serialization.PublicFormat.SubjectPublicKeyInfo
    return _private(key).public_key().public_bytes(_PEM, info)


@lru_cache(maxsize=4096)
def holder(certificate: bytes) -> Holder:
    try:
        parsed = x509.load_pem_x509_certificate(certificate)
        name, role = (
            str(parsed.subject.get_attributes_for_oid(oid)[0].value)
            for oid in (NameOID.COMMON_NAME, NameOID.ORGANIZATIONAL_UNIT_NAME)
        )
    except (ValueError, IndexError):
        raise InputError("a certificate is damaged, or slsi did not issue it") from None
    return Holder(name, role, parsed.serial_number, parsed.not_valid_after_utc)


@dataclass(frozen=True)
class Authority:
    certificate: bytes
    key: bytes = field(repr=False)

    @classmethod
    def create(cls, server: str) -> "Authority":
        key, subject = new_key(), _subject(server, "authority")
        draft = _draft(subject, subject, public_key(key), _AUTHORITY_DAYS)
        draft = draft.add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        return cls(draft.sign(_private(key), hashes.SHA256()).public_bytes(_PEM), key)

    def issue(self, name: str, role: str, public: bytes, days: float = CERTIFICATE_DAYS) -> bytes:
        issuer = x509.load_pem_x509_certificate(self.certificate).subject
        serves = role == SERVER
        usage = ExtendedKeyUsageOID.SERVER_AUTH if serves else ExtendedKeyUsageOID.CLIENT_AUTH
        draft = (
            _draft(_subject(name, role), issuer, public, days)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage([usage]), critical=True)
        )
        if serves:
            names = x509.SubjectAlternativeName([x509.DNSName(tls_name(name))])
            draft = draft.add_extension(names, critical=False)
        return draft.sign(_private(self.key), hashes.SHA256()).public_bytes(_PEM)


def _subject(name: str, role: str) -> x509.Name:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,47}", name):
        raise InputError(f"a name has 1 to 48 letters, digits, '-' and '_'; {name!r} does not do")
    return x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, role),
            x509.NameAttribute(NameOID.COMMON_NAME, name),
        ]
    )


def _draft(
    subject: x509.Name, issuer: x509.Name, public: bytes, days: float
) -> x509.CertificateBuilder:
    try:
        key = serialization.load_pem_public_key(public)
    except ValueError:
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise InputError("a public key is damaged, or is not an elliptic-curve key")
    now = datetime.datetime.now(datetime.UTC)
    end = now + datetime.timedelta(days=days)
    return x509.CertificateBuilder(
        issuer, subject, key, x509.random_serial_number(), min(now, end) - _CLOCK_SKEW, end
    )


def _private(key: bytes) -> ec.EllipticCurvePrivateKey:
    try:
        parsed = serialization.load_pem_private_key(key, password=None)
    except (ValueError, TypeError):
        parsed = None
    if not isinstance(parsed, ec.EllipticCurvePrivateKey):
        raise InputError("a private key is damaged; restore it from a copy")
    return parsed
