"""Certificates with roles.

Each server is its own authority and accepts only the certificates that it issued, so neither
operator can make a credential that the other server accepts. A client has one key and a
certificate from each. The name is the subject's CN and the role its OU. Only a server's own
certificate may serve TLS, so no caller can pose as a server.
"""

import datetime
import hashlib
import re
from dataclasses import dataclass, field
from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from slsi.protocol.errors import ClusterError, InputError

CLIENT, INDEX, OPERATOR, SERVER = "client", "index", "operator", "server"
CERTIFICATE_DAYS = 825
_AUTHORITY_DAYS = 30 * 365
_CLOCK_SKEW = datetime.timedelta(hours=1)
_PEM = serialization.Encoding.PEM
_KEY_INFO = serialization.PublicFormat.SubjectPublicKeyInfo
_UNREADABLE = (ValueError, TypeError, LookupError, UnsupportedAlgorithm, x509.InvalidVersion)


@dataclass(frozen=True)
class Holder:
    """Whom a certificate names."""

    name: str
    role: str
    expires: datetime.datetime
    public_key: bytes
    starts: datetime.datetime

    @property
    def key_id(self) -> str:
        return key_id(self.public_key)

    @property
    def days_left(self) -> float:
        return (self.expires - datetime.datetime.now(datetime.UTC)) / datetime.timedelta(days=1)

    def check(self, what: str) -> None:
        if self.days_left <= 0:
            raise ClusterError(
                f"{what} expired on {self.expires:%Y-%m-%d}; renew it with `slsi cluster renew`"
            )
        self.check_started(what)

    def check_started(self, what: str) -> None:
        if (now := datetime.datetime.now(datetime.UTC)) < self.starts:
            raise ClusterError(
                f"{what} is not valid until {self.starts:%Y-%m-%d %H:%M} UTC, and this host's "
                f"clock says {now:%Y-%m-%d %H:%M}: it is slow, or the issuing host's clock was "
                "fast; set the clocks right, or wait until then"
            )


@dataclass(frozen=True)
class Credentials:
    """One end of a TLS connection, in PEM: whom to trust, and who we are."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    def check(self, what: str) -> None:
        """TLS libraries report an unfit certificate as a bare failure, so look first."""
        try:
            authority = holder(self.authority)
            named, own = holder(self.certificate), public_key(self.key)
        except InputError as error:
            raise InputError(f"cannot use {what}: {error}") from None
        if named.public_key != own:
            raise InputError(f"{what} is for another private key; restore the two from one copy")
        named.check(what)
        authority.check_started(f"the authority behind {what}")


def tls_name(server: str) -> str:
    """Callers check this name and not the address, so a server can move."""
    return f"{server}.slsi.invalid"


def new_key() -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def public_key(key: bytes) -> bytes:
    return _private(key).public_key().public_bytes(_PEM, _KEY_INFO)


def key_id(public: bytes) -> str:
    """Names a public key, and so stays the same when its certificate is renewed."""
    return hashlib.sha256(public).hexdigest()


@lru_cache(maxsize=4096)
def holder(certificate: bytes) -> Holder:
    try:
        parsed = x509.load_pem_x509_certificate(certificate)
        name, role = (
            str(parsed.subject.get_attributes_for_oid(oid)[0].value)
            for oid in (NameOID.COMMON_NAME, NameOID.ORGANIZATIONAL_UNIT_NAME)
        )
        key = parsed.public_key().public_bytes(_PEM, _KEY_INFO)
        return Holder(name, role, parsed.not_valid_after_utc, key, parsed.not_valid_before_utc)
    except _UNREADABLE:
        raise InputError(
            "a certificate is damaged, or slsi did not issue it; restore it from a copy"
        ) from None


def is_issued_by(certificate: bytes, authority: bytes) -> bool:
    """Whether the authority signed it, be it expired or not."""
    try:
        issuer = x509.load_pem_x509_certificate(authority)
        x509.load_pem_x509_certificate(certificate).verify_directly_issued_by(issuer)
    except (InvalidSignature, *_UNREADABLE):
        return False
    return True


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
        if holder(self.certificate).public_key != public_key(self.key):
            raise InputError("an authority's key and certificate do not match; restore the two")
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


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,47}", name):
        raise InputError(
            f"a name has 1 to 48 letters, digits, '-' and '_'; {name!r:.60} does not do"
        )


def _subject(name: str, role: str) -> x509.Name:
    check_name(name)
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
    except _UNREADABLE:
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
    except _UNREADABLE:
        parsed = None
    if not isinstance(parsed, ec.EllipticCurvePrivateKey):
        raise InputError("a private key is damaged; restore it from a copy")
    return parsed
