"""Counts a protobuf message's fields from its bytes, without the memory that parsing takes."""

from google.protobuf.message import DecodeError

_VARINT, _SIZED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}
_LONGEST_VARINT = 10


def has_more_fields(data: bytes, most: int) -> bool:
    """Of the outermost message, where each entry of a repeated field counts as one."""
    at = 0
    for _ in range(most):
        if at >= len(data):
            return False
        tag, at = _varint(data, at)
        if (kind := tag & 7) in _FIXED_BYTES:
            at += _FIXED_BYTES[kind]
        elif kind in (_VARINT, _SIZED):
            value, at = _varint(data, at)
            at += value if kind == _SIZED else 0
        else:
            raise DecodeError("a kind of field that proto3 does not have")
    return at < len(data)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for number, byte in enumerate(data[at : at + _LONGEST_VARINT]):
        value |= (byte & 0x7F) << 7 * number
        if byte < 0x80:
            return value, at + number + 1
    raise DecodeError("a number does not end")
