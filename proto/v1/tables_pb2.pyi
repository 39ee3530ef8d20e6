from slsi.proto.v1 import search_pb2 as _search_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FileShape(_message.Message):
    __slots__ = ("name", "rows", "tables", "slots", "words", "label_bytes")
    NAME_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    TABLES_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    WORDS_FIELD_NUMBER: _ClassVar[int]
    LABEL_BYTES_FIELD_NUMBER: _ClassVar[int]
    name: bytes
    rows: int
    tables: int
    slots: int
    words: int
    label_bytes: int
    def __init__(self, name: _Optional[bytes] = ..., rows: _Optional[int] = ..., tables: _Optional[int] = ..., slots: _Optional[int] = ..., words: _Optional[int] = ..., label_bytes: _Optional[int] = ...) -> None: ...

class BeginRequest(_message.Message):
    __slots__ = ("terms", "shape")
    TERMS_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    terms: str
    shape: FileShape
    def __init__(self, terms: _Optional[str] = ..., shape: _Optional[_Union[FileShape, _Mapping]] = ...) -> None: ...

class Part(_message.Message):
    __slots__ = ("file", "number", "slots")
    FILE_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    file: bytes
    number: int
    slots: bytes
    def __init__(self, file: _Optional[bytes] = ..., number: _Optional[int] = ..., slots: _Optional[bytes] = ...) -> None: ...

class CommitRequest(_message.Message):
    __slots__ = ("terms", "shape", "seed", "plan")
    TERMS_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    terms: str
    shape: FileShape
    seed: bytes
    plan: bytes
    def __init__(self, terms: _Optional[str] = ..., shape: _Optional[_Union[FileShape, _Mapping]] = ..., seed: _Optional[bytes] = ..., plan: _Optional[bytes] = ...) -> None: ...

class RemoveRequest(_message.Message):
    __slots__ = ("file",)
    FILE_FIELD_NUMBER: _ClassVar[int]
    file: bytes
    def __init__(self, file: _Optional[bytes] = ...) -> None: ...

class Change(_message.Message):
    __slots__ = ("rows", "caution")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    CAUTION_FIELD_NUMBER: _ClassVar[int]
    rows: int
    caution: str
    def __init__(self, rows: _Optional[int] = ..., caution: _Optional[str] = ...) -> None: ...

class FilesRequest(_message.Message):
    __slots__ = ("known",)
    KNOWN_FIELD_NUMBER: _ClassVar[int]
    known: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, known: _Optional[_Iterable[bytes]] = ...) -> None: ...

class OwnedFile(_message.Message):
    __slots__ = ("owner", "shape", "plan", "lost")
    OWNER_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    LOST_FIELD_NUMBER: _ClassVar[int]
    owner: str
    shape: FileShape
    plan: bytes
    lost: bool
    def __init__(self, owner: _Optional[str] = ..., shape: _Optional[_Union[FileShape, _Mapping]] = ..., plan: _Optional[bytes] = ..., lost: _Optional[bool] = ...) -> None: ...

class FileList(_message.Message):
    __slots__ = ("files",)
    FILES_FIELD_NUMBER: _ClassVar[int]
    files: _containers.RepeatedCompositeFieldContainer[OwnedFile]
    def __init__(self, files: _Optional[_Iterable[_Union[OwnedFile, _Mapping]]] = ...) -> None: ...

class CompareRequest(_message.Message):
    __slots__ = ("terms", "ticket", "where", "threshold", "seed", "slots", "replaces")
    TERMS_FIELD_NUMBER: _ClassVar[int]
    TICKET_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    REPLACES_FIELD_NUMBER: _ClassVar[int]
    terms: str
    ticket: bytes
    where: _search_pb2.Where
    threshold: float
    seed: bytes
    slots: bytes
    replaces: bytes
    def __init__(self, terms: _Optional[str] = ..., ticket: _Optional[bytes] = ..., where: _Optional[_Union[_search_pb2.Where, _Mapping]] = ..., threshold: _Optional[float] = ..., seed: _Optional[bytes] = ..., slots: _Optional[bytes] = ..., replaces: _Optional[bytes] = ...) -> None: ...

class CompareReply(_message.Message):
    __slots__ = ("answers", "cost", "gone")
    ANSWERS_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    GONE_FIELD_NUMBER: _ClassVar[int]
    answers: bytes
    cost: _search_pb2.PairCost
    gone: bool
    def __init__(self, answers: _Optional[bytes] = ..., cost: _Optional[_Union[_search_pb2.PairCost, _Mapping]] = ..., gone: _Optional[bool] = ...) -> None: ...

class TablesOrder(_message.Message):
    __slots__ = ("compare", "keep", "list", "erase")
    COMPARE_FIELD_NUMBER: _ClassVar[int]
    KEEP_FIELD_NUMBER: _ClassVar[int]
    LIST_FIELD_NUMBER: _ClassVar[int]
    ERASE_FIELD_NUMBER: _ClassVar[int]
    compare: _search_pb2.Claim
    keep: OwnedFile
    list: _search_pb2.Empty
    erase: bytes
    def __init__(self, compare: _Optional[_Union[_search_pb2.Claim, _Mapping]] = ..., keep: _Optional[_Union[OwnedFile, _Mapping]] = ..., list: _Optional[_Union[_search_pb2.Empty, _Mapping]] = ..., erase: _Optional[bytes] = ...) -> None: ...

class Outcome(_message.Message):
    __slots__ = ("failure", "may_pass")
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    MAY_PASS_FIELD_NUMBER: _ClassVar[int]
    failure: str
    may_pass: bool
    def __init__(self, failure: _Optional[str] = ..., may_pass: _Optional[bool] = ...) -> None: ...
