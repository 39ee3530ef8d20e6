"""Arrays and ids to and from messages. All that is decoded came from outside, and is checked."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message

from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.primitives.arrays import Bytes

M = TypeVar("M", bound=Message)


def encode_matrix(rows: Bytes) -> pb.Matrix:
    return pb.Matrix(rows=len(rows), data=rows.tobytes())


def decode_matrix(matrix: pb.Matrix, row_bytes: int, most_rows: int) -> Bytes:
    if not 1 <= matrix.rows <= most_rows:
        raise InputError(f"a request holds 1 to {most_rows} records, not {matrix.rows}")
    data = matrix.data
    if len(data) != matrix.rows * row_bytes:
        raise InputError(
            f"{matrix.rows} records take {matrix.rows * row_bytes} bytes, not {len(data)}"
        )
    return np.frombuffer(data, np.uint8).reshape(matrix.rows, row_bytes)


def parse(kind: type[M], frame: bytes) -> M:
    try:
        return kind.FromString(frame)
    except DecodeError:
        raise ProtocolError(f"the peer sent a malformed {kind.__name__}") from None


def check_ids(ids: Sequence[str]) -> None:
    """Each id is text of 1 to `limits.ID_BYTES` bytes, and none repeats."""
    seen = set()
    for name in ids:
        try:
            size = len(name.encode())
        except UnicodeEncodeError:
            raise InputError(f"the id {name!r:.40} is not valid Unicode") from None
        if not 1 <= size <= limits.ID_BYTES:
            raise InputError(f"an id has 1 to {limits.ID_BYTES} bytes; {name!r:.40} has {size}")
        if name in seen:
            raise InputError(f"the id {name!r} is given twice; each record needs its own")
        seen.add(name)
