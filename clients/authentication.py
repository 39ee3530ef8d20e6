"""A device's calls to the server that users log in to."""

from typing import Any

import grpc
from google.protobuf.message import Message

from slsi.clients.lifetime import Lifetime
from slsi.proto.v1 import authentication_pb2 as pb
from slsi.proto.v1 import search_pb2
from slsi.proto.v1.authentication_pb2_grpc import AuthenticatorStub
from slsi.proto.wire.cost import Cost
from slsi.proto.wire.logins import encode_attempt
from slsi.proto.wire.transport import explain
from slsi.protocol.authentication.logins import CREDENTIAL_BYTES, Attempt, Device, Scheme
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats

SERVER = "server"
_CALL_SECONDS = 120


class Terminal:
    """Any number of devices may share one. Every message is booked on `cost`."""

    def __init__(self, scheme: Scheme, channel: grpc.Channel) -> None:
        self.scheme, self.cost = scheme, Cost()
        self._stub, self._lifetime = AuthenticatorStub(channel), Lifetime()
        self._lifetime.own(channel)  # never closed from here, but kept from a forked child

    def enroll(self, user: int, reading: Floats) -> Device:
        """The user's device, with new keys. An untrusted server sees neither them nor `reading`."""
        if self.scheme.trusted:
            vector = self.scheme.family.encode(reading[None]).tobytes()
            key = self._call(
                "Enroll", pb.Enrollment(user=user, template=vector), "vector", "key"
            ).key
            if len(key) != CREDENTIAL_BYTES:
                raise ProtocolError(f"the server issued a key of {len(key)} bytes")
            return Device(self.scheme, user, Key((key,)))
        device = Device.generate(self.scheme, user)
        entry = device.entry(reading)
        request = pb.Enrollment(user=user, template=entry.template, public_key=entry.credential)
        self._call("Enroll", request, "hash and public key", "control")
        return device

    def authenticate(self, device: Device, reading: Floats) -> bool:
        return device.user in self.send(device.attempt(reading, device.user, self.challenge()))

    def identify(self, device: Device, reading: Floats) -> list[int]:
        return self.send(device.attempt(reading, None, self.challenge()))

    def challenge(self) -> bytes:
        """Empty under the published protocol, which has none."""
        if self.scheme.published:
            return b""
        return bytes(self._call("Challenge", search_pb2.Empty(), "control", "challenge").value)

    def send(self, attempt: Attempt) -> list[int]:
        """The users whom the server takes this for."""
        what = "hash and proof" if attempt.proof else "hash"
        return list(self._call("Verify", encode_attempt(attempt), what, "verdict").users)

    def _call(self, method: str, request: Message, out: str, back: str) -> Any:
        self._lifetime.check()
        self.cost.add_bytes("client", SERVER, out, request.ByteSize())
        try:
            reply = getattr(self._stub, method)(request, timeout=_CALL_SECONDS)
        except grpc.RpcError as error:
            raise explain(error, "the authentication server") from None
        except ValueError:
            raise InputError("this terminal's channel is closed; open a new one") from None
        self.cost.add_bytes(SERVER, "client", back, reply.ByteSize())
        return reply
