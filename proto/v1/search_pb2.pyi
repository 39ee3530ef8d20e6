from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Purpose(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PURPOSE_UNSPECIFIED: _ClassVar[Purpose]
    PURPOSE_ENROLL: _ClassVar[Purpose]
    PURPOSE_QUERY: _ClassVar[Purpose]
PURPOSE_UNSPECIFIED: Purpose
PURPOSE_ENROLL: Purpose
PURPOSE_QUERY: Purpose

class Empty(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Ids(_message.Message):
    __slots__ = ("ids", "caution")
    IDS_FIELD_NUMBER: _ClassVar[int]
    CAUTION_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    caution: str
    def __init__(self, ids: _Optional[_Iterable[str]] = ..., caution: _Optional[str] = ...) -> None: ...

class KeyPart(_message.Message):
    __slots__ = ("part",)
    PART_FIELD_NUMBER: _ClassVar[int]
    part: bytes
    def __init__(self, part: _Optional[bytes] = ...) -> None: ...

class Page(_message.Message):
    __slots__ = ("after",)
    AFTER_FIELD_NUMBER: _ClassVar[int]
    after: str
    def __init__(self, after: _Optional[str] = ...) -> None: ...

class Matrix(_message.Message):
    __slots__ = ("rows", "data")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    rows: int
    data: bytes
    def __init__(self, rows: _Optional[int] = ..., data: _Optional[bytes] = ...) -> None: ...

class Spending(_message.Message):
    __slots__ = ("purpose", "records")
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    purpose: Purpose
    records: int
    def __init__(self, purpose: _Optional[_Union[Purpose, str]] = ..., records: _Optional[int] = ...) -> None: ...

class Submission(_message.Message):
    __slots__ = ("terms", "ticket", "matrix")
    TERMS_FIELD_NUMBER: _ClassVar[int]
    TICKET_FIELD_NUMBER: _ClassVar[int]
    MATRIX_FIELD_NUMBER: _ClassVar[int]
    terms: str
    ticket: bytes
    matrix: Matrix
    def __init__(self, terms: _Optional[str] = ..., ticket: _Optional[bytes] = ..., matrix: _Optional[_Union[Matrix, _Mapping]] = ...) -> None: ...

class DepositRequest(_message.Message):
    __slots__ = ("submission", "purpose", "replaces", "answer_key", "top", "threshold")
    SUBMISSION_FIELD_NUMBER: _ClassVar[int]
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    REPLACES_FIELD_NUMBER: _ClassVar[int]
    ANSWER_KEY_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    submission: Submission
    purpose: Purpose
    replaces: bytes
    answer_key: bytes
    top: int
    threshold: float
    def __init__(self, submission: _Optional[_Union[Submission, _Mapping]] = ..., purpose: _Optional[_Union[Purpose, str]] = ..., replaces: _Optional[bytes] = ..., answer_key: _Optional[bytes] = ..., top: _Optional[int] = ..., threshold: _Optional[float] = ...) -> None: ...

class EnrollRequest(_message.Message):
    __slots__ = ("submission", "ids")
    SUBMISSION_FIELD_NUMBER: _ClassVar[int]
    IDS_FIELD_NUMBER: _ClassVar[int]
    submission: Submission
    ids: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, submission: _Optional[_Union[Submission, _Mapping]] = ..., ids: _Optional[_Iterable[str]] = ...) -> None: ...

class EnrollReply(_message.Message):
    __slots__ = ("cost", "replaced", "caution")
    COST_FIELD_NUMBER: _ClassVar[int]
    REPLACED_FIELD_NUMBER: _ClassVar[int]
    CAUTION_FIELD_NUMBER: _ClassVar[int]
    cost: PairCost
    replaced: int
    caution: str
    def __init__(self, cost: _Optional[_Union[PairCost, _Mapping]] = ..., replaced: _Optional[int] = ..., caution: _Optional[str] = ...) -> None: ...

class QueryRequest(_message.Message):
    __slots__ = ("submission", "top", "threshold")
    SUBMISSION_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    submission: Submission
    top: int
    threshold: float
    def __init__(self, submission: _Optional[_Union[Submission, _Mapping]] = ..., top: _Optional[int] = ..., threshold: _Optional[float] = ...) -> None: ...

class Neighbours(_message.Message):
    __slots__ = ("ids", "scores")
    IDS_FIELD_NUMBER: _ClassVar[int]
    SCORES_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[str]
    scores: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, ids: _Optional[_Iterable[str]] = ..., scores: _Optional[_Iterable[float]] = ...) -> None: ...

