"""What the owner tells the queriers, and the LSH keys that follow from it.

The plan says how each column is spelled, and which probes make each table's key. It holds no value
of any row. Stored files depend on it, and golden vectors pin it.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from slsi.clients.tables.encoding import TablePlan
from slsi.clients.tables.fields.columns import Column
from slsi.clients.tables.fields.sketches import PROBES
from slsi.clients.tables.fields.spelling import Kind
from slsi.protocol.errors import InputError, ProtocolError
from slsi.protocol.families.tables import MOST_TABLES
from slsi.protocol.keys import Key
from slsi.protocol.model import Model
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.primitives.jit import kernel
from slsi.protocol.primitives.mixing import GOLDEN, Longs, mix
from slsi.protocol.tables.placement import Keys, TableKeys

Probes: TypeAlias = tuple[int, ...]
"""Each is `PROBES` times a field's number, plus the number of one of that field's probes."""

DEEPEST = 12
"""The most probes in a key."""
TIE_PROBES = 4


class Plan(Model):
    version: Literal[1] = 1
    kinds: tuple[Kind, ...]
    scripts: tuple[Annotated[str, Field(pattern=r"^[A-Za-z]{0,32}$")], ...]
    tables: tuple[Annotated[str, Field(pattern=rf"^([0-9a-f]{{3}}){{1,{DEEPEST}}}$")], ...] = Field(
        max_length=MOST_TABLES
    )
    """Each key's probes, in three hexadecimal digits each. A scanned file has none."""

    @classmethod
    def of(cls, columns: Sequence[Column], tables: Sequence[Probes]) -> "Plan":
        return cls(
            kinds=tuple(column.kind for column in columns),
            scripts=tuple(column.script for column in columns),
            tables=tuple("".join(f"{probe:03x}" for probe in key) for key in tables),
        )

    @classmethod
    def received(cls, plan: TablePlan, fields: int) -> "Plan":
        try:
            own = cls(**plan)
        except (InputError, TypeError) as error:
            raise ProtocolError(f"the stored file's plan is malformed: {error}") from None
        probed = max((max(key) for key in own.probes), default=0) // PROBES
        if not probed < fields == len(own.kinds) == len(own.scripts):
            raise ProtocolError(f"the stored file's plan is not one for {fields} fields")
        return own

    @property
    def probes(self) -> list[Probes]:
        return [
            tuple(int(key[at : at + 3], 16) for at in range(0, len(key), 3)) for key in self.tables
        ]

    def keys(self, columns: Sequence[Column], secret: Key) -> Keys | None:
        tables = self.probes
        if not tables:
            return None
        salts = secret.stream("tables/fields/ties", 8 * len(tables)).view("<u8")

        def of_table(table: int) -> TableKeys:
            if table >= len(tables):
                raise ProtocolError("the stored file has more tables than its plan")
            key, salt = tables[table], salts[table]
            return TableKeys(hash_key(columns, key), hash_ties(columns, key, salt))

        return of_table


def hash_key(columns: Sequence[Column], probes: Probes, keys: Longs | None = None) -> Longs:
    """Each row's key. Given `keys`, it lengthens them in place."""
    keys = np.zeros(len(columns[0].rows), np.uint64) if keys is None else keys
    for probe in probes:
        column = columns[probe // PROBES]
        _lengthen(keys, column.sketches.probes[probe % PROBES], column.rows)
    return keys


def hash_ties(columns: Sequence[Column], key: Probes, salt: np.uint64) -> Longs:
    """Sixteen bits from each of a few more probes, so that rows sort by one after the other.

    They are MinHashes, which may outlast a slip, of fields that the key does not hold whole.
    """
    fields = [f for f in range(len(columns)) if f * PROBES not in key] or [0]
    draws = mix(salt + GOLDEN * np.arange(len(fields) + TIE_PROBES, dtype=np.uint64))
    order = np.argsort(draws[TIE_PROBES:])
    ties = np.zeros(len(columns[0].rows), np.uint64)
    for place, draw in enumerate(draws[:TIE_PROBES]):
        column = columns[fields[order[place % len(fields)]]]
        _append(ties, column.sketches.probes[1 + int(draw) % (PROBES - 1)], column.rows, draw)
    return ties


@kernel
def _lengthen(keys: Longs, probes: Words, rows: NDArray[np.int32]) -> None:
    for row in range(len(rows)):
        keys[row] = mix(keys[row] + GOLDEN + np.uint64(probes[rows[row]]))


@kernel
def _append(ties: Longs, probes: Words, rows: NDArray[np.int32], salt: np.uint64) -> None:
    for row in range(len(rows)):
        hashed = mix(salt + np.uint64(probes[rows[row]]))
        ties[row] = ties[row] << np.uint64(16) | hashed >> np.uint64(48)
