from slsi.proto.v1 import search_pb2 as _search_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class PaillierTerms(_message.Message):
    __slots__ = ("parameters", "rows", "most_matches", "published", "reads_key_proof")
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    MOST_MATCHES_FIELD_NUMBER: _ClassVar[int]
    PUBLISHED_FIELD_NUMBER: _ClassVar[int]
    READS_KEY_PROOF_FIELD_NUMBER: _ClassVar[int]
    parameters: str
    rows: int
    most_matches: int
    published: bool
    reads_key_proof: bool
    def __init__(self, parameters: _Optional[str] = ..., rows: _Optional[int] = ..., most_matches: _Optional[int] = ..., published: _Optional[bool] = ..., reads_key_proof: _Optional[bool] = ...) -> None: ...