class QueryReply(_message.Message):
    __slots__ = ("results", "cost", "answers", "label_key", "left_out")
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    ANSWERS_FIELD_NUMBER: _ClassVar[int]
    LABEL_KEY_FIELD_NUMBER: _ClassVar[int]
    LEFT_OUT_FIELD_NUMBER: _ClassVar[int]
    results: _containers.RepeatedCompositeFieldContainer[Neighbours]
    cost: PairCost
    answers: _containers.RepeatedCompositeFieldContainer[SealedAnswers]
    label_key: bytes
    left_out: int
    def __init__(self, results: _Optional[_Iterable[_Union[Neighbours, _Mapping]]] = ..., cost: _Optional[_Union[PairCost, _Mapping]] = ..., answers: _Optional[_Iterable[_Union[SealedAnswers, _Mapping]]] = ..., label_key: _Optional[bytes] = ..., left_out: _Optional[int] = ...) -> None: ...

class SealedAnswers(_message.Message):
    __slots__ = ("queries", "entries", "labels", "scores")
    QUERIES_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    SCORES_FIELD_NUMBER: _ClassVar[int]
    queries: int
    entries: int
    labels: bytes
    scores: bytes
    def __init__(self, queries: _Optional[int] = ..., entries: _Optional[int] = ..., labels: _Optional[bytes] = ..., scores: _Optional[bytes] = ...) -> None: ...

class CompactRequest(_message.Message):
    __slots__ = ("drop_strays",)
    DROP_STRAYS_FIELD_NUMBER: _ClassVar[int]
    drop_strays: bool
    def __init__(self, drop_strays: _Optional[bool] = ...) -> None: ...

class CompactReply(_message.Message):
    __slots__ = ("moved", "destroyed", "blocks")
    MOVED_FIELD_NUMBER: _ClassVar[int]
    DESTROYED_FIELD_NUMBER: _ClassVar[int]
    BLOCKS_FIELD_NUMBER: _ClassVar[int]
    moved: int
    destroyed: int
    blocks: int
    def __init__(self, moved: _Optional[int] = ..., destroyed: _Optional[int] = ..., blocks: _Optional[int] = ...) -> None: ...

class LostRecord(_message.Message):
    __slots__ = ("id", "owner")
    ID_FIELD_NUMBER: _ClassVar[int]
    OWNER_FIELD_NUMBER: _ClassVar[int]
    id: str
    owner: str
    def __init__(self, id: _Optional[str] = ..., owner: _Optional[str] = ...) -> None: ...

class LostRecords(_message.Message):
    __slots__ = ("records",)
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    records: _containers.RepeatedCompositeFieldContainer[LostRecord]
    def __init__(self, records: _Optional[_Iterable[_Union[LostRecord, _Mapping]]] = ...) -> None: ...

class PairCost(_message.Message):
    __slots__ = ("to_helper", "to_index", "rounds")
    class ToHelperEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    class ToIndexEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    TO_HELPER_FIELD_NUMBER: _ClassVar[int]
    TO_INDEX_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    to_helper: _containers.ScalarMap[str, float]
    to_index: _containers.ScalarMap[str, float]
    rounds: int
    def __init__(self, to_helper: _Optional[_Mapping[str, float]] = ..., to_index: _Optional[_Mapping[str, float]] = ..., rounds: _Optional[int] = ...) -> None: ...

class StatusReply(_message.Message):
    __slots__ = ("records", "problem", "search", "problem_may_pass", "connections")
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_MAY_PASS_FIELD_NUMBER: _ClassVar[int]
    CONNECTIONS_FIELD_NUMBER: _ClassVar[int]
    records: int
    problem: str
    search: str
    problem_may_pass: bool
    connections: int
    def __init__(self, records: _Optional[int] = ..., problem: _Optional[str] = ..., search: _Optional[str] = ..., problem_may_pass: _Optional[bool] = ..., connections: _Optional[int] = ...) -> None: ...

class ClusterRequest(_message.Message):
    __slots__ = ("min_neighbours", "with_neighbours")
    MIN_NEIGHBOURS_FIELD_NUMBER: _ClassVar[int]
    WITH_NEIGHBOURS_FIELD_NUMBER: _ClassVar[int]
    min_neighbours: int
    with_neighbours: bool
    def __init__(self, min_neighbours: _Optional[int] = ..., with_neighbours: _Optional[bool] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("id", "cluster", "neighbours")
    ID_FIELD_NUMBER: _ClassVar[int]
    CLUSTER_FIELD_NUMBER: _ClassVar[int]
    NEIGHBOURS_FIELD_NUMBER: _ClassVar[int]
    id: str
    cluster: str
    neighbours: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., cluster: _Optional[str] = ..., neighbours: _Optional[_Iterable[str]] = ...) -> None: ...

