"""The helper of a sealed cluster: it stores the other half of each record, and knows no id."""

import numpy as np
from grpc_health.v1.health import HealthServicer

from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire.stream import StreamChannel
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.sealed.answers import KEY_BYTES
from slsi.servers.helper.service import HelperService
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.session import Follower
from slsi.servers.sealed.side import open_side, with_question


class SealedHelperService(HelperService):
    def __init__(self, folder: ServerFolder, health: HealthServicer) -> None:
        super().__init__(folder, health)
        self._side = open_side(folder)

    def close(self) -> None:
        self._side.store.close()
        super().close()

    def _deposited(self, request: pb.DepositRequest, client: str) -> tuple[pb.Claim, Bytes]:
        claim, share = super()._deposited(request, client)
        key = bytes(KEY_BYTES)  # an enrolment has no answer
        if request.purpose == pb.PURPOSE_QUERY:
            claim, key = with_question(claim, request, self.terms.parameters), request.answer_key
        if len(key) != KEY_BYTES:
            raise InputError(f"a sealed query needs an answer key of {KEY_BYTES} bytes")
        return claim, np.concatenate([share.reshape(-1), np.frombuffer(key, np.uint8)])

    def _follower(self, channel: StreamChannel) -> Follower:
        return Follower(self._side, self._link(channel), channel.flush)
