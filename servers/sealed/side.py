"""What the two servers of a sealed cluster set up and check alike."""

from dataclasses import dataclass

from slsi.proto.identity.terms import Terms
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.sealed.products import Public
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.store import SealedStore


@dataclass(frozen=True)
class Side:
    """What all of one server's connections share."""

    role: Role
    terms: Terms
    family: SealedFamily
    key: Key
    public: Public
    store: SealedStore
    ot: str


def open_side(folder: ServerFolder) -> Side:
    settings, key, store = folder.settings(), folder.checked_seed_share(), SealedStore(folder)
    public = Public(settings.terms.public_key, store.family.columns)
    return Side(settings.role, settings.terms, store.family, key, public, store, settings.ot)


def with_question(
    claim: pb.Claim, request: pb.QueryRequest | pb.DepositRequest, parameters: Parameters
) -> pb.Claim:
    """The claim, with what the client asks. The helper works only if both were asked the same."""
    if request.top < 1:
        raise InputError("a sealed query says how many results it wants")
    claim.top = request.top
    if request.HasField("threshold"):
        parameters.check_threshold(request.threshold)
        claim.threshold = request.threshold
    return claim
