"""How a client joins servers on other hosts without its private key leaving its own.

The client sends each operator its request. Each answers with a grant, and the two grants make the
profile. Both files are public.
"""

from pathlib import Path
from typing import ClassVar

from slsi.proto.documents import Document, is_vacant, make_private_folder, read_file, write_file
from slsi.proto.identity import certificates
from slsi.proto.identity.profile import (
    CERTIFICATES_FILE,
    KEY_FILE,
    PROFILE_FILE,
    ClientCertificates,
    Profile,
)
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError

REQUEST_FILE = "request.json"


class Request(Document):
    FORMAT: ClassVar[str] = "slsi request"

    name: str
    public_key: str


class Grant(Document):
    FORMAT: ClassVar[str] = "slsi grant"

    role: Role
    certificate: str
    profile: Profile


def make_request(folder: Path, name: str) -> Path:
    """Start a profile with a new key. A profile that has a key keeps it, for a renewal."""
    certificates.check_name(name)
    if not (folder / KEY_FILE).is_file():
        if not is_vacant(folder):
            raise InputError(f"{folder} is neither empty nor a profile; choose a new folder")
        make_private_folder(folder)
        write_file(folder / KEY_FILE, certificates.new_key())
    public = certificates.public_key(read_file(folder / KEY_FILE))
    Request(name=name, public_key=public.decode()).write(folder / REQUEST_FILE)
    return folder / REQUEST_FILE


def accept_grants(folder: Path, grants: list[Grant]) -> Profile:
    """Finish the profile, if both operators describe one cluster: neither is taken at its word."""
    if not (folder / KEY_FILE).is_file():
        raise InputError(f"{folder} has no key; name the folder that `slsi cluster request` made")
    if sorted(grant.role for grant in grants) != sorted(Role):
        raise InputError("give two grants: one from the index server and one from the helper")
    index, helper = sorted(grants, key=lambda grant: grant.role is Role.HELPER)
    profile = index.profile.replace(helper=helper.profile.helper)
    if len({_essentials(grant.profile) for grant in grants}) > 1:
        raise InputError(
            "the two grants describe different clusters; have the operators exchange their cards "
            "again (`slsi cluster join`), and ask for new grants"
        )
    public, names = certificates.public_key(read_file(folder / KEY_FILE)), set()
    for grant in grants:
        certificate, authority = grant.certificate.encode(), getattr(profile, grant.role).authority
        named = certificates.holder(certificate)
        names.add(named.name)
        if named.public_key != public:
            raise InputError(
                f"the {grant.role} server's grant is for another key; send its operator "
                f"{folder / REQUEST_FILE}"
            )
        if not certificates.is_issued_by(certificate, authority.encode()):
            raise InputError(f"the {grant.role} server's grant is damaged; ask for it again")
    if len(names) > 1:
        raise InputError("the two grants name different clients; send both operators one request")
    issued = ClientCertificates(index=index.certificate, helper=helper.certificate)
    issued.write(folder / CERTIFICATES_FILE)
    profile.write(folder / PROFILE_FILE)
    return profile


def _essentials(profile: Profile) -> str:
    """All but the addresses, which each operator knows best for their own server."""
    return profile.model_dump_json(exclude={role.value: {"address"} for role in Role})
