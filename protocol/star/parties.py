"""Clustering in a star (Boufounos and Rane 2011, section IV-A): the parties' side.

Party 0 draws the embedding key and seals it to every other party's public key. Each then sends the
researcher its hash. The researcher carries the public and the sealed keys, and can open neither.
"""

from nacl.exceptions import CryptoError
from nacl.public import Box, PrivateKey, PublicKey

from slsi.protocol.errors import ProtocolError
from slsi.protocol.keys import SHARE_BYTES, Key

LEADER = 0
PUBLIC_KEY_BYTES = 32
SEALED_KEY_BYTES = 24 + 16 + SHARE_BYTES  # the nonce, the tag, the key


class StarParty:
    def __init__(self) -> None:
        self._private = PrivateKey.generate()
        self.public = bytes(self._private.public_key)

    def seal(self, key: Key, recipient: bytes) -> bytes:
        try:
            return bytes(Box(self._private, PublicKey(recipient)).encrypt(key.shares[0]))
        except CryptoError:
            raise ProtocolError("a party's public key is not a valid point") from None

    def open(self, sealed: bytes, leader: bytes) -> Key:
        try:
            return Key((Box(self._private, PublicKey(leader)).decrypt(sealed),))
        except CryptoError:
            raise ProtocolError(
                "the embedding key was not sealed to this party by party 0"
            ) from None
