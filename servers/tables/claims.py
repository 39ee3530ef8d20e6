"""What the two servers of sealed tables check and record alike in a request to compare."""

import numpy as np

from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1 import tables_pb2
from slsi.proto.wire.files import Shape
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.tables.pads import SEED_BYTES
from slsi.servers.runtime.budget import QUERY
from slsi.servers.runtime.service import Service
from slsi.servers.tables.session import family_of


def compare_claim(
    server: Service, request: tables_pb2.CompareRequest, client: str, shape: Shape
) -> tuple[pb.Claim, Longs]:
    """The claim that names the request, and its slots. The two servers' claims must agree."""
    terms, where = server.terms, request.where
    terms.check(request.terms, f"{server.settings.role} server", "client's profile")
    if len(request.ticket) != limits.TICKET_BYTES or len(request.seed) != SEED_BYTES:
        raise InputError(
            f"a request needs a {limits.TICKET_BYTES}-byte ticket and a {SEED_BYTES}-byte seed"
        )
    numbers = shape.visited(where, family_of(terms).allow_lookups)
    where.DiscardUnknownFields()
    claim = pb.Claim(
        ticket=request.ticket,
        client=client,
        purpose=pb.PURPOSE_QUERY,
        rows=len(numbers),
        where=where,
    )
    if request.HasField("threshold"):
        terms.parameters.check_threshold(request.threshold)
        claim.threshold = request.threshold
    server.budgets.check(client, QUERY, len(numbers))
    about = {"ticket": request.ticket.hex(), "file": shape.name.hex()}
    if where.named:
        named = numbers.view(np.uint8).reshape(-1, 8)
        server.view.note("received", client, "lookup", named, **about)
    else:
        run = {"tables": list(where.tables), "start": where.start, "count": where.count}
        server.view.note("received", client, "batch", None, **about, **run)
    return claim, numbers
