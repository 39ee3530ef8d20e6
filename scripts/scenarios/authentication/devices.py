"""A process for some users' devices. Their keys never leave it."""

from pathlib import Path
from typing import Any

import grpc
import numpy as np

from slsi.proto.identity.certificates import OPERATOR
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.proto.v1.authentication_pb2_grpc import add_DevicesServicer_to_server
from slsi.proto.wire.logins import encode_attempt
from slsi.protocol.authentication.logins import Device
from slsi.protocol.errors import RefusedError
from slsi.scripts.scenarios.authentication.calling import Caller
from slsi.servers.party import serve_party
from slsi.servers.runtime.guard import Guard


class Devices:
    def __init__(self, options: dict[str, Any]) -> None:
        self._caller, self._guard = Caller(options), Guard()
        self._current: dict[int, Device] = {}
        self._previous: dict[int, Device] = {}

    def Enroll(self, request: pb.Readings, context: grpc.ServicerContext) -> pb.Logins:
        reply = pb.Logins()
        with (
            self._guard.admitted(context, "Enroll", OPERATOR),
            self._caller.connected(reply) as terminal,
        ):
            for reading in request.readings:
                device = terminal.enroll(reading.device, np.array(reading.vector))
                if device.user in self._current:
                    self._previous[device.user] = self._current[device.user]
                self._current[device.user] = device
        return reply

    def Present(self, request: pb.Readings, context: grpc.ServicerContext) -> pb.Logins:
        reply = pb.Logins()
        with (
            self._guard.admitted(context, "Present", OPERATOR),
            self._caller.connected(reply) as terminal,
        ):
            devices = self._previous if request.previous else self._current
            for reading in request.readings:
                if reading.device not in devices:
                    lack = "has not enrolled twice" if request.previous else "has never enrolled"
                    raise RefusedError(f"user {reading.device} {lack}, so has no such device")
                claim = reading.claim if reading.HasField("claim") else None
                attempt = devices[reading.device].attempt(
                    np.array(reading.vector), claim, terminal.challenge()
                )
                reply.verdicts.add(users=terminal.send(attempt))
                if request.tapped:
                    reply.overheard.append(encode_attempt(attempt))
        return reply


def _attach(server: grpc.Server, _: Path, options: dict[str, Any]) -> None:
    add_DevicesServicer_to_server(Devices(options), server)


if __name__ == "__main__":
    serve_party(_attach)
