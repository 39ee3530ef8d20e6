"""The profile folder: all that a client needs, and nothing that a server keeps secret.

profile.json   the terms, each server's address and authority, and the data schema
client.json    this client's certificate from each server
client.key     this client's private key
"""

from pathlib import Path
from typing import Any, ClassVar

from slsi.proto.documents import Document, read_file
from slsi.proto.identity.certificates import Credentials
from slsi.proto.identity.terms import Terms
from slsi.protocol.errors import InputError
from slsi.protocol.model import Model

PROFILE_FOLDER = "profile"
PROFILE_FILE, CERTIFICATES_FILE, KEY_FILE = "profile.json", "client.json", "client.key"


class Endpoint(Model):
    address: str
    authority: str


class Profile(Document):
    FORMAT: ClassVar[str] = "slsi profile"

    terms: Terms
    index: Endpoint
    helper: Endpoint
    data_schema: dict[str, Any] | None = None
    """How files become records. The reader owns this format."""


class ClientCertificates(Document):
    FORMAT: ClassVar[str] = "slsi client"

    index: str
    helper: str


def profile_folder(path: Path) -> Path:
    """The profile, given itself, its profile.json or the cluster folder around it."""
    for folder in (path.parent if path.name == PROFILE_FILE else path, path / PROFILE_FOLDER):
        if (folder / PROFILE_FILE).is_file():
            return folder
    raise InputError(
        f"{path} is neither a cluster folder nor a profile; make one with `slsi cluster init`"
    )


def client_credentials(folder: Path, profile: Profile, server: str) -> Credentials:
    certificate = getattr(ClientCertificates.read(folder / CERTIFICATES_FILE), server)
    authority = getattr(profile, server).authority
    return Credentials(authority.encode(), certificate.encode(), read_file(folder / KEY_FILE))
