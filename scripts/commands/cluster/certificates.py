"""Clients' certificates, and the renewal of all certificates."""

from pathlib import Path
from typing import Annotated

import typer

from slsi.proto.documents import replacing
from slsi.proto.identity.certificates import CERTIFICATE_DAYS
from slsi.proto.identity.grants import Grant, Request, accept_grants, make_request
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.scripts.commands.options import Json, ServersDir
from slsi.scripts.commands.output import print_json, print_table, say
from slsi.scripts.common.watching import warn
from slsi.servers.operating import issuing
from slsi.servers.runtime.folder import ServerFolder, server_folders
from slsi.servers.runtime.register import Register

Name = Annotated[str, typer.Argument(metavar="NAME", help="The client, which owns its records.")]
OwnProfile = Annotated[Path, typer.Argument(metavar="PROFILE", help="The client's own folder.")]
Days = Annotated[int, typer.Option(min=1, max=3650, help="How long the certificates last.")]


def issue(
    folder: ServersDir,
    name: Name,
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="The new profile; with --request, the grant.")
    ],
    request: Annotated[
        Path | None, typer.Option(metavar="FILE", help="From a client that keeps its own key.")
    ] = None,
    days: Days = CERTIFICATE_DAYS,
    share_name: Annotated[
        bool, typer.Option("--share-name", help="Add a key to a name that is in use.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Certify a client: make its whole profile, or answer its request for one server."""
    if request is None:
        issuing.issue_profile(folder, name, out, days, share_name)
        _done(as_json, f"Made {out}. It holds {name}'s private key.", profile=str(out))
        return
    asked = Request.read(request)
    if asked.name != name:
        raise InputError(f"{request} asks for the name {asked.name!r:.60}, not {name!r}")
    if out.exists():
        raise InputError(f"{out} already exists; choose a new file for the grant")
    if not ServerFolder(folder).settings_file.exists() and len(server_folders(folder)) > 1:
        raise InputError(f"each server answers a request for itself; name {folder / Role.INDEX}")
    with replacing(out) as file:
        file.write(issuing.issue_grant(ServerFolder(folder), asked, days, share_name).to_bytes())
    _done(as_json, f"Send {out} to {name}, who runs `slsi cluster accept`.", grant=str(out))


def request(profile: OwnProfile, name: Name, as_json: Json = False) -> None:
    """As a client, make a private key, and a request for both operators."""
    file = make_request(profile, name)
    _done(
        as_json, f"Send {file} to both operators, who run `slsi cluster issue`.", request=str(file)
    )


def accept(
    profile: OwnProfile,
    grants: Annotated[list[Path], typer.Argument(metavar="GRANT GRANT", help="One from each.")],
    as_json: Json = False,
) -> None:
    """As a client, finish the profile with both operators' grants."""
    accept_grants(profile, [Grant.read(file) for file in grants])
    _done(as_json, f"The profile {profile} is ready.", profile=str(profile))


def clients(folder: ServersDir, as_json: Json = False) -> None:
    """List the clients that each server has certified or revoked."""
    found = [
        {
            "server": role.value,
            "name": name,
            "revoked": entry.shut_out,
            "keys": len(entry.live_keys),
            "expires": f"{min(entry.live_keys.values()):%Y-%m-%d}" if entry.live_keys else None,
        }
        for role, server in server_folders(folder).items()
        for name, entry in Register.of(server).clients.items()
    ]
    if as_json:
        print_json({"clients": found})
        return
    rows = [
        (c["server"], c["name"], c["keys"], "revoked" if c["revoked"] else c["expires"] or "")
        for c in found
    ]
    print_table("Clients", ["server", "client", ">keys", "expires"], rows)


def revoke(
    folder: ServersDir,
    name: Name,
    force: Annotated[bool, typer.Option("--force", help="Even if it is not listed.")] = False,
    as_json: Json = False,
) -> None:
    """Shut a client out, at once. Its records stay."""
    roles = issuing.revoke_client(folder, name, force)
    if len(roles) < len(Role):
        warn("the other server decides for itself; ask its operator to revoke the name too")
    _done(as_json, f"Revoked {name}.", revoked=name, servers=roles)


def renew(
    folder: ServersDir,
    client: Annotated[
        list[Path] | None, typer.Option(metavar="PROFILE", help="Renew this profile too.")
    ] = None,
    days: Days = CERTIFICATE_DAYS,
    new_keys: Annotated[
        bool, typer.Option("--new-keys", help="Replace leaked or lost authorities and keys.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Renew the servers' certificates. Running servers take them up without a restart."""
    if not new_keys:
        issuing.renew(folder, days, client or [])
    elif client:
        raise InputError("new keys end every profile; make new ones with `slsi cluster issue`")
    else:
        issuing.replace_keys(folder, days)
        warn("every profile given out so far is void; make new ones with `slsi cluster issue`")
    servers = server_folders(folder)
    for role, server in servers.items():
        if server.on_own_host and (new_keys or role is Role.HELPER):
            warn(f"send {server.card_file} to the other operator, who runs `slsi cluster join`")
        elif len(servers) == 1:
            cure = "that operator's next card" if server.on_own_host else "the cluster's folder"
            warn(f"index.pem, which the helper issues, is not renewed; that takes {cure}")
    _done(as_json, f"Renewed for {days} days.", servers=list(servers), days=days)


def _done(as_json: bool, text: str, **result: object) -> None:
    if as_json:
        print_json(result)
    else:
        say(text)
