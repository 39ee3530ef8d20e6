"""What an operator does with certificates: issue a client's, revoke it, renew them all."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from slsi.proto.documents import read_file
from slsi.proto.identity import certificates
from slsi.proto.identity.certificates import CERTIFICATE_DAYS, Holder
from slsi.proto.identity.grants import Grant, Request
from slsi.proto.identity.profile import (
    CERTIFICATES_FILE,
    KEY_FILE,
    PROFILE_FILE,
    PROFILE_FOLDER,
    ClientCertificates,
    Profile,
    profile_folder,
)
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.servers.operating import hosts, provision
from slsi.servers.runtime.folder import ServerFolder, server_folders
from slsi.servers.runtime.register import FIRST_CLIENT, Register, certify, forget_keys, revoke


def issue_profile(
    cluster: Path, name: str, out: Path, days: float = CERTIFICATE_DAYS, shared: bool = False
) -> None:
    """A whole profile, from a folder that holds both servers."""
    for folder in _both(cluster, "give the client's --request").values():
        _check_name_is_free(folder, name, None, shared)
    provision.add_client(cluster, name, out, days)


def issue_grant(
    folder: ServerFolder, request: Request, days: float = CERTIFICATE_DAYS, shared: bool = False
) -> Grant:
    """One server's answer to a request. Answering the same request again renews it."""
    role, profile, public = folder.settings().role, folder.profile(), request.public_key.encode()
    _check_name_is_free(folder, request.name, certificates.key_id(public), shared)
    certificate = certify(folder, request.name, public, days)
    return Grant(role=role, certificate=certificate.decode(), profile=profile)


def revoke_client(path: Path, name: str, unknown_too: bool = False) -> list[Role]:
    """Shut a client out of the servers in `path`, from their next call on."""
    folders = server_folders(path)
    known = {name for folder in folders.values() for name in Register.of(folder).clients}
    if name not in known and not unknown_too:
        raise InputError(
            f"no client {name!r:.60} is registered in {path}; see `slsi cluster clients`, or give "
            "--force to revoke the name all the same"
        )
    for folder in folders.values():
        revoke(folder, name)
    return list(folders)


def renew(path: Path, days: float = CERTIFICATE_DAYS, clients: Sequence[Path] = ()) -> None:
    """New certificates for the same keys, in the servers' folders and in these profiles.

    A cluster folder's own profile is renewed too, unless its client was revoked.
    """
    folders = server_folders(path)
    profiles = [profile_folder(client) for client in clients]
    if profiles:
        _both(path, "answer the client's request again with `slsi cluster issue`")
    for profile in profiles:
        if not _in_good_standing(folders, profile):
            raise InputError(
                f"the certificate in {profile} was revoked, or is not from this cluster's present "
                "authorities; make a new profile with `slsi cluster issue`"
            )
    _certify_servers(folders, days)
    own = path / PROFILE_FOLDER
    if len(folders) == len(Role) and (own / KEY_FILE).exists() and _in_good_standing(folders, own):
        profiles.append(own)
    for profile in profiles:
        name, key = _holders(profile)[Role.INDEX].name, read_file(profile / KEY_FILE)
        provision.write_client(path, Profile.read(own / PROFILE_FILE), name, profile, days, key)


def replace_keys(path: Path, days: float = CERTIFICATE_DAYS) -> None:
    """New authorities and keys, for ones that leaked or were lost. Seed shares and records stay."""
    folders = server_folders(path)
    if not all(folder.on_own_host for folder in folders.values()):
        _both(path, "name the cluster's folder, because the other server must learn the new keys")
    with ExitStack() as locks:
        for folder in folders.values():
            locks.enter_context(folder.claimed())
            folder.profile()  # find out that it is missing before any key is gone
        for role, folder in folders.items():
            provision.make_keys(folder, role)
            forget_keys(folder)
        _certify_servers(folders, days)
        if len(folders) == len(Role):
            _publish_authorities(path, folders)
            write_own_profile(path, days)


def write_own_profile(cluster: Path, days: float = CERTIFICATE_DAYS) -> None:
    """Give a cluster folder's own profile a new key, unless its client was revoked."""
    own, folders = cluster / PROFILE_FOLDER, server_folders(cluster).values()
    if not any(Register.of(folder).entry(FIRST_CLIENT).shut_out for folder in folders):
        provision.write_client(cluster, Profile.read(own / PROFILE_FILE), FIRST_CLIENT, own, days)


def _certify_servers(folders: dict[Role, ServerFolder], days: float) -> None:
    for role, folder in folders.items():
        provision.certify_server(folder, role, days)
        if folder.on_own_host:
            hosts.refresh_card(folder, days)
    if len(folders) == len(Role):
        provision.certify_pairing(folders, days)


def _publish_authorities(path: Path, folders: dict[Role, ServerFolder]) -> None:
    file = path / PROFILE_FOLDER / PROFILE_FILE
    profile = Profile.read(file)
    for role, folder in folders.items():
        endpoint = getattr(profile, role).replace(authority=folder.read("authority.pem").decode())
        profile = profile.replace(**{role.value: endpoint})
    profile.write(file)
    folders[Role.INDEX].change_settings(helper=profile.helper)


def _both(path: Path, cure: str) -> dict[Role, ServerFolder]:
    if len(folders := server_folders(path)) < len(Role):
        raise InputError(f"{path} holds one of the two servers; {cure}")
    return folders


def _check_name_is_free(folder: ServerFolder, name: str, key: str | None, shared: bool) -> None:
    keys = Register.of(folder).entry(name).live_keys
    if keys and key not in keys and not shared:
        raise InputError(
            f"the name {name!r} is taken, and whoever has it owns its records; choose another, "
            "revoke it first, or give --share-name"
        )


def _holders(profile: Path) -> dict[Role, Holder]:
    issued = ClientCertificates.read(profile / CERTIFICATES_FILE)
    return {role: certificates.holder(getattr(issued, role).encode()) for role in Role}


def _in_good_standing(folders: dict[Role, ServerFolder], profile: Path) -> bool:
    """Whether both servers gave this key its name, and have not revoked it."""
    issued, holders = ClientCertificates.read(profile / CERTIFICATES_FILE), _holders(profile)
    own = holders[Role.INDEX].name, certificates.public_key(read_file(profile / KEY_FILE))
    return all(
        certificates.is_issued_by(getattr(issued, role).encode(), folder.read("authority.pem"))
        and (holders[role].name, holders[role].public_key) == own
        and holders[role].role == certificates.CLIENT
        and Register.of(folder).admits(holders[role])
        for role, folder in folders.items()
    )
