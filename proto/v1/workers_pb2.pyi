from slsi.proto.v1 import search_pb2 as _search_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Invitation(_message.Message):
    __slots__ = ("scheduler_id", "public_key")
    SCHEDULER_ID_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    scheduler_id: str
    public_key: bytes
    def __init__(self, scheduler_id: _Optional[str] = ..., public_key: _Optional[bytes] = ...) -> None: ...

class Meeting(_message.Message):
    __slots__ = ("failure", "address", "authority", "certificate")
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    AUTHORITY_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    failure: str
    address: str
    authority: bytes
    certificate: bytes
    def __init__(self, failure: _Optional[str] = ..., address: _Optional[str] = ..., authority: _Optional[bytes] = ..., certificate: _Optional[bytes] = ...) -> None: ...
