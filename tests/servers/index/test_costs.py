"""A reply's cost is the same whatever other clients do."""

import numpy as np
import pytest

from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.engines.party import Role
from slsi.protocol.link import SETUP, run_in_memory
from slsi.servers.index.costs import Costs
from slsi.servers.index.service import _hash_together
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.session import Session


def replies(home, ot, batches):
    """The costs of the client "me". A batch lists (client, records); an empty one is a chore."""

    def session(role, link):
        folder = ServerFolder(home / role)
        terms = folder.settings().terms
        return Session(role, terms, terms.parameters.family, folder.checked_seed_share(), link, ot)

    width = ServerFolder(home / "index").settings().terms.parameters.family.record_bytes

    def share(claim):
        return np.zeros((claim.rows, width), np.uint8)

    def index(link):
        leader, costs, mine = session(Role.INDEX, link), Costs(), []
        for batch in batches:
            claims = [pb.Claim(ticket=bytes(16), client=name, rows=rows) for name, rows in batch]
            if not claims:
                leader.do_chore()
                continue
            hashed = _hash_together(costs, leader, [(claim, share(claim)) for claim in claims])
            mine += [cost for c, (_, cost) in zip(claims, hashed, strict=True) if c.client == "me"]
        return mine

    def helper(link):
        follower = session(Role.HELPER, link)
        for _ in batches:
            follower.obey(follower.await_order(), share)

    return run_in_memory(index, helper)[0]


@pytest.mark.parametrize("ot", ["softspoken", "silent"])
def test_other_clients_leave_no_mark_on_a_cost(home, ot):
    me, other = ("me", 3), ("a client with a long name", 5)
    quiet = replies(home, ot, [[me], [me]])
    busy = replies(home, ot, [[other], [], [(other[0], 3)], [other, me], [me, other, other]])
    assert busy == quiet
    assert [SETUP in cost.to_helper for cost in quiet] == [True, False]
    assert quiet[1].rounds > 1 and quiet[1].to_index["reveal"] == 3 * 16
