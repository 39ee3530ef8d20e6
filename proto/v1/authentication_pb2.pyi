from slsi.proto.v1 import search_pb2 as _search_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Enrollment(_message.Message):
    __slots__ = ("user", "template", "public_key")
    USER_FIELD_NUMBER: _ClassVar[int]
    TEMPLATE_FIELD_NUMBER: _ClassVar[int]
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    user: int
    template: bytes
    public_key: bytes
    def __init__(self, user: _Optional[int] = ..., template: _Optional[bytes] = ..., public_key: _Optional[bytes] = ...) -> None: ...

class IssuedKey(_message.Message):
    __slots__ = ("key",)
    KEY_FIELD_NUMBER: _ClassVar[int]
    key: bytes
    def __init__(self, key: _Optional[bytes] = ...) -> None: ...

class UserList(_message.Message):
    __slots__ = ("users",)
    USERS_FIELD_NUMBER: _ClassVar[int]
    users: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, users: _Optional[_Iterable[int]] = ...) -> None: ...

class Nonce(_message.Message):
    __slots__ = ("value",)
    VALUE_FIELD_NUMBER: _ClassVar[int]
    value: bytes
    def __init__(self, value: _Optional[bytes] = ...) -> None: ...

class Login(_message.Message):
    __slots__ = ("code", "claim", "device", "challenge", "proof")
    CODE_FIELD_NUMBER: _ClassVar[int]
    CLAIM_FIELD_NUMBER: _ClassVar[int]
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    CHALLENGE_FIELD_NUMBER: _ClassVar[int]
    PROOF_FIELD_NUMBER: _ClassVar[int]
    code: bytes
    claim: int
    device: int
    challenge: bytes
    proof: bytes
    def __init__(self, code: _Optional[bytes] = ..., claim: _Optional[int] = ..., device: _Optional[int] = ..., challenge: _Optional[bytes] = ..., proof: _Optional[bytes] = ...) -> None: ...

class Reading(_message.Message):
    __slots__ = ("device", "claim", "vector")
    DEVICE_FIELD_NUMBER: _ClassVar[int]
    CLAIM_FIELD_NUMBER: _ClassVar[int]
    VECTOR_FIELD_NUMBER: _ClassVar[int]
    device: int
    claim: int
    vector: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, device: _Optional[int] = ..., claim: _Optional[int] = ..., vector: _Optional[_Iterable[float]] = ...) -> None: ...

class Readings(_message.Message):
    __slots__ = ("readings", "previous", "tapped")
    READINGS_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    TAPPED_FIELD_NUMBER: _ClassVar[int]
    readings: _containers.RepeatedCompositeFieldContainer[Reading]
    previous: bool
    tapped: bool
    def __init__(self, readings: _Optional[_Iterable[_Union[Reading, _Mapping]]] = ..., previous: _Optional[bool] = ..., tapped: _Optional[bool] = ...) -> None: ...

class Logins(_message.Message):
    __slots__ = ("verdicts", "overheard", "traffic")
    class Traffic(_message.Message):
        __slots__ = ("to_server", "what", "size")
        TO_SERVER_FIELD_NUMBER: _ClassVar[int]
        WHAT_FIELD_NUMBER: _ClassVar[int]
        SIZE_FIELD_NUMBER: _ClassVar[int]
        to_server: bool
        what: str
        size: int
        def __init__(self, to_server: _Optional[bool] = ..., what: _Optional[str] = ..., size: _Optional[int] = ...) -> None: ...
    VERDICTS_FIELD_NUMBER: _ClassVar[int]
    OVERHEARD_FIELD_NUMBER: _ClassVar[int]
    TRAFFIC_FIELD_NUMBER: _ClassVar[int]
    verdicts: _containers.RepeatedCompositeFieldContainer[UserList]
    overheard: _containers.RepeatedCompositeFieldContainer[Login]
    traffic: _containers.RepeatedCompositeFieldContainer[Logins.Traffic]
    def __init__(self, verdicts: _Optional[_Iterable[_Union[UserList, _Mapping]]] = ..., overheard: _Optional[_Iterable[_Union[Login, _Mapping]]] = ..., traffic: _Optional[_Iterable[_Union[Logins.Traffic, _Mapping]]] = ...) -> None: ...

class Finding(_message.Message):
    __slots__ = ("place", "vector", "nearest")
    PLACE_FIELD_NUMBER: _ClassVar[int]
    VECTOR_FIELD_NUMBER: _ClassVar[int]
    NEAREST_FIELD_NUMBER: _ClassVar[int]
    place: int
    vector: _containers.RepeatedScalarFieldContainer[float]
    nearest: int
    def __init__(self, place: _Optional[int] = ..., vector: _Optional[_Iterable[float]] = ..., nearest: _Optional[int] = ...) -> None: ...

class Evidence(_message.Message):
    __slots__ = ("overheard", "stolen", "known")
    class Piece(_message.Message):
        __slots__ = ("name", "data")
        NAME_FIELD_NUMBER: _ClassVar[int]
        DATA_FIELD_NUMBER: _ClassVar[int]
        name: str
        data: bytes
        def __init__(self, name: _Optional[str] = ..., data: _Optional[bytes] = ...) -> None: ...
    OVERHEARD_FIELD_NUMBER: _ClassVar[int]
    STOLEN_FIELD_NUMBER: _ClassVar[int]
    KNOWN_FIELD_NUMBER: _ClassVar[int]
    overheard: Login
    stolen: Evidence.Piece
    known: Finding
    def __init__(self, overheard: _Optional[_Union[Login, _Mapping]] = ..., stolen: _Optional[_Union[Evidence.Piece, _Mapping]] = ..., known: _Optional[_Union[Finding, _Mapping]] = ...) -> None: ...
