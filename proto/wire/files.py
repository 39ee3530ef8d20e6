"""A file's shape in sealed tables, and the slots that a request visits. Both come from outside."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1 import tables_pb2
from slsi.protocol.errors import InputError, RefusedError
from slsi.protocol.families.tables import MOST_FIELDS, MOST_TABLES, TableCodes, TablesFamily
from slsi.protocol.primitives.mixing import Longs
from slsi.protocol.tables.comparison import STEPS_A_REQUEST, slots_at_once
from slsi.protocol.tables.placement import slots_for
from slsi.protocol.tables.slots import LABEL_STEP, MOST_LABEL_BYTES, Layout

NO_LOOKUPS = (
    "this cluster does not allow look-ups, which show the servers which queries resemble each "
    "other; send the queries as a batch, or make a cluster with --tables --allow-lookups"
)
WHOLE_FILES = (
    "in sealed tables no server can find or move a row, so an owner's file is enrolled, replaced "
    "and deleted whole: enrol the file again without those rows, or delete it with `slsi delete "
    "--all`"
)


@dataclass(frozen=True)
class Shape:
    name: bytes
    rows: int
    tables: int
    slots: int
    """Of each table."""
    layout: Layout

    @classmethod
    def checked(cls, given: tables_pb2.FileShape, family: TablesFamily) -> "Shape":
        words = (family.bits // 32,) * 2 if isinstance(family, TableCodes) else (1, 2 * MOST_FIELDS)
        for what, value, (least, most) in (
            ("bytes of its name", len(given.name), (limits.FILE_NAME_BYTES,) * 2),
            ("rows", given.rows, (1, 2**31 - 1)),
            ("tables", given.tables, (1, MOST_TABLES)),
            ("slots in each table", given.slots, (given.rows, slots_for(given.rows))),
            ("words in a code", given.words, words),
            ("bytes for an id", given.label_bytes, (LABEL_STEP, MOST_LABEL_BYTES)),
        ):
            if not least <= value <= most:
                raise InputError(f"this file needs {least:,} to {most:,} {what}, not {value:,}")
        if given.label_bytes % LABEL_STEP:
            raise InputError(f"the bytes for an id are a multiple of {LABEL_STEP}")
        layout = Layout(given.words, not isinstance(family, TableCodes), given.label_bytes)
        shape = cls(given.name, given.rows, given.tables, given.slots, layout)
        if shape.size > limits.FILE_BYTES:
            raise InputError(
                f"these tables take {shape.size:,} bytes, and a file may take "
                f"{limits.FILE_BYTES:,}; use fewer tables, or share the rows among several owners"
            )
        return shape

    @cached_property
    def message(self) -> tables_pb2.FileShape:
        return tables_pb2.FileShape(name=self.name, **self.sizes)

    @property
    def sizes(self) -> dict[str, int]:
        width = {"words": self.layout.words, "label_bytes": self.layout.label_bytes}
        return {"rows": self.rows, "tables": self.tables, "slots": self.slots, **width}

    @property
    def total(self) -> int:
        """The slots of all its tables."""
        return self.tables * self.slots

    @property
    def size(self) -> int:
        return self.total * self.layout.stored.itemsize

    @property
    def part_slots(self) -> int:
        """In each part of an upload but the last."""
        return limits.PART_BYTES // self.layout.stored.itemsize

    @property
    def parts(self) -> int:
        return -(-self.total // self.part_slots)

    @property
    def request_slots(self) -> int:
        """The most that one request may compare."""
        return STEPS_A_REQUEST * slots_at_once(self.layout)

    def visited(self, where: pb.Where, allow_lookups: bool) -> Longs:
        """The numbers of the slots, which run through all the tables."""
        named = where.named
        if named and not allow_lookups:
            raise RefusedError(NO_LOOKUPS)
        count = len(named) // 8 + len(where.tables) * where.count
        if not 1 <= count <= self.request_slots or len(named) % 8 or (named and where.tables):
            raise InputError(
                f"a request visits 1 to {self.request_slots:,} slots, by runs or by their numbers"
            )
        if named:
            numbers = np.frombuffer(named, "<u8").copy()
        else:
            firsts = np.array(where.tables, np.uint64) * np.uint64(self.slots)
            run = np.arange(where.start, where.start + where.count, dtype=np.uint64)
            numbers = np.add.outer(firsts, run).reshape(-1)
        if numbers.max() >= self.total or where.start + where.count > self.slots:
            raise InputError("a request visits a slot that the file does not have")
        return numbers
