"""Makes a new cluster's folders: one for each server, and the clients' profile."""

import secrets
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from slsi.proto.documents import is_vacant, make_private_folder, write_file
from slsi.proto.identity import certificates
from slsi.proto.identity.certificates import CERTIFICATE_DAYS
from slsi.proto.identity.profile import (
    CERTIFICATES_FILE,
    KEY_FILE,
    PROFILE_FILE,
    PROFILE_FOLDER,
    ClientCertificates,
    Endpoint,
    Profile,
)
from slsi.proto.identity.terms import Terms
from slsi.proto.wire.transport import LOOPBACK
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.servers.operating.scratch import Scratch, sweep
from slsi.servers.runtime.folder import SeedShare, ServerFolder, ServerSettings
from slsi.servers.runtime.register import FIRST_CLIENT, Register, certify
from slsi.servers.runtime.system import need_posix
from slsi.servers.workers.schedulers import check_distinct, check_use

# Below the ports that Linux and macOS lend to outgoing connections, so that a stopped server's
# port is still free when it comes back.
_PORTS = range(20_000, 32_000)


def init_cluster(
    path: Path,
    parameters: Parameters,
    *,
    data_schema: dict[str, Any] | None = None,
    addresses: dict[Role, str | None] | None = None,
    workers: Sequence[str] | None = None,
    **settings: Any,
) -> None:
    """Make the folders whole or not at all. `settings` go to both servers.

    `workers` are two Dask schedulers: the index server's, and the helper's.
    """
    need_posix()
    if parameters.sealed:
        _refuse_tables(settings)
    if parameters.tables and settings.get("scheduler"):
        raise InputError("--scheduler is for the LSH tables of fingerprints; drop it, or --tables")
    if workers:
        _check_workers(workers, parameters, settings)
    with drafting(path) as draft:
        _fill(draft, parameters, data_schema, addresses or {}, settings)
        for role, scheduler in zip((Role.INDEX, Role.HELPER), workers or (), strict=False):
            ServerFolder(draft / role).change_settings(workers=scheduler)


def _check_workers(
    workers: Sequence[str], parameters: Parameters, settings: dict[str, Any]
) -> None:
    if len(workers) != len(Role):
        raise InputError("workers are two Dask schedulers: the index server's, and the helper's")
    for scheduler in workers:
        check_use(scheduler, parameters, bool(settings.get("record_view")))
    check_distinct(*workers)
    if shards := settings.get("scheduler"):  # the helper's workers must see no fingerprint
        check_distinct(shards, workers[1])


def _refuse_tables(settings: dict[str, Any]) -> None:
    for key, name in (("scheduler", "--scheduler"), ("table_bytes", "table_bytes")):
        if settings.get(key) is not None:
            raise InputError(
                f"{name} is for LSH tables, and sealed search has none; drop it, or drop --sealed"
            )


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A folder whose contents move to the empty `path` if the block ends well."""
    sweep(path, ".init-")
    if not is_vacant(path):
        raise InputError(
            f"{path} is not an empty folder, and new keys would orphan its records; "
            "choose a new folder"
        )
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
    with Scratch(path, ".init-") as draft:
        yield draft
        for part in draft.iterdir():
            part.rename(path / part.name)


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
            **{"ot": parameters.ot, **settings},
        ).write(folder.settings_file)
        endpoints[role] = Endpoint(address=address, authority=folder.read("authority.pem").decode())
    certify_pairing(folders)
    profile = Profile(terms=terms, data_schema=data_schema, **endpoints)
    write_client(path, profile, FIRST_CLIENT, path / PROFILE_FOLDER)


def make_secrets(folder: ServerFolder, role: Role) -> str:
    """Draw one server's seed share and keys from the OS. Returns the share's commitment."""
    make_private_folder(folder.path)
    seed = Key.generate()
    SeedShare(share=seed.shares[0].hex()).write(folder.seed_file)
    Register().write(folder.register_file)
    make_keys(folder, role)
    certify_server(folder, role)
    return seed.commitment()


def make_keys(folder: ServerFolder, role: Role) -> None:
    authority = certificates.Authority.create(role)
    folder.write("authority.pem", authority.certificate)
    folder.write("authority.key", authority.key)
    folder.write("server.key", certificates.new_key())


def certify_server(folder: ServerFolder, role: Role, days: float = CERTIFICATE_DAYS) -> None:
    """Write the certificates that a server gets from its own authority."""
    public = certificates.public_key(folder.read("server.key"))
    for kind in (certificates.SERVER, certificates.OPERATOR):
        folder.write(f"{kind}.pem", folder.authority().issue(role, kind, public, days))


def certify_pairing(folders: dict[Role, ServerFolder], days: float = CERTIFICATE_DAYS) -> None:
    """Write the certificate with which the index server calls the helper."""
    public = certificates.public_key(folders[Role.INDEX].read("server.key"))
    pairing = folders[Role.HELPER].authority().issue(Role.INDEX, certificates.INDEX, public, days)
    folders[Role.INDEX].write("index.pem", pairing)


def add_client(cluster: Path, name: str, out: Path, days: float = CERTIFICATE_DAYS) -> None:
    """Write a profile with a new key, certified by both servers under `name`."""
    if not is_vacant(out):
        raise InputError(f"{out} already exists; choose a new folder for the profile")
    write_client(cluster, Profile.read(cluster / PROFILE_FOLDER / PROFILE_FILE), name, out, days)


def write_client(
    cluster: Path,
    profile: Profile,
    name: str,
    out: Path,
    days: float = CERTIFICATE_DAYS,
    key: bytes | None = None,
) -> None:
    certificates.check_name(name)
    make_private_folder(out)
    key = key or certificates.new_key()
    public = certificates.public_key(key)
    issued = {
        role.value: certify(ServerFolder(cluster / role), name, public, days).decode()
        for role in Role
    }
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
        family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        socket.create_server((host.strip("[]"), int(port)), family=family).close()
    except OSError:
        return False
    return True


def free_address(*avoid: Endpoint) -> str:
    for _ in range(1000):
        address = f"{LOOPBACK}:{secrets.choice(_PORTS)}"
        if all(address != endpoint.address for endpoint in avoid) and is_free(address):
            return address
    raise InputError(f"no port of {LOOPBACK} is free; name the servers' addresses yourself")
