"""Ids as both servers hold them: encrypted under a key that the helper lacks.

A label is a byte that counts its 16-byte blocks, then AES-SIV of the id padded to fill them. Zero
bytes are no label. A client gets the key with its answers, and no label but those of its results.
"""

from collections.abc import Iterable

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.keys import Key

KEY_BYTES = 32
BLOCK = 16
_END = b"\x80"
_MOST_ID_BYTES = 254 * BLOCK - 2


def label_key(index_share: Key) -> bytes:
    return index_share.stream("sealed/ids", KEY_BYTES).tobytes()


def seal_ids(key: bytes, ids: Iterable[str]) -> list[bytes]:
    cipher, labels = AESSIV(key), []
    for name in ids:
        if (size := len(name.encode())) > _MOST_ID_BYTES:
            raise InputError(f"an id has {size:,} bytes; shorten it to {_MOST_ID_BYTES:,} or fewer")
        plain = name.encode() + _END
        sealed = cipher.encrypt(plain + bytes(-(len(plain) + 1) % BLOCK), None)
        labels.append(bytes([(len(sealed) + 1) // BLOCK]) + sealed)
    return labels


def is_label(label: bytes) -> bool:
    """Whether it has a label's shape."""
    return len(label) >= 2 * BLOCK and len(label) == label[0] * BLOCK


def open_labels(key: bytes, labels: Iterable[bytes]) -> list[str | None]:
    """The id in each label, which may be padded with zeros. None where there are only zeros."""
    try:
        cipher = AESSIV(key)
        return [
            cipher.decrypt(label[1 : label[0] * BLOCK], None).rpartition(_END)[0].decode()
            if label.strip(b"\0")
            else None
            for label in labels
        ]
    except (InvalidTag, ValueError):
        raise ProtocolError(
            "the two servers' halves of an answer do not fit together; check `slsi cluster status`"
        ) from None