class Groups(_message.Message):
    __slots__ = ("members",)
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    members: _containers.RepeatedCompositeFieldContainer[Member]
    def __init__(self, members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ...) -> None: ...

class Frame(_message.Message):
    __slots__ = ("data", "more")
    DATA_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    data: bytes
    more: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, data: _Optional[bytes] = ..., more: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("version", "terms", "ots", "draws_codes")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    OTS_FIELD_NUMBER: _ClassVar[int]
    DRAWS_CODES_FIELD_NUMBER: _ClassVar[int]
    version: int
    terms: str
    ots: _containers.RepeatedScalarFieldContainer[str]
    draws_codes: bool
    def __init__(self, version: _Optional[int] = ..., terms: _Optional[str] = ..., ots: _Optional[_Iterable[str]] = ..., draws_codes: _Optional[bool] = ...) -> None: ...

class Claim(_message.Message):
    __slots__ = ("ticket", "client", "purpose", "rows", "top", "threshold", "where")
    TICKET_FIELD_NUMBER: _ClassVar[int]
    CLIENT_FIELD_NUMBER: _ClassVar[int]
    PURPOSE_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    ticket: bytes
    client: str
    purpose: Purpose
    rows: int
    top: int
    threshold: float
    where: Where
    def __init__(self, ticket: _Optional[bytes] = ..., client: _Optional[str] = ..., purpose: _Optional[_Union[Purpose, str]] = ..., rows: _Optional[int] = ..., top: _Optional[int] = ..., threshold: _Optional[float] = ..., where: _Optional[_Union[Where, _Mapping]] = ...) -> None: ...

class Where(_message.Message):
    __slots__ = ("file", "tables", "start", "count", "named")
    FILE_FIELD_NUMBER: _ClassVar[int]
    TABLES_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    NAMED_FIELD_NUMBER: _ClassVar[int]
    file: bytes
    tables: _containers.RepeatedScalarFieldContainer[int]
    start: int
    count: int
    named: bytes
    def __init__(self, file: _Optional[bytes] = ..., tables: _Optional[_Iterable[int]] = ..., start: _Optional[int] = ..., count: _Optional[int] = ..., named: _Optional[bytes] = ...) -> None: ...

class Order(_message.Message):
    __slots__ = ("claims",)
    CLAIMS_FIELD_NUMBER: _ClassVar[int]
    claims: _containers.RepeatedCompositeFieldContainer[Claim]
    def __init__(self, claims: _Optional[_Iterable[_Union[Claim, _Mapping]]] = ...) -> None: ...

class SealedOrder(_message.Message):
    __slots__ = ("admit", "recover", "fill", "scan", "tidy")
    ADMIT_FIELD_NUMBER: _ClassVar[int]
    RECOVER_FIELD_NUMBER: _ClassVar[int]
    FILL_FIELD_NUMBER: _ClassVar[int]
    SCAN_FIELD_NUMBER: _ClassVar[int]
    TIDY_FIELD_NUMBER: _ClassVar[int]
    admit: Claim
    recover: Slots
    fill: Fill
    scan: int
    tidy: Empty
    def __init__(self, admit: _Optional[_Union[Claim, _Mapping]] = ..., recover: _Optional[_Union[Slots, _Mapping]] = ..., fill: _Optional[_Union[Fill, _Mapping]] = ..., scan: _Optional[int] = ..., tidy: _Optional[_Union[Empty, _Mapping]] = ...) -> None: ...

class Slots(_message.Message):
    __slots__ = ("block", "places")
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    PLACES_FIELD_NUMBER: _ClassVar[int]
    block: int
    places: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, block: _Optional[int] = ..., places: _Optional[_Iterable[int]] = ...) -> None: ...

class Fill(_message.Message):
    __slots__ = ("block", "first", "labels")
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    block: int
    first: int
    labels: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, block: _Optional[int] = ..., first: _Optional[int] = ..., labels: _Optional[_Iterable[bytes]] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("found", "unerased", "closed_block")
    FOUND_FIELD_NUMBER: _ClassVar[int]
    UNERASED_FIELD_NUMBER: _ClassVar[int]
    CLOSED_BLOCK_FIELD_NUMBER: _ClassVar[int]
    found: _containers.RepeatedScalarFieldContainer[bool]
    unerased: int
    closed_block: int
    def __init__(self, found: _Optional[_Iterable[bool]] = ..., unerased: _Optional[int] = ..., closed_block: _Optional[int] = ...) -> None: ...
