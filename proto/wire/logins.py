"""An attempt to log in, to and from its message."""

from slsi.proto.v1 import authentication_pb2 as pb
from slsi.protocol.authentication.logins import Attempt


def encode_attempt(attempt: Attempt) -> pb.Login:
    return pb.Login(**vars(attempt))


def decode_attempt(login: pb.Login) -> Attempt:
    claim = login.claim if login.HasField("claim") else None
    device = login.device if login.HasField("device") else None
    return Attempt(login.code, claim, device, login.challenge, login.proof)
