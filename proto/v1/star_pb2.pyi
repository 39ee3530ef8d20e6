from slsi.proto.v1 import search_pb2 as _search_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    KIND_UNSPECIFIED: _ClassVar[Kind]
    KIND_PUBLIC_KEY: _ClassVar[Kind]
    KIND_SEALED_KEY: _ClassVar[Kind]
    KIND_HASH: _ClassVar[Kind]
KIND_UNSPECIFIED: Kind
KIND_PUBLIC_KEY: Kind
KIND_SEALED_KEY: Kind
KIND_HASH: Kind

class Span(_message.Message):
    __slots__ = ("kind", "first", "count")
    KIND_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    kind: Kind
    first: int
    count: int
    def __init__(self, kind: _Optional[_Union[Kind, str]] = ..., first: _Optional[int] = ..., count: _Optional[int] = ...) -> None: ...

class Entries(_message.Message):
    __slots__ = ("kind", "first", "rows")
    KIND_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    kind: Kind
    first: int
    rows: _search_pb2.Matrix
    def __init__(self, kind: _Optional[_Union[Kind, str]] = ..., first: _Optional[int] = ..., rows: _Optional[_Union[_search_pb2.Matrix, _Mapping]] = ...) -> None: ...

class Turn(_message.Message):
    __slots__ = ("kind",)
    KIND_FIELD_NUMBER: _ClassVar[int]
    kind: Kind
    def __init__(self, kind: _Optional[_Union[Kind, str]] = ...) -> None: ...

class Sent(_message.Message):
    __slots__ = ("to_researcher", "from_researcher")
    class ToResearcherEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    class FromResearcherEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    TO_RESEARCHER_FIELD_NUMBER: _ClassVar[int]
    FROM_RESEARCHER_FIELD_NUMBER: _ClassVar[int]
    to_researcher: _containers.ScalarMap[str, int]
    from_researcher: _containers.ScalarMap[str, int]
    def __init__(self, to_researcher: _Optional[_Mapping[str, int]] = ..., from_researcher: _Optional[_Mapping[str, int]] = ...) -> None: ...
