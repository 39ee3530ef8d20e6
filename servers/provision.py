"""Makes a new cluster's folders: one for each server, and the clients' profile."""

import secrets
import shutil
import socket
import tempfile
from pathlib import Path
from typing import Any

from slsi.proto import certificates
from slsi.proto.documents import write_file
from slsi.proto.profile import (
    CERTIFICATES_FILE,
    KEY_FILE,
    PROFILE_FILE,
    PROFILE_FOLDER,
    ClientCertificates,
    Endpoint,
    Profile,
)
from slsi.proto.terms import Terms
from slsi.proto.transport import LOOPBACK
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.servers.folder import SeedShare, ServerFolder, ServerSettings

# Below the ports that Linux and macOS lend to outgoing connections, so that a stopped server's
# port is still free when it comes back.
_PORTS = range(20_000, 32_000)


def init_cluster(
    path: Path,
    parameters: Parameters,
    *,
    data_schema: dict[str, Any] | None = None,
    addresses: dict[Role, str | None] | None = None,
    **settings: Any,
) -> None:
    """Make the folders whole or not at all. `settings` go to both servers."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(
            f"{path} is not an empty folder, and new keys would orphan its fingerprints; "
            "choose a new folder"
        )
    try:
        path.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=path, prefix=".init-"))
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    try:
        _fill(draft, parameters, data_schema, addresses or {}, settings)
        for part in draft.iterdir():
            part.rename(path / part.name)
    finally:
        shutil.rmtree(draft)


def _fill(
    path: Path,
    parameters: Parameters,
    data_schema: dict[str, Any] | None,
    addresses: dict[Role, str | None],
    settings: dict[str, Any],
) -> None:
    folders = {role: ServerFolder(path / role) for role in Role}
    commitments = {f"{role}_commitment": make_secrets(folders[role], role) for role in Role}
    terms = Terms(parameters=parameters, **commitments)
    endpoints: dict[str, Endpoint] = {}
    for role in (Role.HELPER, Role.INDEX):
        folder, given = folders[role], addresses.get(role)
        address = checked_address(given) if given else free_address(*endpoints.values())
        ServerSettings(
            role=role,
            listen=address,
            movable=not given,
            terms=terms,
            helper=endpoints.get(Role.HELPER),
            **settings,
        ).write(folder.settings_file)
        endpoints[role] = Endpoint(address=address, authority=folder.read("authority.pem").decode())
    index_key = certificates.public_key(folders[Role.INDEX].read("server.key"))
    pairing = folders[Role.HELPER].authority().issue(Role.INDEX, certificates.INDEX, index_key)
    folders[Role.INDEX].write("index.pem", pairing)
    profile = Profile(terms=terms, data_schema=data_schema, **endpoints)
    _write_client(path, profile, "client", path / PROFILE_FOLDER)


def make_secrets(folder: ServerFolder, role: Role) -> str:
    """Draw one server's seed share and keys from the OS. Returns the share's commitment."""
    folder.path.mkdir(mode=0o700)
    seed = Key.generate()
    SeedShare(share=seed.shares[0].hex()).write(folder.seed_file)
    authority, key = certificates.Authority.create(role), certificates.new_key()
    folder.write("authority.pem", authority.certificate)
    folder.write("authority.key", authority.key)
    folder.write("server.key", key)
    for kind in (certificates.SERVER, certificates.OPERATOR):
        folder.write(f"{kind}.pem", authority.issue(role, kind, certificates.public_key(key)))
    return seed.commitment()


def add_client(cluster: Path, name: str, out: Path) -> None:
    """Write a profile with a new key, certified by both servers under `name`."""
    if out.exists():
        raise InputError(f"{out} already exists; choose a new folder for the profile")
    _write_client(cluster, Profile.read(cluster / PROFILE_FOLDER / PROFILE_FILE), name, out)


def _write_client(cluster: Path, profile: Profile, name: str, out: Path) -> None:
    key = certificates.new_key()
    issued = {
        role.value: ServerFolder(cluster / role)
        .authority()
        .issue(name, certificates.CLIENT, certificates.public_key(key))
        .decode()
        for role in Role
    }
    out.mkdir(mode=0o700, parents=True)
    write_file(out / KEY_FILE, key)
    ClientCertificates(**issued).write(out / CERTIFICATES_FILE)
    profile.write(out / PROFILE_FILE)


def checked_address(address: str) -> str:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 1 << 16:
        raise InputError(f"an address is HOST:PORT, such as {LOOPBACK}:7001, not {address!r}")
    return address


def is_free(address: str) -> bool:
    host, _, port = address.rpartition(":")
    try:
        socket.create_server((host, int(port))).close()
    except OSError:
        return False
    return True


def free_address(*avoid: Endpoint) -> str:
    for _ in range(1000):
        address = f"{LOOPBACK}:{secrets.choice(_PORTS)}"
        if all(address != endpoint.address for endpoint in avoid) and is_free(address):
            return address
    raise InputError(f"no port of {LOOPBACK} is free; name the servers' addresses yourself")
