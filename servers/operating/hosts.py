"""A cluster whose operators each make their own server, and exchange nothing but cards.

    index operator                      helper operator
    init_index      -- its card -->     init_helper
    join            <-- its card --

A card is public: the server's address, authority and public key, the commitment to its seed share,
and the parameters. The helper's also holds the certificate with which the index server calls it.
"""

import hashlib
from pathlib import Path
from typing import Any, ClassVar

from pydantic import Field

from slsi.proto.documents import Document
from slsi.proto.identity import certificates
from slsi.proto.identity.certificates import CERTIFICATE_DAYS
from slsi.proto.identity.profile import Endpoint, Profile
from slsi.proto.identity.terms import Terms
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.ot.methods import DEFAULT as DEFAULT_OT
from slsi.protocol.parameters import Parameters
from slsi.servers.operating.provision import checked_address, drafting, make_secrets
from slsi.servers.runtime.folder import ServerFolder, ServerSettings


class Card(Document):
    FORMAT: ClassVar[str] = "slsi card"

    role: Role
    endpoint: Endpoint
    listen: str
    public_key: str
    commitment: str = Field(pattern="^[0-9a-f]{64}$")
    parameters: Parameters
    data_schema: dict[str, Any] | None = None
    pairing: str | None = None

    @property
    def digest(self) -> str:
        """For the operators to compare by another channel than the one that carried the card."""
        digits = hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:32]
        return "-".join(digits[at : at + 4] for at in range(0, len(digits), 4))


def init_index(
    path: Path,
    parameters: Parameters,
    data_schema: dict[str, Any] | None,
    address: str,
    listen: str | None = None,
) -> Card:
    if parameters.ot != DEFAULT_OT:
        raise InputError("--ot is no part of a card; give it to `slsi cluster up`, once joined")
    with drafting(path) as draft:
        _init(ServerFolder(draft), Role.INDEX, parameters, data_schema, address, listen)
    return _own_card(ServerFolder(path))


def init_helper(path: Path, index: Card, address: str, listen: str | None = None) -> Card:
    """The helper takes its parameters from the index server's card."""
    with drafting(path) as draft:
        folder = ServerFolder(draft)
        _init(folder, Role.HELPER, index.parameters, index.data_schema, address, listen)
        join(folder, index)
    return _own_card(ServerFolder(path))


def _init(
    folder: ServerFolder,
    role: Role,
    parameters: Parameters,
    data_schema: dict[str, Any] | None,
    address: str,
    listen: str | None,
) -> None:
    commitment = make_secrets(folder, role)
    authority, public_key = _public_keys(folder)
    Card(
        role=role,
        endpoint=Endpoint(address=checked_address(address), authority=authority),
        listen=checked_address(listen or address),
        public_key=public_key,
        commitment=commitment,
        parameters=parameters,
        data_schema=data_schema,
    ).write(folder.card_file)


def join(folder: ServerFolder, peer: Card, days: float = CERTIFICATE_DAYS) -> Card:
    """Take in the other server's card: its first, or a later one. Returns this server's own."""
    own = _own_card(folder)
    _check_peer(own, peer)
    cards = {own.role: own, peer.role: peer}
    commitments = {f"{role}_commitment": card.commitment for role, card in cards.items()}
    terms = Terms(parameters=own.parameters, **commitments)
    if folder.settings_file.exists():
        settings = folder.settings()
    else:
        settings = ServerSettings(role=own.role, listen=own.listen, terms=terms)
    if settings.terms.key_id != terms.key_id:
        raise InputError(
            f"this card has another seed share than the {peer.role} server that {folder.path} "
            "joined, and would give other fingerprints; ask for the right card"
        )
    if own.role is Role.INDEX:
        folder.write("index.pem", _checked_pairing(own, peer))
        settings = settings.replace(helper=peer.endpoint)
    else:
        own = _with_pairing(folder, own, peer, days)
        own.write(folder.card_file)
    peer.write(folder.peer_file)
    endpoints = {role.value: card.endpoint for role, card in cards.items()}
    Profile(terms=terms, data_schema=own.data_schema, **endpoints).write(folder.profile_file)
    settings.write(folder.settings_file)
    return own


def refresh_card(folder: ServerFolder, days: float) -> Card:
    """Write the card again, for the folder's present keys, and with a new pairing certificate."""
    own, (authority, public_key) = _own_card(folder), _public_keys(folder)
    own = own.replace(endpoint=own.endpoint.replace(authority=authority), public_key=public_key)
    if own.role is Role.HELPER:
        own = _with_pairing(folder, own, Card.read(folder.peer_file), days)
    own.write(folder.card_file)
    folder.profile().replace(**{own.role.value: own.endpoint}).write(folder.profile_file)
    return own


def _own_card(folder: ServerFolder) -> Card:
    if not folder.on_own_host:
        raise InputError(
            f"{folder.path} has no card; name a folder that `slsi cluster init-index` or "
            "`init-helper` made"
        )
    return Card.read(folder.card_file)


def _public_keys(folder: ServerFolder) -> tuple[str, str]:
    public_key = certificates.public_key(folder.read("server.key"))
    return folder.read("authority.pem").decode(), public_key.decode()


def _with_pairing(folder: ServerFolder, own: Card, index: Card, days: float) -> Card:
    key = index.public_key.encode()
    pairing = folder.authority().issue(Role.INDEX, certificates.INDEX, key, days)
    return own.replace(pairing=pairing.decode())


def _check_peer(own: Card, peer: Card) -> None:
    if peer.role is own.role:
        raise InputError(f"this is the card of the {peer.role} server; give the other server's")
    if differences := own.parameters.differences(peer.parameters):
        raise InputError(
            f"the two cards disagree on parameters ({'; '.join(differences)}); make the helper "
            "from this index server's card"
        )
    if own.data_schema != peer.data_schema:
        raise InputError("the two cards disagree on the data schema; ask for the right card")
    if own.commitment == peer.commitment:
        raise InputError("both cards have one seed share; each operator must make their own")
    checked_address(peer.endpoint.address)
    certificates.holder(peer.endpoint.authority.encode())


def _checked_pairing(own: Card, helper: Card) -> bytes:
    pairing = (helper.pairing or "").encode()
    if (
        not certificates.is_issued_by(pairing, helper.endpoint.authority.encode())
        or certificates.holder(pairing).public_key != own.public_key.encode()
    ):
        raise InputError(
            "the helper's card does not answer this server's; send this server's card to the "
            "helper's operator, who runs `slsi cluster join` and sends back a new one"
        )
    certificates.holder(pairing).check("the certificate in the helper's card")
    return pairing
